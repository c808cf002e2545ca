package station

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/stationtest"
	"github.com/fwpkg/fwpkg/region"
)

var killCount = flag.Int("kills", stationtest.Size(50, 10), "kill the station this `many` times")

const (
	// Each command marks that it has been reached. The token tells which attempt it was made for.
	provisionLine = `echo >> "$FWPKG_SLOT.provision"; sleep 0.05; printf '{"token": "%s"}' "$FWPKG_ATTEMPT"`
	// The test fails each serial number that ends in 7, and says which chip it saw.
	testLine = `sleep 0.05; printf '{"port": "%s"}' "$FWPKG_PORT"; echo >> "$FWPKG_SLOT.test"; test "${FWPKG_UNIT_SERIAL%7}" = "$FWPKG_UNIT_SERIAL"`

	killSlots = 4
	// Where killProduct has its fields, behind a word of firmware.
	programAt, serialAt, tokenAt = 0x08000000, 0x08000004, 0x0800000C
	serialSize, tokenSize        = 8, 36
	killProduct                  = `{
	"id": "app", "name": "App", "description": "Test", "version": "1.0.0", "variant": "release", "board": "stm32f103x8",
	"artifacts": [{"file": "app.hex", "empty": true,
		"regions": {"v": {"start": "0x08000000", "length": 4}, "serial": {"start": "0x08000004", "length": 8}, "token": {"start": "0x0800000C", "length": 40}},
		"traceability": {
			"v": {"format": "string", "value": "APP", "region": "v"},
			"serial": {"format": "string", "value": "${unit.serial}", "region": "serial"},
			"token": {"format": "string", "value": "${unit.token}", "region": "token"}}}]}`
)

// killedLine is a folder with chips that outlive the stations which are killed over them.
type killedLine struct {
	*testing.T
	folder string
	random *rand.Rand
	chips  int
	// reported are the serial numbers that any station has printed a PASS for.
	reported []string
}

func TestKilledStationRepeatsAndLosesNothing(t *testing.T) {
	t.Parallel()
	testenv.Linux(t) // the commands are written for its shell
	const seed = 6
	l := &killedLine{T: t, folder: t.TempDir(), random: rand.New(rand.NewPCG(seed, seed)), chips: killSlots}
	check(t, os.WriteFile(filepath.Join(l.folder, "fwpkg.json"), []byte(killProduct), 0o644))
	for kill := range *killCount {
		l.runAndKill(kill)
	}
	attempts := attemptsIn(t, filepath.Join(l.folder, "line.db"), ledger.Filter{})
	holders, tally := checkRecords(t, attempts)
	endings := l.checkAttempts(attempts)
	withValue, locked := l.checkChips(attempts, holders)
	t.Logf("%d kills: %+v\nendings: %v\n%d of %d chips hold a value, and %d are locked", *killCount, tally, endings, withValue, l.chips, locked)
	if tally.Running > 0 || tally.Interrupted == 0 || withValue == 0 || locked == 0 {
		t.Error("an attempt is still running, or the kills missed what they are aimed at")
	}
}

// arguments put a new chip in slot A. The others are new or come back, often in another slot.
func (l *killedLine) arguments(isLast bool) []string {
	args := []string{
		"--serial", "S{n:06}", "--settle", "0", "--ledger", "line.db", "--no-page", "--baud", "921600", "--order", "kills",
		"--provision", provisionLine, "--test", testLine, "--port", "sim", "--slot", "stuck=sim,pause",
	}
	l.chips += 1 + l.random.IntN(2)
	picks := append([]int{-1}, l.random.Perm(killSlots)[:killSlots-1]...)
	for slot, pick := range picks {
		args = append(args, "--slot", fmt.Sprintf("%c=sim:%d.chip,paced", 'A'+slot, l.chips-2-pick))
	}
	if l.random.IntN(3) == 0 {
		args = append(args, "--ignore-chip-ids")
	}
	if l.random.IntN(4) != 0 || isLast {
		args = append(args, "--lock")
	}
	return args
}

// runAndKill aims by what slot A has reached, so that a slow machine is hit in the same places.
func (l *killedLine) runAndKill(kill int) {
	isLast := kill == *killCount-1
	mark := filepath.Join(l.folder, []string{"A.provision", "A.test"}[kill%2])
	check(l, os.RemoveAll(mark))
	line := stationtest.Start(l, l.folder, l.arguments(isLast)...)
	window := 500 * time.Millisecond // a little more than from one mark to the next, or to the verdict
	switch kill % 10 {
	case 0:
		window = 60 * time.Millisecond // the opening of the ledger
	case 2:
		line.AwaitReady()
	default:
		line.Await("slot A", func() bool { _, err := os.Stat(mark); return err == nil })
	}
	time.Sleep(time.Duration(l.random.Int64N(int64(window))))
	if isLast {
		l.awaitAllKinds(line)
	}
	line.Kill()
	if line.ProcessState.Exited() {
		l.Fatalf("start %d ended by itself:\n%s", kill, line.Said())
	}
	l.reported = append(l.reported, line.Passed()...)
}

