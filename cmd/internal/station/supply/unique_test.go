package supply

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/ledgertest"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// encoded is a product with real fields.
type encoded struct{ trace.Layout }

func (e encoded) UnitFields() []trace.Reading { return e.Decode(&hex.Image{}) }

// product takes fields as "FORMAT VALUE", with <NAME> for ${unit.NAME}. A secret one starts with !.
func product(fields ...string) (e encoded) {
	const room = 64
	for i, text := range fields {
		text, isSecret := strings.CutPrefix(text, "!")
		format, value, _ := strings.Cut(strings.NewReplacer("<", "${unit.", ">", "}").Replace(text), " ")
		name := fmt.Sprint("field", i)
		e.Regions = append(e.Regions, region.Region{Name: name, Range: region.Span(uint64(i*room), room)})
		e.Fields = append(e.Fields, trace.Field{Name: name, Region: name, Format: trace.Format(format), Value: value, Secret: isSecret})
	}
	return e
}

func patterns(texts ...string) Settings {
	settings := Settings{Patterns: map[string]Pattern{}}
	for _, text := range texts {
		name, pattern, _ := strings.Cut(text, "=")
		settings.Patterns[name] = Pattern{Text: pattern}
	}
	return settings
}

func TestOnBothLedgers(t *testing.T) {
	ledgertest.OnBoth(t, func(t *testing.T, empty func(testing.TB) string) {
		for name, test := range map[string]func(*testing.T, string){
			"values of version 1 stay taken":    testValuesOfVersion1,
			"values of version 2 stay taken":    testValuesOfVersion2,
			"bytes decide":                      testBytesDecide,
			"simulated units only borrow rows":  testBorrowedRows,
			"a returning chip, and its release": testReturningChip,
			"a row is released whole":           testRowRelease,
			"provisioned values":                testProvisioned,
		} {
			t.Run(name, func(t *testing.T) { t.Parallel(); test(t, empty(t)) })
		}
	})
}

func testValuesOfVersion1(t *testing.T, location string) {
	const key = "8F3A0C5E71D94B26A1C7E0F45B92D863"
	ledgertest.LoadSample(t, 1, location)
	db := ledgertest.SQL(t, location)
	_, err := db.Exec(`UPDATE fwpkg_attempts SET unit_values =
		'{"serial":"SN1","devaddr":"260B1A01","eth":"02:00:00:00:00:01","count":"0x000000000001","key":"(secret)"}' WHERE outcome = 'pass'`)
	check(t, err)
	for name, value := range map[string]string{"devaddr": "260B1A01", "eth": "02:00:00:00:00:01", "count": "0x000000000001", "key": key} {
		_, err := db.Exec(`INSERT INTO fwpkg_holdings VALUES ('chip:00AA11BB22CC', $1, $2, $3, $4, NULL, NULL)`,
			name, strings.TrimPrefix(value, key), value == key, ledger.Fingerprint(value))
		check(t, err)
	}
	l := lineAt(t, location)
	settings := patterns("serial=SN{n}", "devaddr=26 0b 1a {n:02x}", "wifi=0200.0000.{n:04x}", "count={n}")
	settings.CSV = csvFile(t, "key\n"+strings.ToLower(key)+"\n0x8F 0x3A 0x0C 0x5E 0x71 0xD9 0x4B 0x26 0xA1 0xC7 0xE0 0xF4 0x5B 0x92 0xD8 0x64")
	all := product("string <serial>", "bytes <devaddr>", "mac <wifi>", "u16 <count>", "bytes <key>")
	l.start(settings, all)
	got := l.want(Unit{}, "2 26 0b 1a 02 0x8F 0x3A 0x0C 0x5E 0x71 0xD9 0x4B 0x26 0xA1 0xC7 0xE0 0xF4 0x5B 0x92 0xD8 0x64 SN3 0200.0000.0002")
	if _, isShown := got.Public()["key"]; isShown || l.attempt.Values["key"] != ledger.Hidden {
		t.Error("the key is no longer a secret")
	}
	settings.CSV = csvFile(t, "key\n0x8F 0x3A 0x0C 0x5E 0x71 0xD9 0x4B 0x26 0xA1 0xC7 0xE0 0xF4 0x5B 0x92 0xD8 0x63")
	l.start(settings, all)
	l.want(Unit{}, CodeExhausted)
}

