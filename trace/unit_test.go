package trace_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/trace"
)

type values = map[string]string

// "inner" covers the serial number, "outer" covers only "inner", and "other" neither.
func unitLayout() trace.Layout {
	return trace.Layout{
		Regions: regions(span("app", 0, 2), span("serial", 2, 4), span("inner", 6, 1), span("outer", 7, 1), span("other", 8, 1), span("count", 0x10, 2)),
		Fields: fields(
			value("serial", trace.String, "${unit.line}-${unit.serial}"), value("count", trace.U16, "${unit.n}"),
			computed("outer", trace.Sum8, "inner"), computed("inner", trace.Sum8, "app", "serial"), computed("other", trace.Sum8, "app"),
		),
	}
}

const unitPackage = "0: 01 02 FF FF FF FF FF FF 03"

func stampedForUnits(t *testing.T) *hex.Image {
	image := data{0: "\x01\x02"}.image(t)
	stamp(t, unitLayout(), image)
	wantImage(t, image, unitPackage)
	return image
}

func TestALayoutTellsWhatItNeedsPerUnit(t *testing.T) {
	layout := unitLayout()
	if got := layout.UnitNames(); !slices.Equal(got, []string{"line", "n", "serial"}) {
		t.Errorf("names: %q", got)
	}
	if got := layout.UnitRanges().String(); got != "0x00000002..0x00000006, 0x00000010..0x00000012" {
		t.Errorf("open: %s", got)
	}
	if got := layout.UnitDependent().String(); got != "0x00000002..0x00000008, 0x00000010..0x00000012" {
		t.Errorf("dependent: %s", got)
	}
}

func TestFillUnit(t *testing.T) {
	layout, stamped := unitLayout(), stampedForUnits(t)
	first, err := layout.FillUnit(stamped, values{"line": "A", "serial": "7", "n": "000258", "unused": "x"}, nil)
	wantProblem(t, err, "")
	wantImage(t, first, "0: 01 02 41 2D 37 00 A8 A8 03 | 10: 02 01")
	wantImage(t, stamped, unitPackage)
	_, err = layout.Verify(first)
	wantProblem(t, err, "")

	again, err := layout.FillUnit(stamped, nil, chipWith(first))
	wantProblem(t, err, "")
	wantImage(t, again, dump(first))

	recounted, err := layout.FillUnit(stamped, values{"n": "0x10"}, chipWith(first))
	wantProblem(t, err, "")
	wantImage(t, recounted, "0: 01 02 41 2D 37 00 A8 A8 03 | 10: 10 00")

	_, err = layout.FillUnit(stamped, values{"n": "1"}, nil)
	wantProblem(t, err, "missing-unit-value field serial.value", "--unit line=")
}

func TestUnitValuesAreCheckedWithoutAChipAndNeverQuoted(t *testing.T) {
	for _, c := range []struct {
		given values
		blame string
	}{
		{values{"line": "A", "serial": "SECRET"}, "value-too-large field serial.value"},
		{values{"serial": "SECRET"}, "missing-unit-value field serial.value"},
		{values{"line": "A", "serial": ""}, "missing-unit-value field serial.value"},
		{values{"n": "SECRET"}, "bad-value field count.value"},
		{values{"n": "12K"}, "bad-value field count.value"},
		{values{"n": "65536"}, "value-too-large field count.value"},
	} {
		err := unitLayout().CheckUnit(c.given)
		wantProblem(t, err, c.blame, "${unit.")
		if strings.Contains(err.Error(), "SECRET") {
			t.Errorf("the value leaked: %v", err)
		}
		_, err = unitLayout().FillUnit(stampedForUnits(t), c.given, data{}.chip(t))
		wantProblem(t, err, c.blame)
	}
}

func TestAUnitsValueIsNotExpandedAgain(t *testing.T) {
	layout := oneField(trace.String, "$${x}${unit.a}", 32, false)
	image, err := layout.FillUnit(new(hex.Image), values{"a": "${unit.b}$${", "b": "no"}, nil)
	wantProblem(t, err, "")
	if got := layout.Decode(image)[0].Text; got != "${x}${unit.b}$${" {
		t.Errorf("got %q", got)
	}
}

func TestDecodingTellsBlankFromMissing(t *testing.T) {
	packaged := unitLayout().Decode(stampedForUnits(t))
	if serial, count := packaged[0], packaged[4]; !serial.Blank || serial.Text != "" || serial.Bytes == nil || !count.Blank || count.Bytes != nil {
		t.Errorf("in the package: %+v and %+v", serial, count)
	}
	onChip, err := unitLayout().DecodeDevice(data{2: "A-7\x00", 0x10: "\x02\x01"}.chip(t))
	wantProblem(t, err, "")
	if serial, count := onChip[0], onChip[4]; serial.Blank || serial.Text != "A-7" || count.Text != "258" {
		t.Errorf("on the chip: %+v and %+v", serial, count)
	}
}
