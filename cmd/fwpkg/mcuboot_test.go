package main

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// sourceFromImgtool turns imgtool's options into a source by the documented rule: underscores for dashes.
func sourceFromImgtool(options, input string) ([]byte, error) {
	boot, version := map[string]any{"format": "mcuboot"}, ""
	for option := range strings.SplitSeq(" "+options, " --") {
		switch words := strings.Fields(option); {
		case len(words) == 0:
		case words[0] == "version":
			version = words[1]
		default:
			values := []any{true, words[len(words)-1], map[string]string{words[len(words)/2]: words[len(words)-1]}}
			boot[strings.ReplaceAll(words[0], "-", "_")] = values[len(words)-1]
		}
	}
	return json.Marshal(map[string]any{
		"id": "app", "name": "N", "description": "D", "version": version, "variant": "release",
		"artifacts": []any{map[string]any{"file": "app.bin", "source": input, "address": "0x10000", "boot_image": boot}},
	})
}

func (k kitchen) read(path string) []byte {
	k.Helper()
	content, err := os.ReadFile(path)
	k.check(err)
	return content
}

// writeKey puts key.pem into the kitchen, in the form that imgtool's keygen has.
func (k kitchen) writeKey(key crypto.Signer, err error) {
	k.Helper()
	k.check(err)
	encoded, err := x509.MarshalPKCS8PrivateKey(key)
	k.check(err)
	k.check(os.WriteFile(filepath.Join(k.folder, "key.pem"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encoded}), 0o600))
}

func TestImagesAreThoseOfImgtool(t *testing.T) {
	t.Parallel()
	corpus := testenv.Shared(t, "corpus/mcuboot")
	rows := strings.Split(strings.TrimSpace(string(kitchen{T: t}.read(filepath.Join(corpus, "index.tsv")))), "\n")[1:]
	if outputs, _ := filepath.Glob(filepath.Join(corpus, "*", "output.bin")); len(outputs) != len(rows) || len(rows) == 0 {
		t.Fatalf("%d folders, but %d rows", len(outputs), len(rows))
	}
	for _, row := range rows {
		cells := strings.Split(row, "\t")
		t.Run(cells[0], func(t *testing.T) {
			t.Parallel()
			kitchen{T: t, folder: t.TempDir()}.matchImgtool(filepath.Join(corpus, cells[0]), cells[1], cells[2], cells[3] == "yes", cells[4])
		})
	}
}

func (k kitchen) matchImgtool(sample, keyType, options string, exact bool, imageHash string) {
	k.check(os.Symlink(sample, filepath.Join(k.folder, "sample")))
	source, err := sourceFromImgtool(options, "sample/input.bin")
	k.check(err)
	k.check(os.WriteFile(filepath.Join(k.folder, "fwpkg.json"), source, 0o644))
	own, theirs, signature := " --boot-key key.pem", " --boot-key sample/test-key.pub.pem", "signed by the boot key"
	switch keyType {
	case "ed25519":
		seed, err := hex.DecodeString(strings.TrimSpace(string(k.read(filepath.Join(sample, "test-seed.txt")))))
		k.writeKey(ed25519.NewKeyFromSeed(seed), err)
	case "ecdsa-p256":
		k.writeKey(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	case "rsa-2048":
		k.writeKey(rsa.GenerateKey(rand.Reader, 2048))
	default:
		own, theirs, signature = "", "", "not signed"
	}
	k.run("fwpkg stamp" + own)
	for line, want := range map[string]string{
		"fwpkg stamp" + own: "unchanged", "fwpkg verify app" + own: "hash good, " + signature,
		"fwpkg verify sample/output.bin" + theirs: "hash good, " + signature, "fwpkg inspect sample/output.bin": imageHash,
	} {
		if output := k.run(line); !strings.Contains(output, want) {
			k.Errorf("%s does not say %q:\n%s", line, want, output)
		}
	}
	stamped, _ := filepath.Glob(filepath.Join(k.folder, "dist", "app", "*", "release", "app.bin"))
	got, want := k.read(stamped[0]), k.read(filepath.Join(sample, "output.bin"))
	if !exact {
		// Up to the end of the hash, without the length of the area that also holds the signature.
		plain := int(binary.LittleEndian.Uint16(want[8:])) + int(binary.LittleEndian.Uint16(want[10:])) + int(binary.LittleEndian.Uint32(want[12:]))
		got, want = slices.Delete(got[:plain+40], plain+2, plain+4), slices.Delete(want[:plain+40], plain+2, plain+4)
	}
	k.require(bytes.Equal(got, want), got)
}
