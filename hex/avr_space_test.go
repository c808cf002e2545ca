package hex_test

import (
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/avrspace"
	"github.com/fwpkg/fwpkg/region"
)

func TestSortingAnAVRProgramAtEveryBorder(t *testing.T) {
	t.Parallel()
	image := new(hex.Image)
	for _, border := range []uint64{0x810000, 0x820000, 0x860000} {
		if err := image.Add(border-2, []byte("abcd")); err != nil {
			t.Fatal(err)
		}
	}
	contents := avrspace.Sort(hex.SplitAVR(image))
	if !contents.HasStrayData() {
		t.Error("the data at 0x860000 is not stray")
	}
	contents.Exempt(region.NewSet(region.Span(0x80FFFF, 2), region.Span(0x81FFFF, 2), region.Span(0x860000, 2)))
	for name, c := range map[string]struct {
		got  *hex.Image
		want region.Set
	}{
		"flash":  {contents.Flash, region.Set{region.Span(0x80FFFE, 2)}},
		"eeprom": {contents.EEPROM, region.Set{region.Span(1, 1), region.Span(0xFFFE, 1)}},
		"config": {contents.Config(), region.Set{region.Span(0x820001, 1), region.Span(0x85FFFE, 2)}},
	} {
		if got := c.got.Ranges(); !slices.Equal(got, c.want) {
			t.Errorf("%s has %v, want %v", name, got, c.want)
		}
	}
	if contents.HasStrayData() || image.Size() != 12 {
		t.Errorf("exempting left %v unwritable, and %v of the program", contents.Unwritable.Ranges(), image.Ranges())
	}
}
