package ledger

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/ledgertest"
)

func openToRead(t *testing.T, location string) *Ledger {
	t.Helper()
	l, err := Open(t.Context(), location, Options{})
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func copyFile(t *testing.T, from, to string) string {
	t.Helper()
	content, err := os.ReadFile(from)
	check(t, err)
	check(t, os.WriteFile(to, content, 0o644))
	return to
}

func versionAt(t *testing.T, location string) (version int) {
	t.Helper()
	check(t, ledgertest.SQL(t, location).QueryRow(`SELECT version FROM fwpkg_schema`).Scan(&version))
	return version
}

// Every later release must open the ledger that the first one wrote.
func testVersion1(t *testing.T, location string) {
	ledgertest.LoadSample(t, 1, location)
	l, run := join(t, location)
	wantOutcomes(t, l, "SN1=pass SN2=interrupted") // a server that has just started waits for the station
	check(t, l.Settle(t.Context()))
	first := list(t, l, Filter{Find: "SN1"})[0]
	if first.Sequence != 1 || first.Operator != "day shift" || first.PhasesMS["write"] != 900 || first.ChipID() != "00AA11BB22CC" || !first.Verified {
		t.Errorf("the first attempt reads %+v", first)
	}
	if got := strings.Join((&follower{Ledger: l}).poll(t), " "); got != "SN1=pass SN2=interrupted" {
		t.Errorf("the stream has %q", got)
	}
	var exported bytes.Buffer
	check(t, l.WriteCSV(t.Context(), &exported, Filter{Station: "none"}))
	if header := exported.String(); !strings.Contains(header, ",unit.serial,") || !strings.Contains(header, ",write_ms,") {
		t.Errorf("the columns are %s", header)
	}
	finish(t, run, begin(t, run, "00AA11BB22CC"), Fail)
	begin(t, run, "")
	wantOutcomes(t, l, "SN1=pass SN2=interrupted SN1=fail SN3=running")
	if s, err := l.Summarise(t.Context(), Filter{}); s.Units != 1 || s.FirstPassYield != 1 || err != nil {
		t.Errorf("the summary is %+v (%v)", s, err)
	}
	check(t, run.Begin(t.Context(), new(NewAttempt()), func(pool *Pool) error {
		owner, err := pool.Owner(Holding{Name: "serial", Fingerprint: Fingerprint("SN2")})
		if owner != AnotherUnit {
			t.Error("an old value's fingerprint is no longer recognised")
		}
		return err
	}))
}

func testReaderLeavesOldStationsAlone(t *testing.T, location string) {
	ledgertest.LoadSample(t, 1, location)
	old, _, err := connect(t.Context(), location, Options{}, 1)
	check(t, err)
	const sampleRun = 5185131760749320918
	withdraw, err := old.engine.announce(t.Context(), sampleRun)
	check(t, err)
	defer old.Close()
	defer withdraw()

	l := openToRead(t, location)
	wantOutcomes(t, l, "SN1=pass SN2=running")
	_, releasing := l.Release(t.Context(), "SN1", "")
	for _, err := range []error{releasing, l.Stream(t.Context(), Filter{}, "", nil)} {
		if !problem.Is(err, "ledger-too-old") {
			t.Errorf("got %v, want ledger-too-old", err)
		}
	}
	backup := filepath.Join(t.TempDir(), "backup.db")
	_, err = Backup(t.Context(), location, backup)
	check(t, err)
	check(t, l.Close())
	if _, err := os.Stat(l.file()); err == nil || versionAt(t, location) != 1 || versionAt(t, backup) != 1 {
		t.Errorf("the private copy is left (%v), or a ledger was upgraded", err)
	}
}

func testBackup(t *testing.T, location string) {
	l, run := join(t, location)
	a := begin(t, run, "AA")
	a.Locked, a.Measurements = true, []byte(`{"volts":3.3}`)
	finish(t, run, a, Pass)
	path := filepath.Join(t.TempDir(), "backup.db")
	_, err := Backup(t.Context(), location, path)
	check(t, err)
	if left, _ := os.ReadDir(filepath.Dir(path)); len(left) != 1 {
		t.Errorf("left behind: %v", left)
	}
	restored, onward := join(t, path)
	if got, want := list(t, restored, Filter{Find: "SN1"}), list(t, l, Filter{}); !reflect.DeepEqual(got, want) || restored.id != l.id {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	if got := begin(t, onward, "").Values["serial"]; got != "SN2" {
		t.Errorf("the backup gave %s", got)
	}
}

// The server loses its newest commits while the station runs, and a computer that has no mark goes on.
func testLostCommits(t *testing.T, location string) {
	l, err := Open(t.Context(), location, Options{Create: true, MarkFolder: filepath.Join(t.TempDir(), "marks")})
	check(t, err)
	defer l.Close()
	run, err := l.Join(t.Context())
	check(t, err)
	defer run.Leave()
	for range 3 {
		finish(t, run, begin(t, run, ""), Pass)
	}
	_, err = ledgertest.SQL(t, location).Exec(`DELETE FROM fwpkg_attempts WHERE seq > 1; DELETE FROM fwpkg_holdings WHERE number > 1`)
	check(t, err)
	elsewhere := &Run{ledger: openToRead(t, location)}
	for range 3 {
		finish(t, elsewhere, NewAttempt(), Fail)
	}
	_, joining := l.Join(t.Context())
	for _, err := range []error{joining, run.Begin(t.Context(), new(NewAttempt()), nextSerial)} {
		if !problem.Is(err, CodeBehind) || !strings.Contains(err.Error(), "serial SN3") {
			t.Fatalf("got %v, want %s", err, CodeBehind)
		}
	}
	_, err = l.AcceptRestored(t.Context(), "engineer")
	check(t, err)
	if got := begin(t, run, "").Values["serial"]; got != "SN4" {
		t.Errorf("the next unit got %s", got)
	}
}

func TestFileIsWholeAfterEachCommit(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "line.db")
	ledgertest.LoadSample(t, 1, path) // which has a write-ahead log
	_, run := join(t, path)
	// An export that is stuck on its output neither holds up the station nor keeps commits out of the file.
	check(t, openToRead(t, path).Attempts(t.Context(), Filter{Last: 1}, func(Attempt) error {
		for range 2 {
			serial := begin(t, run, "").Values["serial"]
			if got := list(t, openToRead(t, copyFile(t, path, filepath.Join(t.TempDir(), "copy.db"))), Filter{Find: serial}); len(got) != 1 {
				t.Errorf("the copy has %d attempts with %s", len(got), serial)
			}
		}
		return nil
	}))
}

func TestOlderCopyIsNoticed(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "line.db")
	ledgertest.LoadSample(t, 1, path)
	beforeUpgrade := copyFile(t, path, path+".v1")
	l, run := join(t, path)
	older := copyFile(t, path, path+".v2")
	begin(t, run, "")
	copyFile(t, older, path)
	if err := run.Begin(t.Context(), new(NewAttempt()), nextSerial); !problem.Is(err, CodeBehind) {
		t.Errorf("copied over a running station's ledger: %v", err)
	}
	run.Leave()
	check(t, l.Close())
	if _, err := openToRead(t, copyFile(t, beforeUpgrade, path)).Join(t.Context()); !problem.Is(err, CodeBehind) {
		t.Errorf("from before the upgrade: %v", err)
	}
	check(t, os.WriteFile(path+"-mark", []byte("{"), 0o644))
	if _, err := openToRead(t, path).Join(t.Context()); err == nil || !strings.Contains(err.Error(), "mark") {
		t.Errorf("with a damaged mark: %v", err)
	}
}

