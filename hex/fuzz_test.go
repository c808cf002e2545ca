package hex_test

import (
	"debug/elf"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// seed adds files of our own making.
func seed(f *testing.F, formats ...hex.Format) {
	image := imageOf(f, at(0xFFF0, "enough bytes to cross into a bank"), at(0x1_0100, "more"))
	image.SetEntry(0xFFF1)
	for _, format := range formats {
		content := written(f, image, hex.WriteOptions{Format: format, RecordLength: 5})
		f.Add(content)
		f.Add(slices.Concat(content, []byte("; note\r\n"), content))
		f.Add(slices.Concat(content, []byte("a name\n"), content[:len(content)/2]))
	}
}

func wantAdvice(t *testing.T, err error) {
	t.Helper()
	if known := problem.From(err); known.Code() == "error" || known.Hint() == "" {
		t.Fatalf("an error without a code or a hint: %v", err)
	}
}

// checkParser wants a refusal with advice, or an image that survives being written.
func checkParser(t *testing.T, content []byte, options hex.ReadOptions) {
	file, err := parse(content, options)
	if err != nil {
		wantAdvice(t, err)
		return
	}
	if file.Format != hex.ELF && file.Image.Size() > uint64(len(content)) {
		t.Fatalf("%d bytes of data from a file of %d", file.Image.Size(), len(content))
	}
	if entry, _ := file.Image.Entry(); max(entry, file.Image.Bounds().End) < 1<<32 {
		sameData(t, rewrite(t, file.Image, hex.WriteOptions{Format: hex.IntelHex}).Image, file.Image)
	}
}

func fuzzText(f *testing.F, format hex.Format) {
	seed(f, format)
	f.Fuzz(func(t *testing.T, content []byte) {
		checkParser(t, content, hex.ReadOptions{Format: format})
		if textfile.Encoding(content) == nil && format != hex.TIText && !slices.Contains(content[:min(len(content), 4)], 0) {
			checkRows(t, content, format)
		}
	})
}

func FuzzIntelHex(f *testing.F) {
	f.Add([]byte(intel(2, 0, "\x10\x01") + intel(0, 0xFFFE, "wraps") + intel(3, 0, "\x10\x00\x00\x20") + intelEnd))
	f.Add([]byte(intel(0x0A, 0, "\x99\x03\xC0\xDE") + intel(0x0D, 0, "data") + intel(0x0B, 0, "") + intelEnd))
	fuzzText(f, hex.IntelHex)
}

func FuzzSRecord(f *testing.F) { fuzzText(f, hex.SRecord) }

func FuzzTIText(f *testing.F) { fuzzText(f, hex.TIText) }

func FuzzDFU(f *testing.F) {
	seed(f, hex.DFU, hex.DfuSe)
	f.Fuzz(func(t *testing.T, content []byte) { checkParser(t, resealed(content), hex.ReadOptions{}) })
}

func FuzzUF2(f *testing.F) {
	seed(f, hex.UF2)
	f.Add(slices.Concat(uf2Block(0x10FFFF00, 0, 2, 0xE48BFF57), uf2Block(0, 0, 1, 1), uf2Block(0, 0, 1, 2)))
	f.Fuzz(func(t *testing.T, content []byte) {
		checkParser(t, content, hex.ReadOptions{Format: hex.UF2, Select: "all"})
	})
}

func FuzzELF(f *testing.F) {
	f.Add(plainELF.bytes())
	f.Add(linkELF(elf.EM_MCHP_PIC, linked{name: "RW", run: 0x200000, load: 4, data: "pack", loose: "x", variable: 9}, linked{name: "RW", run: 0x300000}))
	f.Add(testELF{wide: true, order: binary.BigEndian, kind: elf.ET_EXEC}.bytes())
	f.Add(testELF{order: binary.LittleEndian, kind: elf.ET_EXEC, withoutSections: true}.bytes())
	f.Fuzz(func(t *testing.T, content []byte) { checkParser(t, content, hex.ReadOptions{Format: hex.ELF}) })
}

func FuzzDetection(f *testing.F) {
	seed(f, writable...)
	f.Add([]byte("\xFF\xFEq\x00\n\x00"))
	f.Fuzz(func(t *testing.T, content []byte) {
		checkParser(t, content, hex.ReadOptions{})
		checkParser(t, content, placed)
	})
}