// In the sample, chip AA passed with S1, which was released, and again with S5. A station died with S9.
func testValuesOfVersion2(t *testing.T, location string) {
	ledgertest.LoadSample(t, 2, location)
	l := lineAt(t, location)
	l.like.Package.ID = "node"
	settings := patterns("serial=S{n}", "wifi=02:00:00:00:00:{n:02X}")
	settings.CSV = csvFile(t, "key\n01-02-03-04-05-06-07-0A\n01-02-03-04-05-06-07-0B\n01-02-03-04-05-06-07-0C")
	l.start(settings, product("string <serial>", "mac <wifi>", "bytes <key>"))
	l.want(Unit{}, "01-02-03-04-05-06-07-0C S13 02:00:00:00:00:03")
	var got []string
	check(t, l.records.Stream(t.Context(), ledger.Filter{Outcome: ledger.Pass}, "", func(a ledger.Finished) error {
		got = append(got, fmt.Sprintf("%s %s %s %v %s", a.Values["serial"], a.Values["key"], a.Outcome, a.Locked, a.Measurements))
		return nil
	}))
	want := []string{`S1 (secret) pass true {"volts":3.3}`, `S5 (secret) pass true {"volts":3.3}`}
	progress, err := l.records.Order(t.Context(), "PO-17", false)
	check(t, err)
	releases, err := l.records.Releases(t.Context(), "S5")
	if !slices.Equal(got, want) || progress.Good != 1 || len(releases) != 1 || err != nil {
		t.Errorf("got %q, %+v and %+v (%v)", got, progress, releases, err)
	}
}

func testBytesDecide(t *testing.T, location string) {
	l := lineAt(t, location)
	// Text tells case apart, and bytes do not.
	l.start(Settings{CSV: csvFile(t, "id\nab01\nAB01")}, product("string <id>"))
	l.want(Unit{}, "ab01")
	l.want(Unit{}, "AB01")
	l.start(patterns("id=Ab{n:02}"), product("bytes <id>"))
	l.want(Unit{}, "Ab02")

	// An address counts as a whole, however it is put together.
	settings := patterns("oui=02:00:00", "nic=00:00:{n:02X}")
	settings.Shared = []string{"oui"}
	l.start(settings, product("mac <oui>:<nic>"))
	l.want(Unit{}, "00:00:01 02:00:00")
	l.start(patterns("tail={n:02}"), product("mac 02:00:00:00:00:<tail>", "mac 06:00:00:00:00:<tail>"))
	l.want(Unit{}, "02")

	// One unit may have one address twice, and all may have their gateway's.
	l.start(Settings{CSV: csvFile(t, "eth,bt,gateway\n0A:00:00:00:00:01,0A:00:00:00:00:01,02:00:00:00:00:01"), Shared: []string{"gateway"}},
		product("mac <eth>", "mac <bt>", "mac <gateway>"))
	l.want(Unit{}, "0A:00:00:00:00:01 0A:00:00:00:00:01 02:00:00:00:00:01")
	settings = patterns("wifi={label}")
	settings.Label = ".+"
	l.start(settings, product("mac <wifi>"))
	l.want(Unit{Label: "0a-00-00-00-00-01"}, "value-taken")
}

func testBorrowedRows(t *testing.T, location string) {
	l := lineAt(t, location)
	settings := Settings{CSV: csvFile(t, "mac\n02:00:00:00:00:01\n02:00:00:00:00:02\n02:00:00:00:00:03")}
	draw := func(isSimulated bool, want string) {
		t.Helper()
		l.like.Simulated = isSimulated
		l.want(Unit{}, want)
	}
	l.start(settings, product("mac <mac>"))
	draw(true, "02:00:00:00:00:01")
	draw(true, "02:00:00:00:00:02")
	draw(false, "02:00:00:00:00:01")
	l.start(settings, product("mac <mac>"))
	draw(false, "02:00:00:00:00:02")
	draw(false, "02:00:00:00:00:03")
	draw(false, CodeExhausted)
	draw(true, CodeExhausted)
}

func wantWarning(t *testing.T, values Values, want string) {
	t.Helper()
	if got := strings.Join(values.Warnings, "\n"); !strings.Contains(got, want) || want == "" && got != "" {
		t.Errorf("the warnings are %q, want %q", got, want)
	}
}

func (l *line) release(value string) (names string) {
	l.Helper()
	released, err := l.records.Release(l.Context(), value, "rework")
	for _, one := range released {
		names += one.Name + " "
	}
	if err != nil {
		return problem.From(err).Code()
	}
	return strings.TrimSpace(names)
}

