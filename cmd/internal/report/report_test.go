package report

import (
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

func TestABarNeverHidesAByteOrAGap(t *testing.T) {
	everything := region.Range{End: math.MaxUint64}
	for _, c := range []struct {
		r          region.Range
		used       region.Set
		bar, share string
	}{
		{region.Span(8, 2), region.Set{region.Span(8, 1)}, "██████████··········", "50%"},
		{everything, nil, "····················", "0%"},
		{everything, region.Set{region.Span(math.MaxUint64-1, 1)}, "···················▒", "<1%"},
		{everything, region.Set{{Start: 1, End: math.MaxUint64}}, "▒███████████████████", "99%"},
	} {
		if got, share := bar(c.r, c.used), percent(c.used.Len(), c.r.Len()); got != c.bar || share != c.share {
			t.Errorf("%v of %v: %s %s", c.used, c.r, got, share)
		}
	}
}

func drawFile(t *rapid.T) (*hex.File, map[uint64]byte) {
	content := rapid.MapOf(rapid.Uint64Max(40), rapid.ByteMax(2)).Draw(t, "content")
	file := &hex.File{Format: hex.ELF, Image: new(hex.Image)}
	for at, b := range content {
		if err := file.Image.Add(at, []byte{b}); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"a", "b", "c"} {
		at := region.Span(rapid.Uint64Max(40).Draw(t, "start"), rapid.Uint64Range(1, 20).Draw(t, "length"))
		file.Sections = append(file.Sections, hex.Symbol{Name: name, Range: at})
	}
	return file, content
}

func TestEveryDifferingByteIsInExactlyOneRegion(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, before := drawFile(t)
		b, after := drawFile(t)
		want := Counts{Added: uint64(len(after))}
		for at, old := range before {
			now, kept := after[at]
			switch {
			case !kept:
				want.Removed++
			case now != old:
				want.Changed++
				fallthrough
			default:
				want.Added--
			}
		}
		diff, err := Compare(Subject{File: a}, Subject{File: b}, Place{})
		if err != nil {
			t.Fatal(err)
		}
		var got Counts
		for _, memory := range diff.Memories {
			for _, r := range memory.Regions {
				got = Counts{got.Changed + r.Changed, got.Added + r.Added, got.Removed + r.Removed}
			}
		}
		if got != want || diff.Identical != (want == Counts{}) {
			t.Fatalf("got %+v, want %+v, in\n%s\nof\n%s", got, want, diff.Text(), InspectFile("a", a).Text())
		}
	})
}

func TestManySegmentsAreCutShortOnlyForPeople(t *testing.T) {
	file := &hex.File{Format: hex.IntelHex, Image: new(hex.Image)}
	for i := range uint64(1000) {
		if err := file.Image.Add(i*areaGap/2*(1+i%3), []byte{1}); err != nil {
			t.Fatal(err)
		}
	}
	inspected, segments := InspectFile("many.hex", file), len(file.Image.Ranges())
	if text := inspected.Text(); len(inspected.Segments) != segments || strings.Count(text, "  0x") != 2*shownRows || !strings.HasSuffix(text, andMore(segments-shownRows)) {
		t.Errorf("%d of %d segments, and\n%s", len(inspected.Segments), segments, text)
	}
}

func TestFieldsFromAChipStayTextAndAligned(t *testing.T) {
	layout := trace.Layout{
		Regions: []region.Region{{Name: "a", Range: region.Span(0, 4)}, {Name: "b", Range: region.Span(4, 1)}, {Name: "c", Range: region.Span(5, 3)}},
		Fields: []trace.Field{
			{Name: "番号", Region: "a", Format: trace.String, Value: "${unit.serial}"},
			{Name: "re\nv", Region: "b", Format: trace.U8, Value: "1"},
			{Name: "version", Region: "c", Format: trace.SemverMin8, Value: "1.0.0"},
		},
	}
	readings, err := layout.DecodeDevice(func(r region.Range) ([]byte, error) { return []byte("\x1b[2J\xff\xff\xff\xff")[r.Start:r.End], nil })
	want := `  FIELD    START       FORMAT       VALUE
  番号     0x00000000  string       "\x1b[2J" (per unit: serial)
  re\x0av  0x00000004  u8           255
  version  0x00000005  semver-min8  blank
`
	if got := FieldTable(Fields("app", readings)); err != nil || got != want {
		t.Errorf("%v, and\n%s", err, got)
	}
}