func (l *killedLine) awaitAllKinds(line *stationtest.Process) {
	line.AwaitReady()
	newest := func(slot string) ledger.Outcome {
		for _, a := range attemptsIn(l, filepath.Join(l.folder, "line.db"), ledger.Filter{Slot: slot, Last: 1}) {
			return a.Outcome
		}
		return ""
	}
	line.Await("an attempt that reads as running", func() bool { return newest("stuck") == ledger.Running })
	line.Await("a verdict", func() bool { return newest("A") == ledger.Pass || newest("A") == ledger.Fail })
}

// checkAttempts counts how far the attempts got.
func (l *killedLine) checkAttempts(attempts []ledger.Attempt) (endings map[string]int) {
	endings = map[string]int{}
	passed, serialOf := map[string]bool{}, map[string]string{}
	for _, a := range attempts {
		serial, token, ending := a.Values["serial"], a.Values["token"], strings.TrimSpace(string(a.Outcome)+" "+a.Code)
		if other := serialOf[token]; token != "" && other != "" && other != serial {
			l.Errorf("the token %s went to %s and to %s", token, other, serial)
		}
		serialOf[token], passed[serial] = serial, passed[serial] || a.Outcome == ledger.Pass
		switch {
		case a.Outcome == ledger.Pass && (token == "" || len(a.Measurements) == 0 || strings.HasSuffix(serial, "7")):
			l.Errorf("a pass without all its steps: %+v", a)
		case a.Outcome == ledger.Fail && a.Code != codeTestFailed && a.Code != "read-protected":
			l.Errorf("a kill made a unit fail: %+v", a)
		case a.Outcome == ledger.Interrupted && token == "":
			ending += " before its token"
		}
		endings[ending]++
	}
	for _, serial := range l.reported {
		if !passed[serial] {
			l.Errorf("%s was reported as passed, and the ledger does not say so", serial)
		}
	}
	return endings
}

// checkChips looks into the chips as a debug probe would.
func (l *killedLine) checkChips(attempts []ledger.Attempt, holders map[string]string) (withValue, locked int) {
	bySerial, seen := map[string][]ledger.Attempt{}, map[string]string{}
	for _, a := range attempts {
		bySerial[a.Values["serial"]] = append(bySerial[a.Values["serial"]], a)
	}
	files, _ := filepath.Glob(filepath.Join(l.folder, "*.chip"))
	for _, file := range files {
		var program, serial, token, id string
		probe(l.T, file, func(chip *sim.Chip) {
			text := func(at, size uint64) string {
				return strings.TrimRight(string(chip.Peek(region.Flash, region.Span(at, size))), "\x00")
			}
			program, serial, token, id = text(programAt, 4), text(serialAt, serialSize), text(tokenAt, tokenSize), chip.UniqueID()
		})
		state, err := os.ReadFile(file)
		check(l, err)
		isLocked, port := bytes.Contains(state, []byte(`"protected":true`)), "sim:"+filepath.Base(file)+","
		if !isLocked && strings.Contains(serial+token, "\xFF") {
			continue // blank, or killed while it was written
		}
		if withValue++; seen[serial] != "" {
			l.Errorf("%s is on %s and on %s", serial, seen[serial], file)
		}
		seen[serial] = file
		own := slices.DeleteFunc(bySerial[serial], func(a ledger.Attempt) bool { return a.Values["token"] != token })
		if len(own) == 0 || holders[serial] != "" && holders[serial] != id {
			l.Errorf("%s holds %q and %q, and the ledger gives the serial to %q", file, serial, token, holders[serial])
		}
		// A chip is locked only after its own test has passed, and the ledger tells of it.
		tested := slices.DeleteFunc(own, func(a ledger.Attempt) bool { return !bytes.Contains(a.Measurements, []byte(port)) })
		isProved := slices.ContainsFunc(tested, func(a ledger.Attempt) bool { return a.Locked })
		isBegun := slices.ContainsFunc(tested, func(a ledger.Attempt) bool { return a.Code == codeLocking })
		if isProved && !isLocked || isLocked && (!isProved && !isBegun || program != "APP" || strings.HasSuffix(serial, "7")) {
			l.Errorf("%s holds %q (locked: %v), and the ledger has %+v", file, serial, isLocked, tested)
		}
		if isLocked {
			locked++
		}
	}
	return withValue, locked
}
