package hex_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// edges are where address fields and banks run over.
var edges = []uint64{300, 1 << 16, 1 << 20, 1 << 24, 0x0801_0000, 1 << 31, 1<<32 - 300}

func drawImage(t *rapid.T, near []uint64) *hex.Image {
	var image hex.Image
	for range rapid.IntRange(1, 6).Draw(t, "pieces") {
		address := rapid.SampledFrom(near).Draw(t, "edge") - rapid.Uint64Range(0, 300).Draw(t, "before")
		must(t, image.Write(address, rapid.SliceOfN(rapid.Byte(), 1, 300).Draw(t, "data")))
	}
	if rapid.Bool().Draw(t, "has entry") {
		image.SetEntry(rapid.Uint64Range(1, 1<<32-1).Draw(t, "entry"))
	}
	return &image
}

func TestAddressedFormatsRoundTrip(t *testing.T) {
	t.Parallel()
	for _, format := range []hex.Format{hex.IntelHex, hex.SRecord, hex.TIText, hex.DfuSe} {
		t.Run(string(format), rapid.MakeCheck(func(t *rapid.T) {
			image := drawImage(t, edges)
			options := hex.WriteOptions{Format: format, RecordLength: rapid.IntRange(0, 250).Draw(t, "length"), CRLF: rapid.Bool().Draw(t, "crlf")}
			file := rewrite(t, image, options)
			sameData(t, file.Image, image)
			want, _ := image.Entry()
			if got, _ := file.Image.Entry(); (got != want) != (len(hex.Omissions(image, options)) > 0) || len(file.Warnings) > 0 {
				t.Fatalf("the entry point 0x%X came back as 0x%X, with %q and %q", want, got, hex.Omissions(image, options), file.Warnings)
			}
			if !bytes.Equal(written(t, image, options), written(t, file.Image, options)) {
				t.Fatalf("the file depends on how the image was put together")
			}
		}))
	}
}

func TestFlatFormatsRoundTrip(t *testing.T) {
	t.Parallel()
	for _, format := range []hex.Format{hex.Binary, hex.DFU} {
		t.Run(string(format), rapid.MakeCheck(func(t *rapid.T) {
			image, fill := drawImage(t, []uint64{0x1000, 0x1400, 0x30000}), rapid.Byte().Draw(t, "fill")
			content := written(t, image, hex.WriteOptions{Format: format, Fill: &fill})
			file, err := parse(content, hex.ReadOptions{Address: new(image.Bounds().Start)})
			must(t, err)
			must(t, image.Fill(image.Bounds(), fill))
			sameData(t, file.Image, image)
		}))
	}
}

func TestUF2RoundTrip(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		image, family := drawImage(t, edges), rapid.Uint32().Draw(t, "family")
		file := rewrite(t, image, hex.WriteOptions{Format: hex.UF2, Container: hex.Container{Family: family}})
		for _, r := range image.Ranges() {
			must(t, image.Fill(r.Align(256), hex.Erased))
		}
		sameData(t, file.Image, image)
		if file.Family != family {
			t.Fatalf("the family came back as 0x%X", file.Family)
		}
	})
}

// intel spells a record independently of the package's writer.
func intel(kind byte, offset uint16, data string) string {
	record := append([]byte{byte(len(data)), byte(offset >> 8), byte(offset), kind}, data...)
	var sum byte
	for _, b := range record {
		sum -= b
	}
	return fmt.Sprintf(":%X%02X\n", record, sum)
}

const intelEnd = ":00000001FF\n"

func intelAt(s hex.Segment) string {
	return intel(4, 0, string([]byte{byte(s.Address >> 24), byte(s.Address >> 16)})) + intel(0, uint16(s.Address), string(s.Data))
}

func TestRecordsInAnyOrderAgainstMap(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		want, text, conflictLines := model{}, "", []string{}
		for i := range rapid.IntRange(0, 40).Draw(t, "records") {
			s := hex.Segment{Address: rapid.Uint64Range(0xFE00, 0x10200).Draw(t, "address"), Data: make([]byte, rapid.IntRange(0, 255).Draw(t, "length"))}
			for j := range s.Data {
				s.Data[j] = byte(s.Address) + byte(j)
			}
			if len(s.Data) > 0 && rapid.IntRange(0, 99).Draw(t, "spoil") == 50 {
				s.Data[0]++
			}
			added := model{}
			if added.write(s); len(want.conflicts(added)) > 0 {
				conflictLines = append(conflictLines, fmt.Sprintf("in: line %d:", 2*i+2))
			}
			want.write(s)
			text += intelAt(s)
		}
		file, err := parse(text+intelEnd, hex.ReadOptions{})
		if len(conflictLines) == 0 {
			must(t, err)
			want.check(t, file.Image)
		} else if !problem.Is(err, "conflicting-data") || !slices.ContainsFunc(conflictLines, func(line string) bool { return strings.HasPrefix(err.Error(), line) }) {
			t.Fatalf("got %v, want a conflict at one of %q", err, conflictLines)
		}
	})
}

