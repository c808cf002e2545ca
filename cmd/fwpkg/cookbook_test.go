package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// kitchen is a project for one recipe, whose program is in build/app.elf and build/app.bin.
type kitchen struct {
	*testing.T
	folder  string
	program []byte
}

// recipeChecks stamps each recipe, by its heading, and does what would read the result.
var recipeChecks = map[string]func(kitchen){
	"A CRC after the program": func(k kitchen) {
		// The STM32's unit, run over the words and then their CRC, ends at zero.
		output, register := k.stamp(), ^uint32(0)
		for word := range slices.Chunk(output, 4) {
			register ^= binary.LittleEndian.Uint32(word)
			for range 32 {
				register = register<<1 ^ 0x04C11DB7*(register>>31)
			}
		}
		k.require(register == 0 && bytes.HasPrefix(output, k.program) && len(output) == (len(k.program)+3)/4*4+4, output)
	},
	"A header with size and CRC": func(k kitchen) {
		header := binary.LittleEndian.AppendUint32([]byte("FWUP"), uint32(len(k.program)))
		header = append(binary.LittleEndian.AppendUint32(header, crc32.ChecksumIEEE(k.program)), 1, 2, 3)
		output := k.stamp()
		k.require(bytes.Equal(output, slices.Concat(header, make([]byte, 256-len(header)), k.program)), output)
	},
	"The vector sum of an NXP LPC": func(k kitchen) {
		output, sum := k.stamp(), uint32(0)
		for word := range slices.Chunk(output[:32], 4) {
			sum += binary.LittleEndian.Uint32(word)
		}
		k.require(sum == 0 && bytes.Equal(output[:28], k.program[:28]) && bytes.Equal(output[32:], k.program[32:]), output)
	},
	"A patched ELF": func(k kitchen) {
		file, err := hex.Read(bytes.NewReader(k.stamp()), "app.elf", hex.ReadOptions{})
		k.check(err)
		version, err := file.Symbol("fw_version")
		k.check(err)
		output := file.Image.Read(file.Image.Bounds(), 0)
		body := output[:len(output)-4]
		k.require(bytes.Equal(file.Image.Read(version, 0), []byte{1, 2, 3}) && binary.LittleEndian.Uint32(output[len(body):]) == crc32.ChecksumIEEE(body), output)
	},
	"A signed Zephyr image for MCUboot": func(k kitchen) {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		k.writeKey(key, err)
		k.check(os.Mkdir(filepath.Join(k.folder, "build/zephyr"), 0o755))
		k.run("fwpkg compose build/app.bin@0xC200 --fill 0 --range 0xC000+" + fmt.Sprint(512+len(k.program)) + " -o build/zephyr/zephyr.hex")
		output := k.stamp("--boot-key key.pem")
		end := 512 + int(binary.LittleEndian.Uint32(output[12:]))
		hashed := end + int(binary.LittleEndian.Uint16(output[10:]))
		// After the hashed bytes come the area's start, the hash, the key's hash and the signature.
		digest, body := sha256.Sum256(output[:hashed]), output[512:end-4]
		k.require(bytes.Equal(output[20:24], []byte{1, 2, 3, 0}) && bytes.HasPrefix(body, k.program) && binary.LittleEndian.Uint32(output[end-4:]) == crc32.ChecksumIEEE(body) &&
			bytes.Equal(output[hashed+8:][:32], digest[:]) && ecdsa.VerifyASN1(&key.PublicKey, digest[:], output[hashed+4+36+36+4:]), output)
	},
	"One product of a monorepo": func(k kitchen) {
		testenv.Tool(k, "git")
		for _, arguments := range []string{"init", "add .", "commit -m first", "tag motor-v1.4.0", "tag gateway-v7.0.0", "tag v8.0.0"} {
			k.run("git -c user.name=Example -c user.email=ci@example.com " + arguments)
		}
		output := k.stamp()
		k.run("fwpkg verify motor@1.4.0")
		trailer := output[len(output)-5:]
		k.require(trailer[4] == 0 && fmt.Sprintf("%08x", binary.LittleEndian.Uint32(trailer)) == k.run("git rev-parse HEAD")[:8], trailer)
	},
}

var recipe = regexp.MustCompile("(?ms)^## ([^\n]*)\n.*?^```json\n(.*?)^```")

func TestCookbook(t *testing.T) {
	t.Parallel()
	recipes := recipe.FindAllStringSubmatch(manualPages(t)[testenv.Repository(t, "docs/guides/cookbook.md")], -1)
	if len(recipes) != len(recipeChecks) {
		t.Errorf("%d recipes, but %d checks", len(recipes), len(recipeChecks))
	}
	for _, match := range recipes {
		heading, source := match[1], match[2]
		t.Run(heading, func(t *testing.T) {
			t.Parallel()
			if recipeChecks[heading] == nil {
				t.Fatal("this recipe has no check")
			}
			if !strings.Contains(source, `"artifacts"`) {
				source = `{"id": "app", "name": "N", "description": "D", "version": "1.2.3", "variant": "release", "artifacts": [` + source + "]}"
			}
			recipeChecks[heading](newKitchen(t, source))
		})
	}
}

func newKitchen(t *testing.T, source string) kitchen {
	t.Helper()
	k := kitchen{T: t, folder: t.TempDir()}
	linked := testenv.Repository(t, "testdata/blinky/build/release/blinky.elf")
	elf, err := os.ReadFile(linked)
	k.check(err)
	file, err := hex.ReadFile(linked, hex.ReadOptions{})
	k.check(err)
	k.program = file.Image.Read(file.Image.Bounds(), hex.Erased)
	k.check(os.Mkdir(filepath.Join(k.folder, "build"), 0o755))
	for name, content := range map[string][]byte{"fwpkg.json": []byte(source), "build/app.elf": elf, "build/app.bin": k.program} {
		k.check(os.WriteFile(filepath.Join(k.folder, name), content, 0o644))
	}
	return k
}

func (k kitchen) check(err error) {
	k.Helper()
	if err != nil {
		k.Fatal(err)
	}
}

func (k kitchen) require(right bool, output []byte) {
	k.Helper()
	if !right {
		k.Errorf("the output is wrong:\n% X", output)
	}
}

func (k kitchen) run(line string) string {
	k.Helper()
	words := strings.Fields(line)
	command := exec.CommandContext(k.Context(), words[0], words[1:]...)
	command.Dir = k.folder
	command.Env = slices.Concat(os.Environ(), testenv.Isolated(k.folder), []string{"GIT_CONFIG_GLOBAL=" + os.DevNull, "GIT_CONFIG_NOSYSTEM=1"})
	output, err := command.CombinedOutput()
	if err != nil {
		k.Fatalf("%s: %v\n%s", line, err, output)
	}
	return string(output)
}

// stamp gives the firmware file of a package that has no warning and passes verify.
func (k kitchen) stamp(flags ...string) []byte {
	k.Helper()
	k.run("fwpkg stamp --strict " + strings.Join(flags, " "))
	files, _ := filepath.Glob(filepath.Join(k.folder, "dist", "*", "*", "*", "*"))
	files = slices.DeleteFunc(files, func(path string) bool { return filepath.Base(path) == "metainfo.json" })
	if len(files) != 1 {
		k.Fatalf("the package has the files %q", files)
	}
	stamped, _ := filepath.Rel(k.folder, filepath.Dir(files[0]))
	k.run("fwpkg verify " + stamped)
	output, err := os.ReadFile(files[0])
	k.check(err)
	return output
}
