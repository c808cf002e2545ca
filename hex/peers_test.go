package hex_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// peer runs a tool on content as the file "in", and returns the file named result and what the tool said.
func peer(t *testing.T, content []byte, tool, arguments, result string) (produced []byte, said string) {
	t.Helper()
	command := exec.Command(testenv.Tool(t, tool), strings.Fields(arguments)...)
	command.Dir = t.TempDir()
	must(t, os.WriteFile(filepath.Join(command.Dir, "in"), content, 0o600))
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", tool, arguments, err, output)
	}
	produced, err = os.ReadFile(filepath.Join(command.Dir, result))
	must(t, err)
	return produced, string(output)
}

// witnessed has gaps and odd lengths, and crosses a multiple of 64 KiB unless base is 0.
func witnessed(t *testing.T, base uint64) *hex.Image {
	image := noise(t, base+0x100, 0x333)
	must(t, image.Merge(noise(t, base+0x1000, 0x2002)))
	image.SetEntry(base + 0x101)
	return image
}

func TestPeersAgreeOnTextFormats(t *testing.T) {
	t.Parallel()
	for _, base := range []uint64{0, 0x1_E006, 0x0800_E006} {
		for format, names := range map[hex.Format]struct{ srecCat, objcopy string }{
			hex.IntelHex: {"-intel", "ihex"}, hex.SRecord: {"-motorola", "srec"}, hex.TIText: {"-ti-txt", ""},
		} {
			t.Run(fmt.Sprintf("%s at %#x", format, base), func(t *testing.T) {
				t.Parallel()
				image := witnessed(t, base)
				flat := image.Read(image.Bounds(), 0)
				tooLargeForMSP430 := format == hex.TIText && base >= 1<<20 // srec_cat says so, and reads on
				check := func(tool, toBinary, toSame string, content []byte) {
					if got, said := peer(t, content, tool, toBinary, "out"); !bytes.Equal(got, flat) || said != "" && !tooLargeForMSP430 {
						t.Errorf("%s reads other bytes, or complains: %s", tool, said)
					}
					theirs, _ := peer(t, content, tool, toSame, "out")
					file, err := parse(theirs, hex.ReadOptions{})
					must(t, err)
					sameData(t, file.Image, image)
					if entry, _ := file.Image.Entry(); format != hex.TIText && entry != base+0x101 {
						t.Errorf("the entry point came back from %s as 0x%X", tool, entry)
					}
				}
				for _, options := range []hex.WriteOptions{{Format: format}, {Format: format, RecordLength: 250, CRLF: true}} {
					content := written(t, image, options)
					check("srec_cat", fmt.Sprintf("in %s -offset -%d -o out -binary", names.srecCat, image.Bounds().Start),
						fmt.Sprintf("in %s -o out %[1]s", names.srecCat), content)
					if names.objcopy != "" {
						check("objcopy", "-I "+names.objcopy+" -O binary in out", fmt.Sprintf("-I %s -O %[1]s in out", names.objcopy), content)
					}
				}
			})
		}
	}
}

func TestObjcopyAgreesOnELF(t *testing.T) {
	t.Parallel()
	for _, variant := range []string{"debug", "release"} {
		content, err := os.ReadFile(testenv.Repository(t, "testdata/blinky/build/"+variant+"/blinky.elf"))
		must(t, err)
		converted, _ := peer(t, content, "objcopy", "-I elf32-little -O srec in out", "out")
		ours, err := parse(content, hex.ReadOptions{})
		must(t, err)
		theirs, err := parse(converted, hex.ReadOptions{})
		must(t, err)
		sameData(t, ours.Image, theirs.Image)
	}
}

func TestDfuSuffixAgrees(t *testing.T) {
	t.Parallel()
	image := noise(t, 0, 1001)
	device := hex.Container{USB: &hex.USBID{Vendor: 0x0483, Product: 0xDF11, Release: 0x0102}}
	for format, version := range map[hex.Format]string{hex.DFU: "0x0100", hex.DfuSe: "0x011A"} {
		_, said := peer(t, written(t, image, hex.WriteOptions{Format: format, Container: device}), "dfu-suffix", "-c in", "in")
		for _, want := range []string{"Vendor ID:\t0x0483", "Product ID:\t0xDF11", "BCD device:\t0x0102", "BCD DFU:\t" + version} {
			if !strings.Contains(said, want) {
				t.Errorf("%s: dfu-suffix does not say %q:\n%s", format, want, said)
			}
		}
	}
	theirs, _ := peer(t, image.Read(image.Bounds(), 0), "dfu-suffix", "-v 0483 -p df11 -d 0102 -a in", "in")
	if !bytes.Equal(theirs, written(t, image, hex.WriteOptions{Format: hex.DFU, Container: device})) {
		t.Error("dfu-suffix makes another file")
	}
}
