package ledger

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/ledgertest"
)

func finish(t *testing.T, run *Run, attempt Attempt, outcome Outcome) {
	t.Helper()
	attempt.Outcome = outcome
	check(t, run.Finish(t.Context(), attempt))
}

func testClockSetBack(t *testing.T, location string) {
	l, run := join(t, location)
	for i, outcome := range []Outcome{Pass, Fail} {
		a := NewAttempt()
		a.ID, a.Started, a.Chips = fmt.Sprint(9-i), a.Started.Add(-time.Duration(i)*time.Hour), []Chip{{ID: "AA"}}
		finish(t, run, a, outcome)
	}
	if got := list(t, l, Filter{Find: "AA", Last: 1}); len(got) != 1 || got[0].Outcome != Fail || got[0].Sequence != 2 {
		t.Errorf("the newest is %+v", got)
	}
}

func testKilledForSQL(t *testing.T, location string) {
	_, staying := join(t, location)
	_, killed := join(t, location)
	id := begin(t, killed, "").ID
	killed.Leave()
	db := ledgertest.SQL(t, location)
	for outcome, deadline := "", time.Now().Add(time.Minute); outcome != "interrupted"; {
		begin(t, staying, "") // a server takes a moment to notice a closed connection
		check(t, db.QueryRow(`SELECT outcome FROM fwpkg_attempts WHERE id = $1`, id).Scan(&outcome))
		if time.Now().After(deadline) {
			t.Fatalf("the attempt is still %s", outcome)
		}
	}
}

func testOrders(t *testing.T, location string) {
	l, run := join(t, location)
	_, other := join(t, location)
	var seen OrderProgress
	start := func(run *Run, order, chipID string, isSimulated bool) Attempt {
		a := NewAttempt()
		a.Order, a.Chips, a.Simulated = order, []Chip{{ID: chipID}}, isSimulated
		check(t, run.Begin(t.Context(), &a, func(pool *Pool) (err error) { seen, err = pool.Order(); return err }))
		return a
	}
	want := func(withSimulated bool, want OrderProgress) {
		t.Helper()
		if got, err := l.Order(t.Context(), "PO1", withSimulated); got != want || err != nil {
			t.Errorf("got %+v (%v), want %+v", got, err, want)
		}
	}
	first := start(run, "PO1", "AA", false)
	finish(t, run, first, Pass)
	finish(t, run, first, Pass) // as after a commit of unknown fate
	finish(t, other, start(other, "PO1", "", false), Pass)
	finish(t, other, start(other, "PO2", "BB", false), Pass)
	finish(t, run, start(run, "PO1", "CC", true), Pass)
	start(other, "PO1", "DD", false)
	want(false, OrderProgress{Good: 2, InWork: 1})
	want(true, OrderProgress{Good: 3, InWork: 1})

	again := start(run, "PO1", "AA", false)
	if seen != (OrderProgress{Good: 2, InWork: 1, HasUnit: true}) {
		t.Errorf("a returning chip saw %+v", seen)
	}
	want(false, OrderProgress{Good: 2, InWork: 1})
	finish(t, run, again, Fail)
	want(false, OrderProgress{Good: 1, InWork: 1})
	if got := list(t, l, Filter{Order: "PO2"}); len(got) != 1 {
		t.Errorf("PO2 has %d attempts", len(got))
	}
}

// follower keeps a cursor, as an MES does.
type follower struct {
	*Ledger
	cursor string
}

func (f *follower) poll(t *testing.T) (got []string) {
	t.Helper()
	check(t, f.Stream(t.Context(), Filter{}, f.cursor, func(a Finished) error {
		got, f.cursor = append(got, a.Values["serial"]+"="+string(a.Outcome)), a.Cursor
		return nil
	}))
	return got
}

