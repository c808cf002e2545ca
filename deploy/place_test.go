package deploy_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// runs is text at addresses.
type runs = map[uint64]string

// stampRuns stamps one artifact with this input, these regions and further members.
func stampRuns(t *testing.T, input runs, regions, members string) (*deploy.Product, error) {
	t.Helper()
	text := source("app", fmt.Sprintf(`"artifacts": [{"file": "a.hex", "regions": {%s}, %s}]`, regions, members))
	return stampAt(project(t, files{deploy.SourceName: text, "a.hex": intelHex(input)}), deploy.StampOptions{})
}

// reopened is the artifact as a stored package gives it, which must verify.
func reopened(t *testing.T, product *deploy.Product) deploy.Artifact {
	t.Helper()
	opened := must(deploy.Open(stored(product.Root))).Artifacts()[0]
	if _, err := opened.Layout.Verify(opened.Image); err != nil {
		t.Fatal(err)
	}
	return opened
}

func TestRegionsFollowTheInputAndEachOther(t *testing.T) {
	t.Parallel()
	program := runs{0x100: "abcdefghij"}
	const app = `"app": {"start": 256, "length": 64, "trim": 4}`
	for _, c := range []struct {
		input         runs
		regions, want string
	}{
		{program, app, "app 100..10C"},
		{program, `"app": {"start": 255, "end": 267, "trim": 3}`, "app FF..10B"},
		{program, `"app": {"start": 256, "length": 10, "trim": 1}`, "app 100..10A"},
		{runs{0x100: "a", 0x120: "\xFF", 0x90000: "far"}, app, "app 100..124"},
		{runs{0x100: "a", 0x140: "next"}, app + `, "next": {"start": "app+64", "length": 4}`, "app 100..104, next 140..144"},
		{program, `"c": {"start": "b.end + 0x10", "length": 1}, "b": {"start": "app.end-4", "end": "app.end"}, ` + app, "c 11C..11D, b 108..10C, app 100..10C"},
		{program, `"a": {"start": 0, "end": "b"}, "b": {"start": "a.start+1K", "end": "b+${version.major}"}`, "a 0..400, b 400..401"},
		{program, `"a": {"start": 16, "length": 8}, "a-4": {"start": 99, "length": 1}, "a.end": {"start": 7, "length": 1}, "1K": {"start": 5, "length": 1},
			"w": {"start": "a-4", "end": "a-4.end"}, "x": {"start": "a-4-4", "length": 1}, "y": {"start": "a.end", "end": "a-2"}, "z": {"start": "1K", "length": 1}`,
			"a 10..18, a-4 63..64, a.end 7..8, 1K 5..6, w 63..64, x 5F..60, y 7..E, z 400..401"},
	} {
		product, err := stampRuns(t, c.input, c.regions, "")
		if err != nil {
			t.Errorf("%s: %v", c.regions, err)
			continue
		}
		var got []string
		for _, one := range reopened(t, product).Layout.Regions {
			got = append(got, fmt.Sprintf("%s %X..%X", one.Name, one.Start, one.End))
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%s: got %s, want %s", c.regions, got, c.want)
		}
		version := 1 + min(1, strings.Count(c.regions, "trim"))
		if text := string(must(product.Root.Manifest()).JSON); !strings.Contains(text, fmt.Sprintf(`"schema_version": %d`, version)) {
			t.Errorf("want schema version %d: %s", version, text)
		}
	}
}