func noise(t tester, address uint64, size int) *hex.Image {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return imageOf(t, hex.Segment{Address: address, Data: data})
}

// shuffledIntel spells image in 16-byte records of random order.
func shuffledIntel(image *hex.Image) []byte {
	var text []byte
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(int(image.Size() / 16)) {
		r := region.Span(image.Bounds().Start+16*uint64(i), 16)
		text = append(text, intelAt(hex.Segment{Address: r.Start, Data: image.Read(r, 0)})...)
	}
	return append(text, intelEnd...)
}

var writable = []hex.Format{hex.IntelHex, hex.SRecord, hex.TIText, hex.Binary, hex.DFU, hex.DfuSe, hex.UF2}

// optionsToRead are those that bring a file of image back to its place.
func optionsToRead(format hex.Format, image *hex.Image) hex.ReadOptions {
	if format.HasAddresses() {
		return hex.ReadOptions{}
	}
	return hex.ReadOptions{Address: new(image.Bounds().Start)}
}

func TestFilesOfManyBuffers(t *testing.T) {
	t.Parallel()
	image := noise(t, 0x0800_0100, 600<<10)
	for _, format := range writable {
		content := written(t, image, hex.WriteOptions{Format: format, RecordLength: 7, CRLF: true})
		file, err := hex.Read(iotest.HalfReader(bytes.NewReader(content)), "in", optionsToRead(format, image))
		must(t, err)
		sameData(t, file.Image, image)

		// A source that fails must never pass for a shorter file, wherever it fails.
		for _, length := range []int{len(content) / 2, len(content)} {
			failing := io.MultiReader(bytes.NewReader(content[:length]), iotest.ErrReader(io.ErrUnexpectedEOF))
			if _, err := hex.Read(failing, "in", optionsToRead(format, image)); err == nil || !strings.Contains(err.Error(), "unexpected EOF") {
				t.Errorf("%s from a source that fails after %d bytes: got %v", format, length, err)
			}
		}
	}
	file, err := parse(shuffledIntel(image), hex.ReadOptions{})
	must(t, err)
	sameData(t, file.Image, image)
}

func TestFileOfSeveralSlabs(t *testing.T) {
	t.Parallel()
	image := noise(t, 0x100, 3<<20)
	sameData(t, rewrite(t, image, hex.WriteOptions{Format: hex.IntelHex}).Image, image)
}

func TestCodecDoesNotAllocatePerRecord(t *testing.T) {
	const size, buffers = 2 << 20, 3 << 19
	image := noise(t, 0, size)
	for _, format := range []hex.Format{hex.IntelHex, hex.SRecord, hex.TIText, hex.UF2} {
		options := hex.WriteOptions{Format: format}
		content := written(t, image, options)
		reading := allocated(func() { _, _ = parse(content, hex.ReadOptions{}) })
		writing := allocated(func() { _ = hex.Write(io.Discard, image, options) })
		if reading > 2*size+buffers || writing > size+buffers {
			t.Errorf("%s of %d bytes: reading allocates %d and writing %d", format, size, reading, writing)
		}
	}
}

// Every prefix of a file is refused, or is the whole data still.
func TestCutOffFilesAreNeverMisread(t *testing.T) {
	t.Parallel()
	image := imageOf(t, at(0x100, strings.Repeat("firmware", 5)), at(0x20000, "tail"))
	for _, format := range writable {
		content := written(t, image, hex.WriteOptions{Format: format})
		if !format.HasAddresses() {
			continue // only an address vouches for such a file
		}
		for length := range content {
			if file, err := parse(content[:length], hex.ReadOptions{}); err == nil {
				sameData(t, file.Image, image)
			}
		}
	}
}

// Any one flipped bit in a format with checksums is refused, warned of, or harmless.
func TestFlippedBitsAreNeverMisread(t *testing.T) {
	t.Parallel()
	image := imageOf(t, at(0x100, strings.Repeat("firmware", 3)), at(0x20000, "tail"))
	for _, format := range []hex.Format{hex.IntelHex, hex.SRecord, hex.DfuSe} {
		content := written(t, image, hex.WriteOptions{Format: format})
		for bit := range 8 * len(content) {
			if format == hex.SRecord && bit >= 8 && content[bit/8-1] == 'S' {
				continue // the format leaves the type out of its checksum
			}
			content[bit/8] ^= 1 << (bit % 8)
			if file, err := parse(content, hex.ReadOptions{}); err == nil && len(file.Warnings) == 0 && file.Image.SHA256() != image.SHA256() {
				t.Errorf("misread:\n%s", content)
			}
			content[bit/8] ^= 1 << (bit % 8)
		}
	}
}
