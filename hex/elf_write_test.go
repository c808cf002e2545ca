package hex_test

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/region"
)

// patched writes a copy of an ELF file with some changes, and returns the image that it should hold.
func patched(t *testing.T, original []byte, changes ...hex.Segment) (content []byte, want *hex.Image) {
	t.Helper()
	file, err := parse(original, hex.ReadOptions{KeepELF: true})
	must(t, err)
	for _, change := range changes {
		must(t, file.Image.Write(change.Address, change.Data))
	}
	return written(t, file.Image, hex.WriteOptions{Format: hex.ELF, Container: file.Container}), file.Image
}

// wantLoaded loads a file by its segments, as OpenOCD does. No two may give one address different bytes.
func wantLoaded(t *testing.T, content []byte, want *hex.Image) {
	t.Helper()
	program, err := elf.NewFile(bytes.NewReader(content))
	must(t, err)
	var loaded hex.Image
	for _, segment := range program.Progs {
		if segment.Type == elf.PT_LOAD {
			must(t, loaded.Add(segment.Paddr, content[segment.Off:][:segment.Filesz]))
		}
	}
	if missing, wrong := want.Ranges().Subtract(loaded.Ranges()), want.Conflicts(&loaded); len(missing)+len(wrong) > 0 {
		t.Errorf("the segments lack %v and differ at %v", missing, wrong)
	}
}

func TestPatchingAnELFFileChangesOnlyThoseBytes(t *testing.T) {
	t.Parallel()
	original := plainELF.bytes()
	if content, _ := patched(t, original, at(0x8004, "CODETHE")); !bytes.Equal(content, bytes.Replace(original, []byte("codethe"), []byte("CODETHE"), 1)) {
		t.Errorf("got %q", content)
	}
}

func TestAnELFFileGainsWhatItHasNoPlaceFor(t *testing.T) {
	t.Parallel()
	for _, variant := range []testELF{
		{}, {wide: true}, {order: binary.BigEndian}, {wide: true, order: binary.BigEndian}, {mapsHeaders: true}, {withoutSections: true}, {unplaced: true},
	} {
		if variant.kind = elf.ET_EXEC; variant.order == nil {
			variant.order = binary.LittleEndian
		}
		t.Run(fmt.Sprint(variant), func(t *testing.T) {
			// From below the headers, across them and the padding, into the code; past the end; in a reserved section.
			content, want := patched(t, variant.bytes(), hex.Segment{Address: 0x7EF0, Data: bytes.Repeat([]byte("head"), 0x45)}, at(0x800E, "trailer"), at(0xF804, "serial"))
			file, err := parse(content, hex.ReadOptions{})
			must(t, err)
			sameData(t, file.Image, want)
			wantLoaded(t, content, want)
			if at, err := file.Symbol("main"); !variant.withoutSections && at != region.Span(0x8000, 4) || len(file.Warnings) > 0 {
				t.Errorf("main is at %v: %v, with %q", at, err, file.Warnings)
			}
		})
	}
}

func TestAnELFCopyThatStillMapsItsHeadersReadsWithoutWarning(t *testing.T) {
	t.Parallel()
	content, want := patched(t, testELF{order: binary.LittleEndian, kind: elf.ET_EXEC, mapsHeaders: true}.bytes(), at(0x800E, "trailer"))
	file, err := parse(content, hex.ReadOptions{})
	must(t, err)
	if sameData(t, file.Image, want); len(file.Warnings) > 0 {
		t.Errorf("got %q", file.Warnings)
	}
}

