package ledger

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/ledgertest"
)

// suite is what both databases must do. Each test gets the location of an empty one.
var suite = map[string]func(*testing.T, string){
	"an attempt reads back whole":                testRoundTrip,
	"stations never share a value":               testConcurrentStations,
	"the database refuses a duplicate":           testDuplicateRefused,
	"a known chip keeps its values":              testKnownChip,
	"a refusal takes nothing":                    testRefusalTakesNothing,
	"only a gone station is interrupted":         testInterrupted,
	"migrations keep data and refuse the new":    testMigrations,
	"a reader creates nothing":                   testReaderCreatesNothing,
	"filters, yield and cycle time":              testQueries,
	"exported text is no formula":                testCSV,
	"an unwritten pass becomes a failure":        testOwed,
	"a clock that is set back reorders nothing":  testClockSetBack,
	"a killed attempt is interrupted in SQL too": testKilledForSQL,
	"an order counts good units":                 testOrders,
	"the stream misses no late outcome":          testStream,
	"the stream misses nothing beside stations":  testStreamBesideStations,
	"many attempts are read in steps":            testManyAttempts,
	"a name that was secret stays so":            testSecretStaysSecret,
	"version 1 is upgraded":                      testVersion1,
	"a reader leaves old stations alone":         testReaderLeavesOldStationsAlone,
	"a backup is a whole ledger":                 testBackup,
	"lost commits are noticed":                   testLostCommits,
}

func TestSuite(t *testing.T) {
	ledgertest.OnBoth(t, func(t *testing.T, empty func(testing.TB) string) {
		for name, test := range suite {
			t.Run(name, func(t *testing.T) { t.Parallel(); test(t, empty(t)) })
		}
	})
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func join(t *testing.T, location string) (*Ledger, *Run) {
	t.Helper()
	l, err := Open(t.Context(), location, Options{Create: true})
	check(t, err)
	run, err := l.Join(t.Context())
	check(t, err)
	t.Cleanup(func() { run.Leave(); _ = l.Close() })
	return l, run
}

func nextSerial(pool *Pool) error {
	if held, ok := pool.Held("serial"); ok {
		return pool.Give(held)
	}
	highest, _, err := pool.Highest("serial", "SN", 1e9)
	if err != nil {
		return err
	}
	value := fmt.Sprint("SN", highest.Number+1)
	return pool.Give(Holding{Name: "serial", Value: value, Fingerprint: Fingerprint(value), Counted: Counted{Series: "SN", Number: highest.Number + 1}})
}

func begin(t *testing.T, run *Run, chipID string) Attempt {
	t.Helper()
	attempt := NewAttempt()
	attempt.Chips = []Chip{{Target: "main", Name: "stm32f103xb", ID: chipID}}
	check(t, run.Begin(t.Context(), &attempt, nextSerial))
	return attempt
}

func list(t *testing.T, l *Ledger, filter Filter) (all []Attempt) {
	t.Helper()
	check(t, l.Attempts(t.Context(), filter, func(a Attempt) error { all = append(all, a); return nil }))
	return all
}

func outcomes(t *testing.T, l *Ledger) string {
	t.Helper()
	var said []string
	for _, a := range list(t, l, Filter{}) {
		said = append(said, a.Values["serial"]+"="+string(a.Outcome))
	}
	return strings.Join(said, " ")
}

func wantOutcomes(t *testing.T, l *Ledger, want string) {
	t.Helper()
	// A server takes a moment to notice a closed connection.
	for deadline := time.Now().Add(time.Minute); outcomes(t, l) != want; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the ledger says %q, want %q", outcomes(t, l), want)
		}
	}
}

func testRoundTrip(t *testing.T, location string) {
	l, run := join(t, location)
	want := NewAttempt()
	want.Started = time.UnixMilli(1_800_000_000_123).UTC()
	want.Station, want.Operator, want.Slot = "line-1", "O'Shift; DROP TABLE", "A"
	want.Order = "PO 17"
	want.Package = Package{ID: "blinky", Version: "1.4.0", Variant: "release", Digest: "abc"}
	want.Chips = []Chip{{"main", "atmega328p", ""}, {"radio", "stm32g071xb", "00AA11BB22CC"}}
	check(t, run.Begin(t.Context(), &want, func(pool *Pool) error {
		return errors.Join(nextSerial(pool), pool.Give(Holding{Name: "key", Value: "opensesame", Secret: true}))
	}))
	want.Outcome, want.Verified, want.DurationMS, want.PhasesMS = Pass, true, 1500, map[string]int64{"write": 900}
	want.Locked, want.Measurements = true, []byte(`{"volts":3.3}`)
	want.Code, want.Message = "noise", "got \x00\xff"
	check(t, run.Finish(t.Context(), want))
	want.Message, want.Values = "got \uFFFD\uFFFD", map[string]string{"serial": "SN1", "key": Hidden}
	if got := list(t, l, Filter{Find: "00:aa:11:bb:22:cc"}); !reflect.DeepEqual(got, []Attempt{want}) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	var stored string
	check(t, l.db.QueryRow(`SELECT value FROM fwpkg_holdings WHERE name = 'key'`).Scan(&stored))
	if stored != "" {
		t.Errorf("the secret was stored as %q", stored)
	}
}

