package trace_test

import (
	"fmt"
	"hash/crc32"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

func TestOverwriteGuard(t *testing.T) {
	for name, c := range map[string]struct {
		present data
		refused string
	}{
		"no data":            {},
		"all FF":             {present: data{0: "\xff\xff\xff"}},
		"all 00 with a gap":  {present: data{0: "\x00", 2: "\x00"}},
		"the same bytes":     {present: data{0: "\x01\x04\x00"}},
		"some of the same":   {present: data{1: "\x04"}},
		"code":               {data{0: "\x70\x47\x00"}, "70 47 00"},
		"FF and 00 mixed":    {data{0: "\xff\x00\xff"}, "FF 00 FF"},
		"only the last byte": {data{2: "\x01"}, "-- -- 01"},
	} {
		t.Run(name, func(t *testing.T) {
			layout, image := oneField(trace.SemverMin8, "1.4.0", 8, false), c.present.image(t)
			before := dump(image)
			_, err := layout.Stamp(image, trace.StampOptions{})
			if c.refused == "" {
				wantProblem(t, err, "")
				wantImage(t, image, "0: 01 04 00")
				return
			}
			wantProblem(t, err, "overwrite field f.region", c.refused, "--overwrite")
			wantImage(t, image, before)
		})
	}
}

func TestOverwritingCanBeAllowed(t *testing.T) {
	for name, allow := range map[string]func(*trace.Layout, *trace.StampOptions){
		"by the field":  func(l *trace.Layout, _ *trace.StampOptions) { l.Fields[0].Overwrite = true },
		"by the option": func(_ *trace.Layout, o *trace.StampOptions) { o.Overwrite = true },
		"by the linker": func(l *trace.Layout, _ *trace.StampOptions) { l.Regions[0].Linked = true },
	} {
		t.Run(name, func(t *testing.T) {
			layout, image, options := oneField(trace.U8, "1", 4, false), data{0: "code"}.image(t), trace.StampOptions{}
			allow(&layout, &options)
			_, err := layout.Stamp(image, options)
			wantProblem(t, err, "")
			wantImage(t, image, "0: 01 6F 64 65")
		})
	}
}

func TestTheGuardCoversEveryKindOfField(t *testing.T) {
	for _, field := range fields(computed("f", trace.CRC32, "app"), computed("f", trace.Length, "app"), value("f", trace.String, "${unit.serial}")) {
		layout, image := trace.Layout{Regions: regions(span("app", 0, 16), span("f", 4, 4)), Fields: fields(field)}, data{0: "all code"}.image(t)
		_, err := layout.Stamp(image, trace.StampOptions{})
		wantProblem(t, err, "overwrite field f.region", "63 6F 64 65")
		wantImage(t, image, "0: 61 6C 6C 20 63 6F 64 65")
	}
}

func TestGapsTakeTheInnermostFill(t *testing.T) {
	layout := trace.Layout{
		Regions: regions(
			filled(span("outer", 0, 8), 0xAA), filled(span("inner", 2, 2), 0xBB), preserved(span("kept", 5, 1)),
			span("covered", 7, 3), span("sum", 6, 1), span("plain", 0x10, 4),
		),
		Fields: fields(computed("sum", trace.Sum8, "covered")),
	}
	image := data{0: "\x01", 3: "\x02", 0x11: "\x03"}.image(t)
	stamp(t, layout, image)
	wantImage(t, image, "0: 01 AA BB 02 AA | 6: A8 AA FF FF | 11: 03")
}

func TestChecksumsSkipThemselvesAndFollowWhatTheyCover(t *testing.T) {
	layout := trace.Layout{
		Regions: regions(span("all", 0, 8), span("outer", 0, 1), span("app", 2, 6), span("inner", 4, 2), span("version", 7, 1)),
		Fields:  fields(computed("outer", trace.Sum8, "all"), computed("inner", trace.Sum8, "app"), value("version", trace.U8, "5")),
	}
	image := data{2: "\x01\x02"}.image(t)
	stamp(t, layout, image)
	wantImage(t, image, "0: 0B FF 01 02 06 FF FF 05")

	stamp(t, layout, image)
	wantImage(t, image, "0: 0B FF 01 02 06 FF FF 05")
}

func TestAListIsReadInItsOwnOrder(t *testing.T) {
	layout := trace.Layout{
		Regions: regions(span("low", 0, 2), span("high", 8, 2), span("crc", 16, 4)),
		Fields:  fields(computed("crc", trace.CRC32, "high", "low")),
	}
	image := data{0: "cd", 8: "ab"}.image(t)
	stamp(t, layout, image)
	if got, want := layout.Decode(image)[0].Text, fmt.Sprintf("0x%08X", crc32.ChecksumIEEE([]byte("abcd"))); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestLengthIsMeasuredBeforeGapsAreFilled(t *testing.T) {
	for name, c := range map[string]struct {
		content data
		extra   []trace.Field
		want    string
	}{
		"to the last byte":     {content: data{0x104: "ab", 0x120: "cd"}, want: "34"},
		"data that ends in FF": {content: data{0x100: "a\xff\xff"}, want: "3"},
		"no data":              {want: "0"},
		"a value counts":       {data{0x100: "a"}, fields(value("late", trace.U16, "1")), "66"},
		"an open field counts": {data{0x100: "a"}, fields(value("late", trace.U32, "${unit.n}")), "68"},
	} {
		t.Run(name, func(t *testing.T) {
			layout := trace.Layout{
				Regions: regions(span("size", 0, 4), span("app", 0x100, 0x100), span("late", 0x140, 4), span("crc", 0x1FC, 4)),
				Fields:  append(c.extra, computed("size", trace.Length, "app"), computed("crc", trace.CRC32, "app")),
			}
			image := c.content.image(t)
			stamp(t, layout, image)
			if got := layout.Decode(image)[0].Text; got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestUnsoundLayoutsBlameTheirEntry(t *testing.T) {
	all := regions(span("app", 0, 16), span("a", 0, 4), span("b", 2, 4), span("c", 8, 4),
		preserved(span("cal", 32, 4)), span("page", 32, 16), ignored(span("meta", 64, 4)))
	withCRC := func(format trace.Format, crc *trace.CRC) []trace.Field {
		field := computed("a", format, "app")
		field.CRC = crc
		return fields(field)
	}
	for _, c := range []struct {
		fields        []trace.Field
		blame, phrase string
	}{
		{fields(value("appp", trace.U8, "1")), "unknown-region field appp.region", `did you mean "app"?`},
		{fields(computed("a", trace.CRC32, "flash")), "unknown-region field a.over", `"flash"`},
		{fields(value("a", trace.U32, "1"), value("b", trace.U8, "1")), "field-overlap field b.region", `0x00000002..0x00000003 with field "a"`},
		{fields(value("a", trace.U16, "1"), value("b", trace.U8, "1")), "", ""},
		{fields(computed("a", trace.CRC32, "app"), computed("c", trace.CRC8, "app")), "checksum-cycle field a.over", `"a" covers "c" covers "a"`},
		{fields(computed("a", trace.CRC32, "page")), "checksum-over-preserved field a.over", "cal"},
		{fields(computed("a", trace.CRC32, "a")), "bad-field field a.over", "its own bytes"},
		{fields(computed("a", trace.CRC32, "app", "c")), "bad-field field a.over", "each byte once"},
		{fields(computed("a", trace.CRC32)), "bad-field field a.over", `needs "over"`},
		{fields(computed("a", trace.U8, "app")), "bad-field field a.over", "not computed"},
		{fields(value("a", trace.CRC32, "1")), "bad-field field a.value", "no value"},
		{fields(value("page", trace.U8, "1")), "data-in-preserved field page.region", "cal"},
		{fields(value("meta", trace.U8, "${unit.n}")), "bad-field field meta.region", "never flashed"},
		{withCRC(trace.CustomCRC, nil), "bad-field field a.format", `"poly"`},
		{withCRC(trace.CRC32, &trace.CRC{Width: 8, Poly: 7}), "bad-field field a.format", "no CRC parameters"},
		{withCRC(trace.CustomCRC, &trace.CRC{Width: 65, Poly: 7}), "bad-crc field a.width", "1 to 64"},
		{withCRC(trace.CustomCRC, &trace.CRC{Width: 16, Poly: 0x11021}), "bad-crc field a.poly", "top bit"},
		{withCRC(trace.CustomCRC, &trace.CRC{Width: 32, Poly: 0xEDB88320}), "bad-crc field a.poly", "0x4C11DB7"},
		{fields(value("a", trace.U8, "x"), value("c", "u7", "1")), "bad-value field a.value; unknown-format field c.format", `"x"`},
	} {
		t.Run(c.blame, func(t *testing.T) {
			wantProblem(t, trace.Layout{Regions: all, Fields: c.fields}.Check(), c.blame, strings.Fields(c.phrase)...)
		})
	}
	bad := trace.Layout{Regions: regions(span("a", 4, 0), span("a", 0, 1), filled(preserved(span("b", 8, 1)), 0))}
	wantProblem(t, bad.Check(), "bad-region region a.; bad-region region a.; bad-region region b.fill")
}

func TestDataInAPreservedRegionIsRefused(t *testing.T) {
	_, err := trace.Layout{Regions: regions(preserved(span("cal", 2, 8)))}.Stamp(data{0: "abc"}.image(t), trace.StampOptions{Overwrite: true})
	wantProblem(t, err, "data-in-preserved region cal.preserve", "0x00000002..0x00000003")
}

func TestWarningsAndNotes(t *testing.T) {
	layout := trace.Layout{
		Regions: regions(span("v", 0, 3), span("crc", 4, 4), ignored(span("meta", 8, 2))),
		Fields:  fields(value("v", trace.SemverMin8, "1.4.0-rc.1"), computed("crc", trace.CRC32, "meta")),
	}
	got := stamp(t, layout, data{8: "abcd"}.image(t))
	if want := []string{
		"2 B of data outside every region, at 0x0000000A..0x0000000C",
		`field "crc" covers ignored bytes at 0x00000008..0x0000000A, so the chip will not match it`,
	}; !slices.Equal(got.Warnings, want) {
		t.Errorf("warnings: %q", got.Warnings)
	}
	if want := []string{`field "v" stores 1.4.0-rc.1 as 1.4.0: semver-min8 has no room for a suffix`}; !slices.Equal(got.Notes, want) {
		t.Errorf("notes: %q", got.Notes)
	}
	if got := stamp(t, trace.Layout{}, data{0: "a"}.image(t)); len(got.Warnings) > 0 {
		t.Errorf("without regions: %q", got.Warnings)
	}
}

func allocatedBy(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestHugeRegionsAreRefusedWithoutAllocating(t *testing.T) {
	huge := span("huge", 4, 1<<32)
	for blame, layout := range map[string]trace.Layout{
		"region huge.fill":  {Regions: regions(filled(huge, 0))},
		"field crc.over":    {Regions: regions(huge, span("crc", 0, 4)), Fields: fields(computed("crc", trace.CRC32, "huge"))},
		"field huge.value":  {Regions: regions(huge), Fields: fields(value("huge", trace.String, "a"))},
		"field huge.region": {Regions: regions(huge), Fields: fields(value("huge", trace.Bytes, "${unit.key}"))},
	} {
		var err error
		if used := allocatedBy(func() { _, err = layout.Stamp(new(hex.Image), trace.StampOptions{}) }); used > 64<<10 {
			t.Errorf("%s: allocated %d bytes", blame, used)
		}
		wantProblem(t, err, "image-too-large "+blame, "1 GiB")
	}
}

func TestAChecksumDoesNotCopyTheImage(t *testing.T) {
	const size = 4 << 20
	image := data{0: noise(size / 2)}.image(t)
	for _, format := range []trace.Format{trace.CRC32, trace.CRC32STM32} {
		layout := trace.Layout{Regions: regions(span("app", 0, size), span("crc", size, 4)), Fields: fields(computed("crc", format, "app"))}
		if used := allocatedBy(func() { stamp(t, layout, image.Clone()) }); used > size/16 {
			t.Errorf("%s: allocated %d bytes", format, used)
		}
	}
}

func TestPaddingIsToldFromTheProgram(t *testing.T) {
	layout := trace.Layout{
		Regions: regions(span("app", 0, 0x1000), span("crc", 0xFFC, 4), span("plain", 0x2000, 4)),
		Fields:  fields(computed("crc", trace.CRC32, "app")),
	}
	image := data{0: "a\xff\xffb", 0x800: "c", 0xFF0: "d", 0x2000: "\xff\xff\xff\xff"}.image(t)
	stamp(t, layout, image)
	want := region.Set{{Start: 4, End: 0x800}, {Start: 0x801, End: 0xFF0}, {Start: 0xFF1, End: 0xFFC}}
	if got := layout.Padding(image); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