func TestMovedLedgersNumbersAreNotRepeated(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		series                    string
		wasSimulated, isSimulated bool
		number                    int64
		isRefused                 bool
	}{
		"the same number":          {series: "SN{n}", number: 1, isRefused: true},
		"a later start":            {series: "SN{n}", number: 2},
		"a ledger for each day":    {series: "SN{ddd}-{n}", number: 1},
		"after a simulated trial":  {series: "SN{n}", number: 1, wasSimulated: true},
		"before a simulated trial": {series: "SN{n}", number: 1, isSimulated: true},
	} {
		path := filepath.Join(t.TempDir(), "line.db")
		give := func(run *Run, number int64, isSimulated bool) error {
			attempt := NewAttempt()
			attempt.Simulated = isSimulated
			return run.Begin(t.Context(), &attempt, func(pool *Pool) error {
				return pool.Give(Holding{Name: "serial", Value: "SN", Counted: Counted{Series: c.series, Number: number, First: number}})
			})
		}
		former, run := join(t, path)
		check(t, give(run, 1, c.wasSimulated))
		check(t, former.Close())
		check(t, os.Rename(path, path+".moved"))
		l, run := join(t, path)
		if l.CheckReplacesNone() == nil {
			t.Errorf("%s: there is no warning", name)
		}
		err := give(run, c.number, c.isSimulated)
		if recorded := len(list(t, l, Filter{})); problem.Is(err, CodeBehind) != c.isRefused || (recorded == 0) != c.isRefused {
			t.Errorf("%s: got %v and %d attempts", name, err, recorded)
		}
	}
}

func TestUpgradeNamesTheOlderStationInItsWay(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "line.db")
	ledgertest.LoadSample(t, 1, path)
	old, _, err := connect(t.Context(), path, Options{}, 1)
	check(t, err)
	defer old.Close()
	_, err = old.db.Exec(`PRAGMA journal_mode = WAL`)
	check(t, err)
	withdraw, err := old.engine.announce(t.Context(), 1)
	check(t, err)
	defer withdraw()
	if _, err := Open(t.Context(), path, Options{Create: true, Patience: time.Millisecond}); err == nil || !strings.Contains(err.Error(), "older fwpkg") {
		t.Errorf("got %v", err)
	}
}