func TestEachMistakeInPlacingGetsOneMessage(t *testing.T) {
	t.Parallel()
	program := runs{0x100: "abcdefghij"}
	const follower = `, "crc": {"start": "app.end", "length": 4}, "last": {"start": "crc+4", "length": 4}`
	for _, c := range []struct {
		input             runs
		app, code, phrase string
	}{
		{program, `{"start": 256, "length": 8, "trim": 4}`, "region-overflow", "goes on for 2 B, to 0x0000010A"},
		{program, `{"start": 256, "length": 8, "trim": 4}, "next": {"start": 264, "length": 8}`, "region-overflow", "outgrows"},
		{runs{0x100: "text", 0x120: "data"}, `{"start": 256, "length": 8, "trim": 4}, "all": {"start": 0, "length": "1M"}`, "region-overflow", "region of its own"},
		{program, `{"start": 256, "length": 11, "trim": 4}`, "region-overflow", "needs 12"},
		{program, `{"start": 256, "length": 64, "trim": "0xFFFFFFFFFFFFFFFF"}`, "region-overflow", "limit is 64"},
		{program, `{"start": 0, "length": 64, "trim": 4}`, "nothing-to-trim", "input has none"},
		{program, `{"start": 256, "length": 64, "trim": true}`, "wrong-type", "such as 4"},
		{program, `{"start": 256, "length": 64, "trim": 0}`, "bad-number", "such as 4"},
		{program, `{"start": 256, "trim": 4}`, "missing-key", "length"},
		{program, `{"start": 256, "length": 64, "trim": 4, "limit": 4}`, "unknown-key", "limit"},
		{program, `{"start": 256, "length": 64, "trim": 4, "preserve": true}`, "bad-region", "preserved"},
		{program, `{"start": 256, "length": 64, "trim": 4}, "own": {"start": 267, "length": 1, "preserve": true}`, "data-in-preserved", "its padding"},
		{program, `{"start": "last.end", "length": 4}`, "region-cycle", `the start of "crc" is "app.end"`},
		{program, `{"start": "app.end", "length": 4}`, "region-cycle", `the start of "app" is "app.end"`},
		{program, `{"start": "app", "length": 4}`, "region-cycle", `"app"`},
		{program, `{"start": 0, "end": "crc"}`, "region-cycle", `the end of "app" is "crc"`},
		{program, `{"start": "lost.end-4", "length": 4}`, "unknown-region", `there is a region "last"`},
		{program, `{"start": "0800C000", "length": 4}`, "bad-number", "not an address"},
		{program, `{"start": "z+x", "length": 4}, "z": {"start": 4, "length": 4}`, "bad-number", `"x"`},
		{program, `{"start": "z-5", "length": 4}, "z": {"start": 4, "length": 4}`, "bad-range", "no address"},
		{program, `{"start": "z+0xFFFFFFFFFFFFFFFF", "length": 4}, "z": {"start": 4, "length": 4}`, "bad-range", "no address"},
		{program, `{"start": "${var.at}", "length": 4}`, "unknown-variable", "--set"},
		{program, `{"start": true, "length": 4}`, "wrong-type", "start"},
		{program, `7`, "wrong-type", "object"},
	} {
		// The message is the same whichever region is written first.
		for _, regions := range []string{`"app": ` + c.app + follower, follower[2:] + `, "app": ` + c.app} {
			_, err := stampRuns(t, c.input, regions, `"traceability": {"crc": {"format": "crc32", "region": "last", "over": "crc"}}`)
			if wantProblem(t, err, c.code, c.phrase); len(problem.List(err)) != 1 {
				t.Errorf("%s: want one problem: %v", regions, err)
			}
		}
	}
}

func TestAWordOfNoBytesIsRefused(t *testing.T) {
	t.Parallel()
	_, err := stampRuns(t, runs{0: "abcd"}, `"app": {"start": 0, "length": 4}, "sum": {"start": 4, "length": 4}`,
		`"traceability": {"sum": {"format": "sum32", "word": 0, "region": "sum", "over": "app"}}`)
	wantProblem(t, err, "bad-number", `"word" cannot be 0`)
}

func TestTrimmedPaddingAndLengths(t *testing.T) {
	t.Parallel()
	const fields = `"traceability": {
		"body": {"format": "length", "over": "app", "region": "n"}, "all": {"format": "length", "over": "all", "region": "m"},
		"sum": {"format": "sum8", "over": "app", "region": "sum"}}`
	const others = `"m": {"start": 0, "length": 4}, "n": {"start": "m.end", "length": 4}, "sum": {"start": "app.end", "length": 1}, "all": {"start": 0, "end": "sum.end"}`
	for fill, want := range map[string]string{
		"":            "\x11\x00\x00\x00\x08\x00\x00\x00\x01\xFF\xFF\xFF\x02\xFF\xFF\xFF\xFD?",
		`, "fill": 1`: "\x11\x00\x00\x00\x08\x00\x00\x00\x01\x01\x01\x01\x02\x01\x01\x01\x09?",
	} {
		product := must(stampRuns(t, runs{8: "\x01", 12: "\x02"}, `"app": {"start": "n.end", "length": "1M", "trim": 4`+fill+`}, `+others, fields))
		if got := bytesAt(reopened(t, product).Image, 0, 18); got != want || len(product.Notes)+len(product.Warnings) > 0 {
			t.Errorf("got %q, want %q; %q %q", got, want, product.Notes, product.Warnings)
		}
	}
}