func testStream(t *testing.T, location string) {
	l, run := join(t, location)
	mes := &follower{Ledger: l}
	want := func(want string) {
		t.Helper()
		if got := strings.Join(mes.poll(t), " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	slow, quick := begin(t, run, ""), begin(t, run, "")
	want("")
	finish(t, run, quick, Pass)
	want("SN2=pass")
	finish(t, run, slow, Pass)
	finish(t, run, quick, Pass)
	want("SN1=pass")
	finish(t, run, slow, Fail)
	check(t, l.Stream(t.Context(), Filter{}, mes.cursor, func(Finished) error { return nil }))
	want("SN1=fail")
	want("")
	err := l.Stream(t.Context(), Filter{}, "1."+NewAttempt().ID, func(Finished) error { return nil })
	if !problem.Is(err, "unknown-cursor") {
		t.Errorf("another ledger's cursor: %v", err)
	}
}

func testStreamBesideStations(t *testing.T, location string) {
	const stations, each = 3, 10
	l, _ := join(t, location)
	var working sync.WaitGroup
	for range stations {
		_, run := join(t, location)
		working.Go(func() {
			for range each / 2 {
				earlier := begin(t, run, "")
				finish(t, run, begin(t, run, ""), Pass)
				finish(t, run, earlier, Pass)
			}
		})
	}
	done := make(chan struct{})
	go func() { working.Wait(); close(done) }()
	mes := &follower{Ledger: l}
	var got []string
	for isDone := false; !isDone; got = append(got, mes.poll(t)...) {
		select {
		case <-done:
			isDone = true
		case <-time.After(time.Millisecond):
		}
	}
	slices.Sort(got)
	if len(got) != stations*each || len(slices.Compact(got)) != stations*each {
		t.Errorf("got %v, want %d attempts once each", got, stations*each)
	}
}

// Attempts are read in steps, which must neither drop nor repeat one.
func testManyAttempts(t *testing.T, location string) {
	const count = summaryStep + attemptStep + 1
	ledgertest.LoadSample(t, 1, location)
	_, err := ledgertest.SQL(t, location).Exec(fmt.Sprintf(`WITH RECURSIVE counted (i) AS (SELECT 3 UNION ALL SELECT i + 1 FROM counted WHERE i < %d)
		INSERT INTO fwpkg_attempts SELECT 'a' || i, 1, 1800000000000 + i, i, 'two
lines', '', 'A', '', '', '', '', 'chip:' || (i / 2), '[]', '{}', '{"write":10}', CASE WHEN i %% 2 = 0 THEN 'fail' ELSE 'pass' END, TRUE, FALSE, '', '' FROM counted`, count))
	check(t, err)
	l, _ := join(t, location)
	next := int64(1)
	check(t, l.Attempts(t.Context(), Filter{}, func(a Attempt) error {
		if a.Sequence != next {
			t.Fatalf("got attempt %d, want %d", a.Sequence, next)
		}
		next++
		return nil
	}))
	s, err := l.Summarise(t.Context(), Filter{})
	check(t, err)
	if next != count+1 || s.Attempts != count || s.Units != 1+count/2 || s.Cycle.Max != count || s.Slots[1].Station != "two\nlines" || s.FirstPassYield != 2.0/float64(s.Units) {
		t.Errorf("%d attempts were listed, and the summary is %+v", next-1, s)
	}
}

func testSecretStaysSecret(t *testing.T, location string) {
	l, run := join(t, location)
	if MayKnowSecrets(t.Context(), location) {
		t.Error("an empty ledger may know secrets")
	}
	for i, isMarked := range []bool{false, true, false} {
		a, key := NewAttempt(), fmt.Sprint("open-sesame-number-", i)
		check(t, run.Begin(t.Context(), &a, func(pool *Pool) error {
			return pool.Give(Holding{Name: "key", Value: key, Fingerprint: Fingerprint(key), Secret: isMarked})
		}))
	}
	stored, err := column[string](t.Context(), l.db, `SELECT unit_values FROM fwpkg_attempts UNION ALL SELECT value FROM fwpkg_holdings UNION ALL SELECT term FROM fwpkg_terms`)
	check(t, err)
	if all := strings.Join(stored, " "); strings.Contains(all, "number-1") || strings.Contains(all, "number-2") || !MayKnowSecrets(t.Context(), location) {
		t.Errorf("stored: %s", all)
	}
	if got := list(t, l, Filter{})[0].Values["key"]; got != Hidden {
		t.Errorf("the key from before it was a secret reads %q", got)
	}
}

// SQLite takes an expression from an index only if it is written just as it is there.
func TestSummaryReadsOnlyItsIndex(t *testing.T) {
	t.Parallel()
	l, run := join(t, filepath.Join(t.TempDir(), "line.db"))
	begin(t, run, "")
	chosen, err := l.choose(t.Context(), Filter{Since: time.Unix(1, 0), Station: "line-1", Outcome: Pass}, bySequence)
	check(t, err)
	var plan string
	for query, args := range chosen.steps(figureColumns(chosen.outcome), summaryStep) {
		check(t, l.db.QueryRow("EXPLAIN QUERY PLAN "+query, args...).Scan(new(int), new(int), new(int), &plan))
	}
	if !strings.Contains(plan, "COVERING INDEX fwpkg_attempts_by_seq") {
		t.Errorf("the plan is %q", plan)
	}
}
