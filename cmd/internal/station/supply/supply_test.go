package supply

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/trace"
)

// fields is a product with string fields of the given lengths.
type fields map[string]int

func (f fields) UnitNames() []string { return slices.Sorted(maps.Keys(f)) }

func (fields) UnitFields() []trace.Reading { return nil }

func (f fields) CheckUnit(values map[string]string) error {
	for name, room := range f {
		if len(values[name]) > room {
			return problem.Refused("too-long", "%s is too long", name)
		}
	}
	return nil
}

type line struct {
	*testing.T
	folder  string
	records *ledger.Ledger
	run     *ledger.Run
	supply  *Supply
	// like gives the next attempts their package and says if they are simulated. attempt is the last one.
	like, attempt ledger.Attempt
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newLine(t *testing.T) *line {
	t.Parallel()
	return lineAt(t, filepath.Join(t.TempDir(), "line.db"))
}

func lineAt(t *testing.T, location string) *line {
	l := &line{T: t, folder: filepath.Dir(location)}
	var err error
	l.records, err = ledger.Open(t.Context(), location, ledger.Options{Create: true})
	check(t, err)
	l.run, err = l.records.Join(t.Context())
	check(t, err)
	t.Cleanup(func() { l.run.Leave(); _ = l.records.Close() })
	return l
}

func (l *line) start(settings Settings, product Product) (warnings []string) {
	l.Helper()
	var err error
	l.supply, err = New(settings, product)
	check(l, err)
	warnings, err = l.supply.Prepare(l.Context(), l.records)
	check(l, err)
	return warnings
}

// want draws for a unit, and compares its values in the order of their names, or the problem's code.
func (l *line) want(unit Unit, want string) (values Values) {
	l.Helper()
	attempt := ledger.NewAttempt()
	attempt.Chips = []ledger.Chip{{ID: unit.ChipID}}
	attempt.Package, attempt.Simulated = l.like.Package, l.like.Simulated
	err := l.run.Begin(l.Context(), &attempt, func(pool *ledger.Pool) (err error) {
		values, err = l.supply.Draw(pool, unit)
		return err
	})
	l.attempt = attempt
	var got []string
	for _, name := range slices.Sorted(maps.Keys(values.ByName)) {
		got = append(got, values.ByName[name])
	}
	if err != nil {
		got = []string{problem.From(err).Code()}
	}
	if strings.Join(got, " ") != want {
		l.Errorf("%+v got %v (%v), want %s", unit, got, err, want)
	}
	return values
}

func csvFile(t testing.TB, content string) []string {
	path := filepath.Join(t.TempDir(), "units.csv")
	check(t, os.WriteFile(path, []byte(content), 0o644))
	return []string{path}
}

func serial(text string, bounds ...int64) Settings {
	pattern := Pattern{Text: text}
	if len(bounds) == 2 {
		pattern.Start, pattern.End = &bounds[0], &bounds[1]
	}
	return Settings{Patterns: map[string]Pattern{SerialName: pattern}}
}

func TestPatternParts(t *testing.T) {
	t.Parallel()
	unit := Unit{ChipID: "C0FFEE", Label: "L1", Time: time.Date(2027, 1, 2, 3, 4, 5, 0, time.UTC)}
	for text, want := range map[string]string{
		"SN{n:06}": "SN000171", "{n}": "171", "{n:4X}": "00AB", "{n:x}": "ab", "{{{n}}}%d": "{171}%d",
		"{yyyy}{mm}{dd}-{ddd}-{n}": "20270102-002-171", "{yy}{ww}-{n}": "2653-171",
		"{chip}/{label}": "C0FFEE/L1", "{time} {utc} {n}": "1798859045 2027-01-02T03:04:05Z 171",
	} {
		parsed, err := parsePattern(SerialName, Pattern{Text: text}, false)
		check(t, err)
		if got := parsed.format(171, unit); got != want {
			t.Errorf("%s gave %s, want %s", text, got, want)
		}
	}
}

func TestBadSettings(t *testing.T) {
	t.Parallel()
	for want, settings := range map[string]Settings{
		"nothing gives it":                 {},
		"many units the same value":        serial("SN{yy}{ww}"),
		"unknown part {yyy}":               serial("{yyy}{n}"),
		"unmatched {":                      serial("SN{n"),
		"$ before a part":                  serial("SN${n}"),
		"two counters":                     serial("{n}{n}"),
		`format "-3"`:                      serial("{n:-3}"),
		"holds numbers up to 99":           serial("{n:02}", 1, 100),
		"count from 9 to 3":                serial("{n}", 9, 3),
		"and no counter":                   serial("{chip}", 1, 2),
		"reaches SERIAL1000: serial is to": serial("SERIAL{n}", 1, 1000),
		"no rule for labels":               serial("{label}"),
		"rule for labels: error parsing":   {Label: "("},
		"uses ${unit.seriel}":              {Patterns: map[string]Pattern{"seriel": {Text: "{n}"}}},
		`"kye" is marked secret`:           {CSV: csvFile(t, "serial,key\nA,B"), Secret: []string{"kye"}},
		"and a pattern give":               {CSV: csvFile(t, "serial\nA"), Patterns: serial("{n}").Patterns},
		"cannot be told apart":             {CSV: csvFile(t, "serial\nA"), Secret: []string{"serial"}},
	} {
		if _, err := New(settings, fields{"serial": 9}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestCounterRanges(t *testing.T) {
	l := newLine(t)
	l.start(serial("S{n:02}", 50, 51), fields{"serial": 3})
	if left := l.want(Unit{ChipID: "AA"}, "S50").Left; left != 1 {
		t.Errorf("%d left, want 1", left)
	}
	l.want(Unit{}, "S51")
	l.want(Unit{}, CodeExhausted)
	l.want(Unit{ChipID: "AA"}, "S50")

	l.start(serial("S{n:02}", 1, 9), fields{"serial": 3}) // a lower range is its own
	l.want(Unit{}, "S01")
	l.start(serial("S5{n}", 0, 9), fields{"serial": 3}) // another pattern that spells the same values
	l.want(Unit{}, "S52")

	// In a numeric field these are all spellings of the same numbers.
	for _, next := range [][2]string{{"0x{n:02X}", "0x09"}, {"0x{n:04x}", "0x000a"}, {"{n}", "11"}} {
		l.start(serial(next[0], 9, 99), fields{"serial": 6})
		l.want(Unit{}, next[1])
	}
}

func TestOpenCounterStopsWhenItsFieldIsFull(t *testing.T) {
	l := newLine(t)
	l.start(Settings{Patterns: map[string]Pattern{"serial": {Text: "{n}", Start: new(int64(9))}}}, fields{"serial": 1})
	l.want(Unit{}, "9")
	l.want(Unit{}, CodeExhausted)
}

func TestChipIDTimeAndConstant(t *testing.T) {
	l := newLine(t)
	settings := Settings{Patterns: map[string]Pattern{"rev": {Text: "B"}}, Shared: []string{"rev"}}
	product := fields{"chip_id": 8, "rev": 1, "time": 10}
	l.start(settings, product)
	l.want(Unit{ChipID: "AA", Time: time.Unix(100, 0)}, "AA B 100")
	l.want(Unit{ChipID: "BB", Time: time.Unix(100, 0)}, "BB B 100")
	l.want(Unit{}, "no-chip-id")
	settings.Patterns["rev"] = Pattern{Text: "C"}
	l.start(settings, product)
	l.want(Unit{ChipID: "AA", Time: time.Unix(200, 0)}, "AA C 100")
}

func TestLabels(t *testing.T) {
	l := newLine(t)
	settings := serial("X{label}")
	settings.Label = "L[0-9]|M.*"
	l.start(settings, fields{"serial": 4})
	for _, scan := range []string{"", "L12", "xL1", "M\x1b", "M\xff", "M" + strings.Repeat("1", longestLabel)} {
		if err := l.supply.CheckLabel(scan); !problem.Is(err, "bad-label") {
			t.Errorf("%q: %v", scan, err)
		}
	}
	check(t, l.supply.CheckLabel("L1"))
	l.want(Unit{ChipID: "AA", Label: "L1"}, "L1 XL1")
	l.want(Unit{ChipID: "AA", Label: "L1"}, "L1 XL1")
	l.want(Unit{ChipID: "AA", Label: "L2"}, "label-changed")
	l.want(Unit{ChipID: "BB", Label: "L1"}, "value-taken")
	l.want(Unit{Label: "L1"}, "value-taken")
	l.want(Unit{Label: "M123"}, "too-long")
	l.want(Unit{Label: "L2"}, "L2 XL2")
}

func TestRowsAreKnownByTheirValues(t *testing.T) {
	l := newLine(t)
	const keyA, keyB, keyC = "secret-key-number-A", "secret-key-number-B", "secret-key-number-C"
	product := fields{"key": 20, "mac": 17, "pin": 6, "zone": 2}
	start := func(rows ...string) {
		l.start(Settings{CSV: csvFile(t, "mac,key,pin,zone\n"+strings.Join(rows, "\n")), Secret: []string{"key", "PIN"}, Shared: []string{"zone"}}, product)
	}
	start("02:00:00:00:00:0A,"+keyA+",pin#01,EU", "02:00:00:00:00:0B,"+keyB+",pin#02,EU")
	first := l.want(Unit{ChipID: "AA"}, keyA+" 02:00:00:00:00:0A pin#01 EU")
	l.want(Unit{}, keyB+" 02:00:00:00:00:0B pin#02 EU")
	l.want(Unit{}, CodeExhausted)
	failure := problem.Refused("verify", "wrote %s and pin#01 for EU; at 0x0800 expected 73 65, found 7A", keyA)
	got := l.supply.Conceal(failure, first)
	if got.Error() != "wrote (secret) and (secret) for EU; at 0x0800 expected (hidden), found (hidden)" || !problem.Is(got, "verify") {
		t.Error(got)
	}

	// Sorted otherwise and respelt, with a used key beside a new address.
	start("02-00-00-00-00-0d,"+keyB+",pin#04,US", "02-00-00-00-00-0a,"+keyA+",pin#01,US", "02-00-00-00-00-0c,"+keyC+",pin#03,US")
	l.want(Unit{ChipID: "AA"}, keyA+" 02:00:00:00:00:0A pin#01 EU")
	l.want(Unit{}, keyC+" 02-00-00-00-00-0c pin#03 US")
	l.want(Unit{}, CodeExhausted)

	start("02:00:00:00:00:0A,another-secret-key,pin#01,EU")
	l.want(Unit{ChipID: "AA"}, "earlier-value-lost")

	files, _ := filepath.Glob(filepath.Join(l.folder, "line.db*"))
	for _, file := range files {
		content, _ := os.ReadFile(file)
		for _, secret := range []string{"secret-key", "pin#0", ledger.Fingerprint("pin#01")} {
			if bytes.Contains(content, []byte(secret)) {
				t.Errorf("%s holds %s", file, secret)
			}
		}
	}
}

func TestTwoStationsShareOneFile(t *testing.T) {
	l := newLine(t)
	settings := Settings{CSV: csvFile(t, "serial\nA\nB\nC")}
	l.start(settings, fields{"serial": 1})
	one := l.supply
	l.start(settings, fields{"serial": 1})
	other := l.supply
	for i, want := range []string{"A", "B", "C", CodeExhausted} {
		l.supply = []*Supply{one, other}[i%2]
		l.want(Unit{ChipID: fmt.Sprint(i)}, want)
	}
}
