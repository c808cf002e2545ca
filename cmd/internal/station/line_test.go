package station

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/ledgertest"
	"github.com/fwpkg/fwpkg/internal/testenv/stationtest"
)

// These tests run the real command, with the real drivers.

func attemptsIn(t testing.TB, location string, filter ledger.Filter) (all []ledger.Attempt) {
	t.Helper()
	records, err := ledger.Open(t.Context(), location, ledger.Options{})
	check(t, err)
	defer records.Close()
	check(t, records.Attempts(t.Context(), filter, func(a ledger.Attempt) error { all = append(all, a); return nil }))
	return all
}

// flatOut is a station on blinky whose simulated units follow each other without a pause.
func flatOut(t testing.TB, more ...string) []string {
	return append([]string{stationtest.Blinky(t), "--serial", "SN{n:06}", "--settle", "0", "--port", "sim"}, more...)
}

// checkRecords returns the chip ID that each serial was given to, empty if none was read.
func checkRecords(t *testing.T, attempts []ledger.Attempt) (holders map[string]string, tally ledger.Tally) {
	holders = map[string]string{}
	for _, a := range attempts {
		tally.Count(a)
		serial := a.Values["serial"]
		if earlier, isRepeat := holders[serial]; isRepeat && serial != "" && (earlier == "" || earlier != a.ChipID()) {
			t.Errorf("%s was given to %q and to %q", serial, earlier, a.ChipID())
		}
		holders[serial] = a.ChipID()
	}
	return holders, tally
}

func TestFourStationsShareSerialsAcrossARestart(t *testing.T) {
	t.Parallel()
	server := ledgertest.Start(t)
	location, total := server.NewDatabase(t), stationtest.Size(10_000, 300)
	var lines []*stationtest.Process
	for i := range 4 {
		args := flatOut(t, "--port", "sim", "--no-page", "--ledger", location, "--end", fmt.Sprint(total), "--station", fmt.Sprint("line-", i))
		lines = append(lines, stationtest.Start(t, t.TempDir(), args...))
	}
	passed := func() (serials []string) {
		for _, line := range lines {
			serials = append(serials, line.Passed()...)
		}
		return serials
	}
	for _, line := range lines {
		line.AwaitReady()
	}
	lines[0].Await("a third of the units", func() bool { return len(passed()) >= total/3 })
	server.Crash()
	before := len(passed())
	server.Resume(t)
	for _, line := range lines {
		if code := line.ExitCode(); code != 1 || !strings.Contains(line.Said(), "used up") || strings.Contains(line.Said(), ledgertest.Password) {
			t.Errorf("exit status %d after:\n%s", code, line.Said())
		}
	}
	reported := passed()
	slices.Sort(reported)
	holders, tally := checkRecords(t, attemptsIn(t, location, ledger.Filter{Outcome: ledger.Pass}))
	t.Logf("%d units before the restart, %d in all", before, len(reported))
	if distinct := len(slices.Compact(slices.Clone(reported))); distinct != total || len(reported) != total || tally.Passed != total || len(holders) != total {
		t.Errorf("%d passes with %d serials, and the ledger has %d with %d; want %d of each", len(reported), distinct, tally.Passed, len(holders), total)
	}
}

func TestHungAndUnpluggedSlotsDelayNoOther(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	line := stationtest.Start(t, folder, flatOut(t, "--ledger", "line.db", "--no-page",
		"--slot", "stuck=sim,pause", "--slot", "gone=sim:gone.chip,unplug", "--slot", "absent="+filepath.Join(folder, "no-such-port"))...)
	outcomesOf := func(slot string) (outcomes string) {
		for _, a := range attemptsIn(t, filepath.Join(folder, "line.db"), ledger.Filter{Slot: slot}) {
			outcomes += string(a.Outcome)
		}
		return outcomes
	}
	line.AwaitReady()
	line.Await("the faults", func() bool { return outcomesOf("stuck") == "running" && outcomesOf("gone") == "fail" })
	line.Await("a word on the absent port", func() bool { return strings.Contains(line.Said(), "slot absent is waiting: there is no port") })
	goal := len(line.Passed()) + 50
	line.Await("50 more units", func() bool { return len(line.Passed()) >= goal })
	if got := outcomesOf("stuck") + " " + outcomesOf("gone") + " " + outcomesOf("absent"); got != "running fail " {
		t.Errorf("the faulty slots have %q", got)
	}
}

func TestMemoryIsFlat(t *testing.T) {
	t.Parallel()
	testenv.Linux(t)
	total := stationtest.Size(10_000, 500)
	line := stationtest.Start(t, t.TempDir(), flatOut(t, "--port", "sim", "--ledger", "line.db", "--listen", "0")...)
	resident := regexp.MustCompile(`RssAnon:\s*(\d+) kB`)
	// The collector makes memory rise and fall, so the medians of two stretches are compared.
	medianKiB := func(from, to int) int {
		var samples []int
		line.Await("units", func() bool { return len(line.Passed()) >= from })
		line.Await("units", func() bool {
			status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", line.Process.Pid))
			check(t, err)
			sample, _ := strconv.Atoi(string(resident.FindSubmatch(status)[1]))
			samples = append(samples, sample)
			return len(line.Passed()) >= to
		})
		slices.Sort(samples)
		return samples[len(samples)/2]
	}
	early, late := medianKiB(total*2/10, total*3/10), medianKiB(total*9/10, total)
	t.Logf("%d KiB after %d units, %d KiB after %d", early, total*3/10, late, total)
	if allowedKiB := 4 << 10; late > early+allowedKiB {
		t.Errorf("memory grew from %d KiB to %d KiB", early, late)
	}
}

func TestStationsShareAnOrder(t *testing.T) {
	t.Parallel()
	const quantity = 40
	folder := t.TempDir()
	start := func(name string, quantity int) *stationtest.Process {
		return stationtest.Start(t, folder, flatOut(t, "--port", "sim", "--port", "sim,stuck-bit", "--no-page", "--ledger", "line.db",
			"--station", name, "--order", "PO-1", "--quantity", fmt.Sprint(quantity))...)
	}
	if early := start("early", quantity/4); early.ExitCode() != 0 {
		t.Fatal(early.Said())
	}
	for _, line := range []*stationtest.Process{start("one", quantity), start("two", quantity), start("three", quantity)} {
		// One that starts late finds the order complete.
		if line.ExitCode() != 0 && !strings.Contains(line.Said(), "order PO-1 is complete") {
			t.Error(line.Said())
		}
	}
	if _, tally := checkRecords(t, attemptsIn(t, filepath.Join(folder, "line.db"), ledger.Filter{})); tally.Passed != quantity || tally.Interrupted > 0 {
		t.Errorf("the ledger has %+v", tally)
	}
}
