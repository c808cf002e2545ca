package trace_test

import (
	"bytes"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// checksumOf stores the result far from the data, and returns it as text.
func checksumOf(format trace.Format, crc *trace.CRC, image *hex.Image, over region.Region) (string, error) {
	field := computed("sum", format, over.Name)
	field.CRC = crc
	layout := trace.Layout{Regions: regions(over, span("sum", 0x70000000, 32)), Fields: fields(field)}
	if _, err := layout.Stamp(image, trace.StampOptions{}); err != nil {
		return "", err
	}
	return layout.Decode(image)[0].Text, nil
}

func TestCatalogueCheckValues(t *testing.T) {
	const ones = ^uint64(0)
	for _, c := range []struct {
		format trace.Format
		crc    *trace.CRC
		check  string
	}{
		{trace.CRC32, nil, "0xCBF43926"},
		{trace.CRC32C, nil, "0xE3069283"},
		{trace.CRC32MPEG2, nil, "0x0376E6E7"},
		{trace.CRC16CCITTFalse, nil, "0x29B1"},
		{trace.CRC16XModem, nil, "0x31C3"},
		{trace.CRC16Modbus, nil, "0x4B37"},
		{trace.CRC8, nil, "0xF4"},
		{trace.Sum8, nil, "0xDD"},
		{trace.Sum16, nil, "0x01DD"},
		{trace.Sum32, nil, "0x000001DD"},
		{trace.SHA256, nil, "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225"},
		{trace.MD5, nil, "25f9e794323b453885f5181f1b624d0b"},
		{trace.CustomCRC, &trace.CRC{Width: 3, Poly: 3, XorOut: 7}, "0x04"},                                                                           // GSM
		{trace.CustomCRC, &trace.CRC{Width: 5, Poly: 5, Init: 31, RefIn: true, RefOut: true, XorOut: 31}, "0x19"},                                     // USB
		{trace.CustomCRC, &trace.CRC{Width: 12, Poly: 0x80F, RefOut: true}, "0x0DAF"},                                                                 // UMTS
		{trace.CustomCRC, &trace.CRC{Width: 16, Poly: 0x1021, Init: 0xB2AA, RefIn: true, RefOut: true}, "0x63D0"},                                     // RIELLO
		{trace.CustomCRC, &trace.CRC{Width: 24, Poly: 0x864CFB, Init: 0xB704CE}, "0x21CF02"},                                                          // OPENPGP
		{trace.CustomCRC, &trace.CRC{Width: 64, Poly: 0x42F0E1EBA9EA3693, Init: ones, RefIn: true, RefOut: true, XorOut: ones}, "0x995DC9BBDF1939FA"}, // XZ
	} {
		got, err := checksumOf(c.format, c.crc, data{0: "123456789"}.image(t), span("app", 0, 9))
		if err != nil || got != c.check {
			t.Errorf("%s %+v: got %s, %v; want %s", c.format, c.crc, got, err, c.check)
		}
	}
}

// bitwise is the Rocksoft model as it is defined, one bit at a time.
func bitwise(c trace.CRC, message []byte) uint64 {
	register := c.Init
	for _, b := range message {
		if c.RefIn {
			b = bits.Reverse8(b)
		}
		for bit := 7; bit >= 0; bit-- {
			feedback := register>>(c.Width-1)&1 ^ uint64(b>>bit&1)
			register = (register<<1 ^ c.Poly*feedback) & (^uint64(0) >> (64 - c.Width))
		}
	}
	if c.RefOut {
		register = bits.Reverse64(register) >> (64 - c.Width)
	}
	return register ^ c.XorOut
}

func TestAnyCRCMatchesItsDefinition(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		width := rapid.IntRange(1, 64).Draw(r, "width")
		number := rapid.Uint64Max(^uint64(0) >> (64 - width))
		crc := trace.CRC{
			Width: width, Poly: number.Draw(r, "poly") | 1, Init: number.Draw(r, "init"), XorOut: number.Draw(r, "xorout"),
			RefIn: rapid.Bool().Draw(r, "refin"), RefOut: rapid.Bool().Draw(r, "refout"),
		}
		message := rapid.SliceOfN(rapid.Byte(), 1, 40).Draw(r, "message")
		got, err := checksumOf(trace.CustomCRC, &crc, data{0: string(message)}.image(t), span("app", 0, uint64(len(message))))
		if want := fmt.Sprintf("0x%0*X", (width+7)/8*2, bitwise(crc, message)); err != nil || got != want {
			r.Fatalf("got %s, %v; want %s", got, err, want)
		}
	})
}

func noise(size int) string {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content) // it cannot fail
	return string(content)
}