func testConcurrentStations(t *testing.T, location string) {
	const stations, each = 4, 15
	serials := make(chan string, stations*each)
	var wait sync.WaitGroup
	for range stations {
		wait.Go(func() { // they race to create the schema too
			_, run := join(t, location)
			for range each {
				serials <- begin(t, run, "").Values["serial"]
			}
		})
	}
	wait.Wait()
	close(serials)
	distinct := map[string]bool{}
	for serial := range serials {
		distinct[serial] = true
	}
	if len(distinct) != stations*each {
		t.Errorf("%d distinct serials, want %d", len(distinct), stations*each)
	}
}

func testDuplicateRefused(t *testing.T, location string) {
	l, run := join(t, location)
	for i, mac := range []string{"02:00:00:AA:00:01", "0200-00aa-0001"} {
		attempt := NewAttempt()
		err := run.Begin(t.Context(), &attempt, func(pool *Pool) error {
			return pool.Give(Holding{Name: "mac", Value: mac, Fingerprint: Fingerprint(mac)})
		})
		if (err == nil) != (i == 0) {
			t.Errorf("giving %s: %v", mac, err)
		}
	}
	if got := list(t, l, Filter{}); len(got) != 1 {
		t.Errorf("%d attempts were opened, want 1", len(got))
	}
}