func TestELFCopiesThatAreRefused(t *testing.T) {
	t.Parallel()
	err := hex.Write(io.Discard, imageOf(t, at(0, "a")), hex.WriteOptions{Format: hex.ELF})
	wantRefusal(t, err, "unknown-format", "only as a stamped copy")

	// Two sections at different addresses, with the same bytes of the file.
	shared := linkELF(elf.EM_ARM, linked{name: "a", run: 0x100, data: "same"}, linked{name: "b", run: 0x200, data: "same"})
	const segmentOffset, sectionOffsetFromEnd = 52 + 4, 4*40 - 16
	copy(shared[segmentOffset+32:][:4], shared[segmentOffset:])
	copy(shared[len(shared)-sectionOffsetFromEnd+40:][:4], shared[len(shared)-sectionOffsetFromEnd:])
	for address, code := range map[uint64]string{0x100: "unpatchable-elf", 1 << 32: "address-overflow"} {
		file, err := parse(shared, hex.ReadOptions{KeepELF: true})
		must(t, err)
		must(t, file.Image.Write(address, []byte("x")))
		var out bytes.Buffer
		if wantRefusal(t, hex.Write(&out, file.Image, hex.WriteOptions{Format: hex.ELF, Container: file.Container}), code, "ELF file"); out.Len() > 0 {
			t.Errorf("%d bytes were written", out.Len())
		}
	}
}

func TestCorpusELFFilesCanBePatched(t *testing.T) {
	t.Parallel()
	paths, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "[ct]*", "*.elf"))
	if len(paths) == 0 {
		t.Fatal("the corpus has no ELF files")
	}
	objcopy := testenv.Tool(t, "objcopy")
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			original, err := os.ReadFile(path)
			must(t, err)
			file, err := parse(original, hex.ReadOptions{})
			must(t, err)
			first := file.Image.Ranges()[0]
			content, want := patched(t, original, at(first.Start-min(first.Start, 4), "a header"), at(first.End-2, "a trailer"))
			wantLoaded(t, content, want)
			// objcopy leaves Keil's initialised data at its run-time address.
			if filepath.Base(path) != "arm-keil.elf" {
				sameData(t, convertedBy(t, objcopy, content), want)
			}
		})
	}
}

func convertedBy(t *testing.T, objcopy string, content []byte) *hex.Image {
	t.Helper()
	in, out := filepath.Join(t.TempDir(), "in.elf"), filepath.Join(t.TempDir(), "out.hex")
	must(t, os.WriteFile(in, content, 0o600))
	if output, err := exec.CommandContext(t.Context(), objcopy, "-I", "elf32-little", "-O", "ihex", in, out).CombinedOutput(); err != nil || len(output) > 0 {
		t.Fatalf("%v: %s", err, output)
	}
	file, err := hex.ReadFile(out, hex.ReadOptions{})
	must(t, err)
	return file.Image
}

func FuzzELFPatch(f *testing.F) {
	f.Add(plainELF.bytes(), uint64(0x800E), uint8(8))
	f.Add(testELF{wide: true, order: binary.BigEndian, kind: elf.ET_EXEC, mapsHeaders: true}.bytes(), uint64(0x7F80), uint8(200))
	f.Add(testELF{order: binary.LittleEndian, kind: elf.ET_EXEC, withoutSections: true}.bytes(), uint64(0), uint8(1))
	f.Add(linkELF(elf.EM_ARM, linked{name: "a", run: 0x100, data: "code", loose: "\x00\x00"}, linked{name: ".bss", run: 0x200}), uint64(0x103), uint8(9))
	f.Fuzz(func(t *testing.T, content []byte, address uint64, length uint8) {
		file, err := parse(content, hex.ReadOptions{Format: hex.ELF, KeepELF: true})
		if err != nil || file.Image.Write(address, bytes.Repeat([]byte{0xA5}, int(length))) != nil {
			return
		}
		var out bytes.Buffer
		if err := hex.Write(&out, file.Image, hex.WriteOptions{Format: hex.ELF, Container: file.Container}); err != nil {
			if !problem.Is(err, "unpatchable-elf") && !problem.Is(err, "address-overflow") {
				t.Fatalf("a file that was read is refused: %v", err)
			}
			return
		}
		again, err := parse(out.Bytes(), hex.ReadOptions{Format: hex.ELF})
		must(t, err)
		sameData(t, again.Image, file.Image)
	})
}
