package trace_test

import (
	"errors"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

func TestVerifyNoticesEveryChangedOrMissingByte(t *testing.T) {
	layout := trace.Layout{
		Regions: regions(span("app", 0, 16), span("version", 16, 3), span("crc", 19, 4)),
		Fields:  fields(value("version", trace.SemverMin8, "1.4.0"), computed("crc", trace.CRC32, "app")),
	}
	stamped := data{0: "code"}.image(t)
	stamp(t, layout, stamped)
	for address := range stamped.Size() {
		at := region.Span(address, 1)
		changed, cut := stamped.Clone(), stamped.Clone()
		wantProblem(t, changed.Write(address, []byte{stamped.Read(at, 0)[0] ^ 1}), "")
		cut.Remove(at)
		blame := "field-mismatch field crc."
		if layout.Regions[1].Contains(address) {
			blame = "field-mismatch field version."
		}
		_, err := layout.Verify(changed)
		wantProblem(t, err, blame, "expected", "found")
		if _, err := layout.Verify(cut); err == nil {
			t.Errorf("passed without the byte at %d", address)
		}
	}
}

func TestVerifyNoticesAWrongLength(t *testing.T) {
	for _, app := range regions(span("app", 0x10, 16), filled(span("app", 0x10, 16), 0)) {
		layout := trace.Layout{Regions: regions(app, span("size", 0, 4)), Fields: fields(computed("size", trace.Length, "app"))}
		image := data{0x10: "code"}.image(t)
		stamp(t, layout, image)
		for _, wrong := range []byte{0, 3, 17} {
			wantProblem(t, image.Write(0, []byte{wrong}), "")
			_, err := layout.Verify(image)
			wantProblem(t, err, "field-mismatch field size.", "stored length")
		}
	}
}

func TestValidationsOfTheImage(t *testing.T) {
	const failed, malformed = "validation validation v.", "bad-validation validation v."
	for name, c := range map[string]struct {
		validation    trace.Validation
		blame, phrase string
	}{
		"in place":           {validation: trace.Validation{Region: "magic", Address: new(uint64(0))}},
		"moved":              {trace.Validation{Region: "magic", Address: new(uint64(4))}, failed + "address", "starts at 0x00000000, not at 0x00000004"},
		"not whole":          {trace.Validation{Region: "app", Address: new(uint64(0))}, failed + "region", "lacks 0x00000005..0x00000010"},
		"an open field":      {validation: trace.Validation{Region: "serial", Address: new(uint64(0x20))}},
		"content by region":  {validation: trace.Validation{Region: "magic", Format: trace.String, Value: "FW"}},
		"content by address": {validation: trace.Validation{Address: new(uint64(0)), Format: trace.U16, Value: "0x4657", BigEndian: true}},
		"a stamped value":    {validation: trace.Validation{Region: "rev", Format: trace.U8, Value: "7"}},
		"other content":      {trace.Validation{Region: "magic", Format: trace.String, Value: "F"}, failed + "value", `the image has "FW" (46 57 00 00)`},
		"a gap is not FF":    {trace.Validation{Address: new(uint64(9)), Format: trace.U8, Value: "255"}, failed + "value", "no data at 0x00000009"},
		"on the device":      {validation: trace.Validation{Address: new(uint64(9)), Format: trace.U8, Value: "1", OnDevice: true}},
		"no place":           {trace.Validation{Format: trace.U8, Value: "1"}, malformed, "where"},
		"no check":           {trace.Validation{Region: "magic"}, malformed, "checks nothing"},
		"no format":          {trace.Validation{Region: "magic", Value: "1"}, malformed + "value", "format"},
		"no device content":  {trace.Validation{Region: "magic", Address: new(uint64(0)), OnDevice: true}, malformed + "on", "content"},
		"per unit":           {trace.Validation{Region: "magic", Format: trace.U8, Value: "${unit.n}"}, malformed + "value", "unit"},
		"past the top":       {trace.Validation{Address: new(^uint64(0)), Format: trace.U16, Value: "1"}, malformed + "address", "last address"},
		"too long":           {trace.Validation{Region: "rev", Format: trace.U16, Value: "7"}, "value-too-large validation v.value", "2 bytes"},
		"unknown region":     {trace.Validation{Region: "magik", Address: new(uint64(0))}, "unknown-region validation v.region", `"magic"`},
	} {
		t.Run(name, func(t *testing.T) {
			c.validation.Name = "v"
			layout := trace.Layout{
				Regions:     regions(span("app", 0, 16), span("magic", 0, 4), span("rev", 4, 1), span("serial", 0x20, 4)),
				Fields:      fields(value("rev", trace.U8, "7"), value("serial", trace.U32, "${unit.n}")),
				Validations: []trace.Validation{c.validation},
			}
			image := data{0: "FW\x00\x00"}.image(t)
			if c.blame == "" {
				stamp(t, layout, image)
				return
			}
			_, err := layout.Stamp(image, trace.StampOptions{})
			wantProblem(t, err, c.blame, c.phrase)
			wantImage(t, image, "0: 46 57 00 00")
			_, err = layout.Verify(data{0: "FW\x00\x00\x07"}.image(t))
			wantProblem(t, err, c.blame, c.phrase)
		})
	}
}

func TestValidationsOnTheChip(t *testing.T) {
	layout := trace.Layout{
		Regions: regions(ignored(span("meta", 8, 1))),
		Validations: []trace.Validation{
			{Name: "hardware", Address: new(uint64(0)), Format: trace.U8, Value: "3", OnDevice: true},
			{Name: "magic", Address: new(uint64(4)), Format: trace.Bytes, Value: "AA"},
			{Name: "vendor", Region: "meta", Format: trace.Bytes, Value: "BB"},
		},
	}
	wantProblem(t, layout.CheckDevice(data{0: "\x03"}.chip(t)), "")
	wantProblem(t, layout.CheckDevice(data{0: "\x02"}.chip(t)), "validation validation hardware.value", "expected 3 (03) at 0x00000000, but the device has 2 (02)")
	wantProblem(t, layout.CheckFlashed(data{4: "\xaa"}.chip(t)), "")
	wantProblem(t, layout.CheckFlashed(chipWith(new(hex.Image))), "validation validation magic.value")

	unplugged := errors.New("unplugged")
	if err := layout.CheckDevice(func(region.Range) ([]byte, error) { return nil, unplugged }); !errors.Is(err, unplugged) {
		t.Errorf("a failed read gave %v", err)
	}
	wantProblem(t, layout.CheckDevice(func(region.Range) ([]byte, error) { return nil, nil }), "short-read validation hardware.")
}