func TestBytesThatAReflashKeepsMustNotMove(t *testing.T) {
	t.Parallel()
	const app = `"app": {"start": 0, "length": 64, "trim": 4}, "crc": {"start": "app.end", "length": 4}, `
	const serial = `"traceability": {"serial": {"format": "u32", "value": "${unit.n}", "region": "own"}}`
	for _, c := range []struct{ own, members, warning string }{
		{`{"start": "crc.end", "length": 4}`, serial, `per-unit field "serial" moves`},
		{`{"start": "app+32", "length": 4}`, serial, ""},
		{`{"start": "crc+4", "length": 4, "preserve": true}`, "", `preserved region "own" moves`},
		{`{"start": "crc.end", "end": 64, "preserve": true}`, "", ""},
	} {
		warned := strings.Join(must(stampRuns(t, runs{0: "abc"}, app+`"own": `+c.own, c.members)).Warnings, "\n")
		if !strings.Contains(warned, c.warning) || c.warning == "" && warned != "" {
			t.Errorf("%s: got %q, want %q", c.own, warned, c.warning)
		}
	}
}

func TestATrimmedEEPROMRegionMayCountEitherWay(t *testing.T) {
	t.Parallel()
	for _, start := range []int{0, 0x810000} {
		product := must(stampRuns(t, runs{0: "a long program", 0x810000: "\x01\x02\x03"},
			fmt.Sprintf(`"data": {"start": %d, "length": 64, "trim": 2}, "sum": {"start": "data.end", "length": 1}`, start),
			`"memory": "eeprom", "traceability": {"sum": {"format": "sum8", "over": "data", "region": "sum"}}`))
		if got := bytesAt(reopened(t, product).Image, 0, 6); got != "\x01\x02\x03\xFF\x05?" {
			t.Errorf("from %X: got %q", start, got)
		}
	}
}

func TestWhateverFollowsTheProgramVerifies(t *testing.T) {
	t.Parallel()
	stamped := 0
	rapid.Check(t, func(r *rapid.T) {
		pick := func(words ...string) string { return rapid.SampledFrom(words).Draw(r, "word") }
		input := runs{64: strings.Repeat(pick("a", "\x00", "\xFF"), rapid.IntRange(1, 20).Draw(r, "size")), rapid.Uint64Range(90, 100).Draw(r, "tail"): pick("", "z", "\xFF")}
		regions := fmt.Sprintf(`"app": {"start": 64, "length": 64, "trim": %s %s}, "all": {"start": 0, "end": %s %s},
			"size": {"start": %s, "length": 4}, "sum": {"start": %s, "length": 4}, "own": {"start": %s, "length": 2 %s}`,
			pick("1", "4", "16", "64"), pick("", `, "fill": 0`), pick(`"sum.end"`, `"app.end"`, `"app.end-1"`, "256"), pick("", `, "fill": 1`),
			pick("0", `"app.end+4"`, `"app+20"`), pick("4", `"app.end"`, `"app.end-4"`, `"size.end"`), pick("8", `"app.end+8"`, "110"), pick("", "", `, "preserve": true`))
		over := func() string { return pick(`"app"`, `"all"`, `["app", "sum"]`, `["own", "app"]`) }
		fields := fmt.Sprintf(`"traceability": {"size": {"format": "length", "region": "size", "over": %s},
			"sum": {"format": %q, "region": "sum", "over": %s, "self": %q, "overwrite": true} %s}`,
			over(), pick("crc32", "sum32"), over(), pick("skip", "zero", "ff"), pick("", `, "own": {"format": "u16", "region": "own", "value": "${unit.n}"}`))
		product, err := stampRuns(t, input, regions, fields)
		if err != nil {
			return
		}
		stamped++
		if _, err := must(deploy.Load(t.Context(), must(deploy.Open(stored(product.Root))), nil)).Verify(); err != nil {
			r.Fatalf("%v\n%s\n%s", err, regions, fields)
		}
	})
	if stamped == 0 {
		t.Error("every layout was refused")
	}
}