func TestSrecCatComputesTheSame(t *testing.T) {
	t.Parallel()
	srecCat := testenv.Tool(t, "srec_cat")
	// Odd sizes, so that words span the pieces of the image.
	content := data{0x1000: noise(9001), 0x4003: noise(70_002)}
	input := filepath.Join(t.TempDir(), "in.hex")
	var encoded bytes.Buffer
	if err := hex.Write(&encoded, content.image(t), hex.WriteOptions{Format: hex.IntelHex}); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(input, encoded.Bytes(), 0o644); err != nil {
		t.Fatal(err)
	}
	type field = trace.Field
	for _, c := range []struct {
		field
		filter string
	}{
		{field{Format: trace.CRC32}, "-crc32-l-e 0x20000"},
		{field{Format: trace.CRC32, BigEndian: true}, "-crc32-b-e 0x20000"},
		{field{Format: trace.CRC32STM32}, "-stm32-l-e 0x20000"},
		{field{Format: trace.CRC16CCITTFalse, BigEndian: true}, "-crc16-b-e 0x20000 -broken"},
		{field{Format: trace.CRC16XModem}, "-crc16-l-e 0x20000 -xmodem"},
		{field{Format: trace.Sum8}, "-checksum-positive-l-e 0x20000 1 1"},
		{field{Format: trace.Sum16, BigEndian: true}, "-checksum-positive-b-e 0x20000 2 1"},
		{field{Format: trace.Sum32}, "-checksum-positive-l-e 0x20000 4 1"},
		{field{Format: trace.Sum8, Negate: true}, "-checksum-negative-l-e 0x20000 1 1"},
		{field{Format: trace.Sum16, Word: 2}, "-checksum-positive-l-e 0x20000 2 2"},
		{field{Format: trace.Sum16, Word: 2, Negate: true, BigEndian: true}, "-checksum-negative-b-e 0x20000 2 2"},
		{field{Format: trace.Sum32, Word: 2, BigEndian: true}, "-checksum-positive-b-e 0x20000 4 2"},
		{field{Format: trace.Sum32, Word: 4, Negate: true}, "-checksum-negative-l-e 0x20000 4 4"},
		{field{Format: trace.Sum32, Word: 4, BigEndian: true}, "-checksum-positive-b-e 0x20000 4 4"},
		{field{Format: trace.Fletcher32, Word: 1}, "-fletcher32-l-e 0x20000"},
		{field{Format: trace.Fletcher32, Word: 1, BigEndian: true}, "-fletcher32-b-e 0x20000"},
		{field{Format: trace.SHA256}, "-sha256 0x20000"},
		{field{Format: trace.MD5}, "-message-digest-5 0x20000"},
	} {
		t.Run(c.filter, func(t *testing.T) {
			t.Parallel()
			arguments := strings.Fields("-intel -fill 0xFF 0x1000 0x20000 " + c.filter + " -offset -0x1000 -o - -binary")
			want, err := exec.Command(srecCat, append([]string{input}, arguments...)...).Output()
			if err != nil {
				t.Fatal(err)
			}
			field, image := c.field, content.image(t)
			field.Name, field.Region, field.Over = "sum", "sum", []string{"app"}
			stamp(t, trace.Layout{Regions: regions(span("app", 0x1000, 0x1F000), span("sum", 0x20000, 32)), Fields: fields(field)}, image)
			if got := image.Segments()[0].Data; !bytes.Equal(got, want) {
				t.Errorf("ours ends % X, srec_cat's % X", got[0x1F000:], want[0x1F000:])
			}
		})
	}
}

func TestCorpusOperations(t *testing.T) {
	folder := testenv.Shared(t, "corpus/cases")
	table, err := os.ReadFile(filepath.Join(folder, "operations.tsv"))
	if err != nil {
		t.Fatal(err)
	}
	rows := 0
	for line := range strings.Lines(string(table)) {
		cells := strings.Split(strings.TrimSpace(line), "\t")
		if !strings.Contains(cells[1], "CRC") {
			continue
		}
		rows++
		t.Run(cells[0]+" "+cells[1], func(t *testing.T) {
			file, err := hex.ReadFile(filepath.Join(folder, cells[0]), hex.ReadOptions{})
			if err != nil {
				t.Fatal(err)
			}
			checkOperation(t, file.Image, cells[1], cells[2])
		})
	}
	if rows == 0 {
		t.Fatal("no CRC rows")
	}
}

// corpusCRC finds the format that a row of the corpus describes in words.
func corpusCRC(operation string) (trace.Format, *trace.CRC) {
	if strings.Contains(operation, "AUG-CCITT") {
		return trace.CustomCRC, &trace.CRC{Width: 16, Poly: 0x1021, Init: 0x1D0F}
	}
	for prefix, format := range map[string]trace.Format{
		"CRC-32 ": trace.CRC32, "STM32 word": trace.CRC32STM32, "CRC-32/MPEG-2": trace.CRC32MPEG2,
		"CRC-16/CCITT-FALSE": trace.CRC16CCITTFalse, "CRC-16/XMODEM": trace.CRC16XModem, "CRC-16/MODBUS": trace.CRC16Modbus,
	} {
		if strings.HasPrefix(operation, prefix) {
			return format, nil
		}
	}
	return trace.Format(operation), nil
}

func checkOperation(t *testing.T, image *hex.Image, operation, expected string) {
	format, crc := corpusCRC(operation)
	over := region.Region{Name: "app", Range: image.Bounds()}
	if strings.Contains(operation, "gaps 0x00") {
		over = filled(over, 0)
	}
	if strings.Contains(operation, "plus its stored") {
		stamp(t, trace.Layout{Regions: regions(over, span("crc", over.End, 4)), Fields: fields(computed("crc", format, "app"))}, image)
		over.Range = image.Bounds()
	}
	if strings.HasPrefix(expected, "refuse") {
		_, err := checksumOf(format, crc, image, over)
		wantProblem(t, err, "not-whole-words field sum.over", "9 bytes")
		over.Range = over.Align(4)
	}
	got, err := checksumOf(format, crc, image, over)
	numbers := regexp.MustCompile(`0x[0-9A-F]+`).FindAllString(expected, -1)
	if err != nil || slices.Contains(numbers, got) == strings.HasPrefix(expected, "WRONG") {
		t.Errorf("got %s, %v; the corpus says %s", got, err, expected)
	}
}

func BenchmarkStamp16MiB(b *testing.B) {
	const size = 16 << 20
	image := data{0: noise(size)}.image(b)
	for _, format := range []trace.Format{trace.CRC32, trace.CRC32C, trace.CRC32STM32, trace.CRC16Modbus, trace.Sum32, trace.Fletcher32, trace.SHA256} {
		b.Run(string(format), func(b *testing.B) {
			b.SetBytes(size)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := checksumOf(format, nil, image.Clone(), span("app", 0, size)); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