func testKnownChip(t *testing.T, location string) {
	_, run := join(t, location)
	_, other := join(t, location)
	var got []string
	for i, id := range []string{"AA", "", "AA", "", "BB"} {
		got = append(got, begin(t, []*Run{run, other}[i/2%2], id).Values["serial"])
	}
	if want := []string{"SN1", "SN2", "SN1", "SN3", "SN4"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func testRefusalTakesNothing(t *testing.T, location string) {
	_, run := join(t, location)
	attempt := NewAttempt()
	err := run.Begin(t.Context(), &attempt, func(pool *Pool) error {
		return errors.Join(nextSerial(pool), problem.Refused("too-long", "too long"))
	})
	if !problem.Is(err, "too-long") || len(attempt.Values) != 0 {
		t.Errorf("got %v and %v", err, attempt.Values)
	}
	if got := begin(t, run, "").Values["serial"]; got != "SN1" {
		t.Errorf("the next unit got %s", got)
	}
}

func testInterrupted(t *testing.T, location string) {
	l, staying := join(t, location)
	_, leaving := join(t, location)
	begin(t, staying, "")
	begin(t, leaving, "")
	wantOutcomes(t, l, "SN1=running SN2=running")
	leaving.Leave()
	restarted, _ := join(t, location)
	wantOutcomes(t, restarted, "SN1=running SN2=interrupted")
	if got := list(t, l, Filter{Outcome: Interrupted, Last: 5}); len(got) != 1 {
		t.Errorf("%d attempts match the filter, want 1", len(got))
	}
}

func testMigrations(t *testing.T, location string) {
	old, run := join(t, location)
	begin(t, run, "")
	next := append(slices.Clone(migrations), `ALTER TABLE fwpkg_attempts ADD COLUMN fixture TEXT`)
	if _, err := open(t.Context(), location, Options{Create: true}, append(slices.Clone(next), `NOT SQL`)); err == nil {
		t.Fatal("a broken migration passed")
	}
	begin(t, run, "") // and it left the schema as it was

	newer, err := open(t.Context(), location, Options{Create: true}, next)
	check(t, err)
	defer newer.Close()
	wantOutcomes(t, newer, "SN1=running SN2=running")
	if !old.Created() || newer.Created() {
		t.Errorf("created: first %v, second %v", old.Created(), newer.Created())
	}
	_, opening := Open(t.Context(), location, Options{Create: true})
	for _, err := range []error{opening, run.Finish(t.Context(), NewAttempt())} {
		if !problem.Is(err, "ledger-too-new") {
			t.Errorf("got %v, want ledger-too-new", err)
		}
	}
}

func testReaderCreatesNothing(t *testing.T, location string) {
	for range 2 {
		if _, err := Open(t.Context(), location, Options{}); !problem.Is(err, "no-ledger") {
			t.Errorf("got %v, want no-ledger", err)
		}
	}
}

func testQueries(t *testing.T, location string) {
	l, run := join(t, location)
	noon := time.Date(2026, 3, 2, 12, 0, 0, 0, time.UTC)
	for i, row := range []struct {
		chip, slot string
		outcome    Outcome
	}{{"AA", "A", Fail}, {"AA", "B", Pass}, {"BB", "B", Pass}, {"", "A", Pass}, {"CC", "A", Interrupted}} {
		a := NewAttempt()
		a.Started, a.Station, a.Slot, a.Chips = noon.Add(time.Duration(i)*time.Hour), "one", row.slot, []Chip{{ID: row.chip}}
		check(t, run.Begin(t.Context(), &a, nextSerial))
		a.Outcome, a.Code, a.DurationMS, a.PhasesMS = row.outcome, "verify", int64(1000*i), map[string]int64{"write": int64(100 * i)}
		a.Verified = row.slot == "B"
		check(t, run.Finish(t.Context(), a))
	}
	for filter, want := range map[Filter]string{
		{Find: "sn1"}: "AB", {Find: "BB"}: "B", {Find: "SN"}: "", {Slot: "a", Outcome: Pass}: "A", {Last: 3}: "BAA",
		{Since: noon.Add(time.Hour), Until: noon.Add(3 * time.Hour)}: "BB", {Station: "two"}: "", {Package: "other"}: "",
	} {
		got := ""
		for _, a := range list(t, l, filter) {
			got += a.Slot
		}
		if got != want {
			t.Errorf("%+v chose %q, want %q", filter, got, want)
		}
	}
	got, err := l.Summarise(t.Context(), Filter{})
	check(t, err)
	want := Summary{
		Tally: Tally{Attempts: 5, Passed: 3, Unverified: 1, Failed: 1, Interrupted: 1, Yield: 0.75}, Units: 3, FirstPassYield: 2.0 / 3,
		Cycle: Cycle{Median: 2000, P95: 3000, Max: 3000}, PhasesMS: map[string]int64{"write": 200},
		Failures: []Failure{{"verify", 1}},
		Slots:    []SlotTally{{"one", "A", Tally{3, 1, 1, 1, 1, 0, 0.5}}, {"one", "B", Tally{2, 2, 0, 0, 0, 0, 1}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func testCSV(t *testing.T, location string) {
	l, run := join(t, location)
	cells := [][2]string{
		{"=1+1", "'=1+1"}, {" @SUM(A1)", "' @SUM(A1)"}, {"+1", "'+1"}, {"-1", "'-1"}, {"\t=1", `\x09=1`},
		{"a;=1", "a;'=1"}, {"a\r=1", `a\x0d=1`}, {`say "a-b", twice`, `say "a-b", twice`},
	}
	for _, cell := range cells {
		a := NewAttempt()
		a.Operator, a.Values = cell[0], map[string]string{"label": cell[0]}
		check(t, run.Finish(t.Context(), a))
	}
	var out bytes.Buffer
	check(t, l.WriteCSV(t.Context(), &out, Filter{}))
	rows, err := csv.NewReader(&out).ReadAll()
	check(t, err)
	for _, column := range []string{"operator", "unit.label"} {
		for i, cell := range cells {
			if got := rows[i+1][slices.Index(rows[0], column)]; got != cell[1] {
				t.Errorf("%s %q was exported as %q, want %q", column, cell[0], got, cell[1])
			}
		}
	}
}

func testOwed(t *testing.T, location string) {
	l, run := join(t, location)
	attempt := begin(t, run, "")
	attempt.Outcome = Pass
	_, err := l.db.Exec(`ALTER TABLE fwpkg_terms RENAME TO away`)
	check(t, err)
	if err := run.Finish(t.Context(), attempt); !problem.Is(err, CodeUnavailable) {
		t.Fatalf("got %v, want %s", err, CodeUnavailable)
	}
	_, err = l.db.Exec(`ALTER TABLE away RENAME TO fwpkg_terms`)
	check(t, err)
	begin(t, run, "")
	wantOutcomes(t, l, "SN1=fail SN2=running")
	if owed := run.debts(); len(owed) != 0 {
		t.Errorf("still owed: %v", owed)
	}
}
