package trace_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// data is the content of an image, by address.
type data map[uint64]string

func (d data) image(t testing.TB) *hex.Image {
	t.Helper()
	image := new(hex.Image)
	for address, content := range d {
		if err := image.Add(address, []byte(content)); err != nil {
			t.Fatal(err)
		}
	}
	return image
}

func (d data) chip(t testing.TB) trace.Reader { return chipWith(d.image(t)) }

func chipWith(image *hex.Image) trace.Reader {
	return func(r region.Range) ([]byte, error) { return image.Read(r, hex.Erased), nil }
}

func span(name string, start, length uint64) region.Region {
	return region.Region{Name: name, Range: region.Span(start, length)}
}

func filled(r region.Region, value byte) region.Region { r.Fill = &value; return r }
func preserved(r region.Region) region.Region          { r.Preserve = true; return r }
func ignored(r region.Region) region.Region            { r.Ignore = true; return r }

func regions(all ...region.Region) []region.Region { return all }
func fields(all ...trace.Field) []trace.Field      { return all }

// value and computed make a field that has its region's name.
func value(name string, format trace.Format, text string) trace.Field {
	return trace.Field{Name: name, Region: name, Format: format, Value: text}
}

func computed(name string, format trace.Format, over ...string) trace.Field {
	return trace.Field{Name: name, Region: name, Format: format, Over: over}
}

// stamp also holds that whatever Stamp makes, Verify accepts.
func stamp(t testing.TB, layout trace.Layout, image *hex.Image) trace.Outcome {
	t.Helper()
	outcome, err := layout.Stamp(image, trace.StampOptions{})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := layout.Verify(image); err != nil {
		t.Fatalf("verifying what was just stamped: %v", err)
	}
	return outcome
}

// dump gives an image as "10: 01 02 | 20: FF".
func dump(image *hex.Image) string {
	var parts []string
	for _, segment := range image.Segments() {
		parts = append(parts, fmt.Sprintf("%X: % X", segment.Address, segment.Data))
	}
	return strings.Join(parts, " | ")
}

func wantImage(t testing.TB, image *hex.Image, want string) {
	t.Helper()
	if got := dump(image); got != want {
		t.Errorf("the image is\n%s, want\n%s", got, want)
	}
}

// blamed gives each problem as "code kind name.key".
func blamed(err error) string {
	var parts []string
	for _, one := range problem.List(err) {
		part := one.Code()
		if entry, ok := errors.AsType[*trace.EntryError](one); ok {
			part += fmt.Sprintf(" %s %s.%s", entry.Kind, entry.Name, entry.Key)
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, "; ")
}

func wantProblem(t testing.TB, err error, blame string, phrases ...string) {
	t.Helper()
	if got := blamed(err); got != blame {
		t.Fatalf("got %q (%v), want %q", got, err, blame)
	}
	for _, phrase := range phrases {
		if said := err.Error() + "\n" + problem.From(err).Hint(); !strings.Contains(said, phrase) {
			t.Errorf("%q lacks %q", said, phrase)
		}
	}
}