func testReturningChip(t *testing.T, location string) {
	l, chip, both := lineAt(t, location), Unit{ChipID: "AA"}, product("string <serial>", "string <uid>")
	l.like.Package.ID = "lamp"
	l.start(patterns("serial=L{n:02}"), both)
	l.want(chip, "L01 AA")
	l.start(patterns("serial=L{n:2}"), both)
	wantWarning(t, l.want(chip, "L01 AA"), "")
	l.start(patterns("serial=X{n}"), both)
	wantWarning(t, l.want(chip, "L01 AA"), `keeps the serial "L01", which is from the pattern "L{n:02}"`)
	l.like.Package.ID = "fan"
	l.start(patterns("serial=L{n:02}"), both)
	if got := l.want(chip, "L01 AA"); len(got.Warnings) != 1 || !strings.Contains(got.Warnings[0], "from the product lamp") {
		t.Errorf("the warnings are %q", got.Warnings)
	}

	for value, want := range map[string]string{"L01": "serial", "uid=aa": "uid", "L02": "no-such-unit"} {
		if got := l.release(value); got != want {
			t.Errorf("releasing %s gave %q, want %q", value, got, want)
		}
	}
	wantWarning(t, l.want(chip, "L02 AA"), "")
	l.start(Settings{CSV: csvFile(t, "serial\nL01\nL77")}, product("string <serial>"))
	l.want(Unit{}, "L77")
	if got := l.release("L77"); got != "no-chip-id" {
		t.Errorf("a board without an ID: %s", got)
	}
}

func testRowRelease(t *testing.T, location string) {
	l, chip := lineAt(t, location), Unit{ChipID: "AA"}
	settings := patterns("serial=S{n}")
	settings.CSV, settings.Shared = csvFile(t, "mac,key,zone\nM1,open-sesame-number-1,EU\nM2,open-sesame-number-2,EU\nM3,short,EU"), []string{"zone"}
	l.start(settings, product("string <serial>", "string <mac>", "!string <key>", "string <zone>"))
	l.want(chip, "open-sesame-number-1 M1 S1 EU")
	l.want(Unit{ChipID: "BB"}, "open-sesame-number-2 M2 S2 EU")
	if got := l.release("EU") + ", " + l.release("M1"); got != "ambiguous-value, key mac zone" {
		t.Errorf("released %s", got)
	}
	l.want(chip, "short M3 S1 EU")
	l.want(chip, "short M3 S1 EU")
	l.want(Unit{}, CodeExhausted)
}

func testProvisioned(t *testing.T, location string) {
	l, chip := lineAt(t, location), Unit{ChipID: "AA"}
	const certificate, key = "BEGIN\nAAAA\nEND\n", "open-sesame\nnumber-1"
	settings := patterns("serial=S{n}")
	settings.Provisioned = true
	provide := func(values *Values, provided map[string]string, want string) {
		t.Helper()
		got := ""
		if err := l.supply.Provide(t.Context(), l.run, &l.attempt, values, provided); err != nil {
			got = problem.List(err)[0].Code()
		}
		if got != want {
			t.Errorf("providing %q gave %q, want %q", provided, got, want)
		}
	}
	l.start(settings, product("string <serial>", "string <cert>"))
	values := l.want(chip, "S1")
	for _, bad := range []map[string]string{{}, {"cert": "x", "serial": "S9"}, {"cert": "\x00"}, {"cert": strings.Repeat("x", 65)}} {
		provide(&values, bad, codeBadProvision)
	}
	provide(&values, map[string]string{"cert": certificate}, "")
	if again := l.want(chip, certificate+" S1"); len(l.supply.Awaited(again)) > 0 {
		t.Error("a returning chip is provisioned again")
	}

	l.start(settings, product("string <serial>", "string <cert>", "!string <key>"))
	values = l.want(chip, "S1")
	provide(&values, map[string]string{"cert": "new", "key": key}, "")
	var stored ledger.Attempt
	check(t, l.records.Attempts(t.Context(), ledger.Filter{Find: "new"}, func(a ledger.Attempt) error { stored = a; return nil }))
	if want := map[string]string{"serial": "S1", "cert": "new", "key": ledger.Hidden}; !maps.Equal(stored.Values, want) || values.ByName["key"] != key {
		t.Errorf("recorded %q", stored.Values)
	}
	if got := l.supply.ConcealText("got "+key, values); got != "got (secret)" {
		t.Error(got)
	}
	if got := l.supply.Awaited(l.want(chip, "S1")); !slices.Equal(got, []string{"cert", "key"}) {
		t.Errorf("a returning chip with a secret awaits %v", got)
	}
	values = l.want(Unit{ChipID: "BB"}, "S2")
	provide(&values, map[string]string{"cert": certificate, "key": "another"}, "value-taken")
	provide(&values, map[string]string{"cert": "other", "key": key}, "value-taken")
}

func TestFindFree(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		first := rapid.Int64Range(0, lastNumber).Draw(t, "first")
		last := rapid.Int64Range(first, lastNumber).Draw(t, "last")
		firstFree, probes := rapid.Int64Range(first, last+1).Draw(t, "first free"), 0
		got, _ := findFree(first, last, func(place int64) (bool, error) {
			if probes++; place < first || place > last {
				t.Fatalf("probed %d", place)
			}
			return place >= firstFree, nil
		})
		if got != firstFree || probes > singleProbes+2*64 {
			t.Fatalf("got %d after %d probes", got, probes)
		}
	})
}
