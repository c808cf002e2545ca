package station

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/station/supply"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

func TestUnitLeftInTheFixtureIsNotFlashedAgain(t *testing.T) {
	for name, unit := range map[string]board{"with an ID": {id: "AA"}, "known by its serial": {}, "unrecognisable": {isUnreadable: true}} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(b *bench) {
				onUSB, onSerial := unit, unit
				onSerial.id = strings.ReplaceAll(unit.id, "A", "B")
				says := strings.NewReplacer()
				if unit.isUnreadable {
					says = strings.NewReplacer("passed", "written")
				}
				b.start()
				b.after(time.Minute, "waiting, waiting")
				b.a.put(&onUSB)
				b.after(time.Second, "working S1, waiting")
				b.b.put(&onSerial)
				b.after(time.Minute, says.Replace("passed S1, passed S2"))

				b.a.put(nil) // it restarts, and comes back in its bootloader
				time.Sleep(time.Second)
				b.a.put(&onUSB)
				b.after(time.Minute, says.Replace("passed S1, passed S2"))

				b.a.put(nil)
				b.b.put(nil)
				b.after(time.Minute, says.Replace("waiting since S1 passed, waiting since S2 passed"))
				b.a.put(&board{isUnreadable: unit.isUnreadable})
				time.Sleep(time.Second)
				b.b.put(&board{isUnreadable: unit.isUnreadable})
				b.after(time.Minute, says.Replace("passed S3, passed S4"))
				b.recorded("A:S1:pass B:S2:pass A:S3:pass B:S4:pass")
			})
		})
	}
}

// A dead board is as good as none, so no verdict may outstay its unit.
func TestVerdictGoesWithItsUnit(t *testing.T) {
	onBench(t, func(b *bench) {
		good, bad := &board{id: "AA", hidesWhenStarted: true}, &board{failure: problem.Refused("verify", "bad bit")}
		b.a.put(good)
		b.start()
		time.Sleep(time.Second)
		b.b.put(bad)
		b.after(time.Hour, "passed S1, failed S2 verify")
		b.a.put(nil)
		b.b.put(nil)
		b.after(askInterval, "waiting since S1 passed, waiting since S2 failed")
		b.a.put(&board{refusal: problem.Failed("no-answer", "half dead")}) // too soon to count as another
		b.after(time.Minute, "waiting since S1 passed, waiting since S2 failed")
		b.a.put(nil)
		time.Sleep(time.Minute)
		b.a.put(good)
		b.b.put(&board{failure: problem.Failed("disconnected", "contact was lost")})
		b.after(time.Minute, "passed S1, failed S3 disconnected")
		b.b.put(nil) // as far as the slot can tell, and so the operator must be told of it
		b.after(time.Minute, "passed S1, failed S3 disconnected")
		b.recorded("A:S1:pass B:S2:fail B:S3:fail")
	})
}

func TestBoardThatAwaitsItsKeyDoesNotWearTheLastVerdict(t *testing.T) {
	onBench(t, func(b *bench) {
		b.setup.Trigger = OnKey
		b.a.put(&board{hidesWhenStarted: true})
		b.start()
		b.enter("A", "")
		b.after(time.Minute, "passed S1, waiting")
		b.a.put(&board{})
		b.after(time.Second, "waiting since S1 passed, waiting")
	})
}

func TestUnitThatFailedElsewhereDoesNotGetItsPassBack(t *testing.T) {
	onBench(t, func(b *bench) {
		unit := &board{id: "AA"}
		b.a.put(unit)
		b.start()
		b.after(time.Minute, "passed S1, waiting")
		b.a.put(nil)
		b.b.put(&board{id: "AA", failure: problem.Refused("verify", "bad bit")})
		b.after(time.Minute, "waiting since S1 passed, failed S1 verify")
		b.b.put(nil)
		b.a.put(unit)
		b.after(2*time.Second, "working S1, waiting since S1 failed")
		time.Sleep(time.Minute)
		b.recorded("A:S1:pass B:S1:fail A:S1:pass")
	})
}

func TestSwapTooQuickToSeeIsNoticed(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		for i, next := range []*board{{id: "AA"}, {id: "BB"}, {}, {}} {
			b.b.put(next)
			b.after(time.Minute, "waiting, passed S"+string(rune('1'+i)))
		}
		b.b.put(&board{refusal: problem.Refused("wrong-chip", "another chip")})
		b.after(time.Minute, "waiting, failed wrong-chip")
		b.recorded("B:S1:pass B:S2:pass B:S3:pass B:S4:pass B::fail")
	})
}

func TestBoardWhosePortRestartsIsLeftInPeace(t *testing.T) {
	onBench(t, func(b *bench) {
		unit := &board{restarts: true}
		b.a.put(unit)
		b.start()
		b.after(time.Hour, "passed S1, waiting")
		if unit.flashes != 1 || unit.talks != 2 {
			b.Errorf("flashed %d times in %d conversations, want once and one more look", unit.flashes, unit.talks)
		}
	})
}

func TestUnitThatLocksItselfKeepsItsPass(t *testing.T) {
	onBench(t, func(b *bench) {
		b.b.put(&board{id: "AA"})
		b.start()
		b.after(time.Minute, "waiting, passed S1")
		for _, locked := range []*board{{isUnreadable: true}, {refusal: problem.Refused("read-protected", "locked")}} {
			b.b.put(locked)
			b.after(time.Minute, "waiting, passed S1")
		}
		b.recorded("B:S1:pass")
	})
}

func TestRestartLeavesPassedUnitsAlone(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		b.a.put(&board{})
		time.Sleep(time.Second)
		b.b.put(&board{id: "BB"})
		b.after(time.Minute, "passed S1, passed S2")
		check(b.T, b.stop())
		b.start()
		b.after(time.Minute, "passed S1, passed S2")
		check(b.T, b.stop())
		b.a.put(&board{})
		b.b.put(nil)
		b.start()
		b.after(time.Minute, "passed S3, waiting")
		b.recorded("A:S1:pass B:S2:pass A:S3:pass")
	})
}

func TestFailedUnitIsRetriedOnlyWhenSeatedAgain(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		known, nameless := &board{id: "AA", failure: problem.Refused("verify", "bad bit")}, &board{failure: problem.Refused("verify", "bad bit")}
		b.a.put(known)
		time.Sleep(time.Second)
		b.b.put(nameless)
		b.after(time.Minute, "failed S1 verify, failed S2 verify")
		b.a.put(nil)
		b.b.put(nil)
		time.Sleep(time.Minute)
		b.a.put(&board{id: "AA"})
		time.Sleep(time.Second)
		b.b.put(&board{values: map[string]string{"serial": "S2"}})
		b.after(time.Minute, "passed S1, passed S3")
		b.recorded("A:S1:fail B:S2:fail A:S1:pass B:S3:pass")
	})
}

func TestUnusablePortIsShownAndNotCounted(t *testing.T) {
	onBench(t, func(b *bench) {
		b.b.put(&board{refusal: problem.Failed("port-busy", "the port is busy")})
		b.a.put(&board{refusal: problem.Failed("no-answer", "a dead board")})
		b.start()
		b.after(time.Minute, "failed no-answer, waiting")
		if note := b.View().Slots[1].Note; note != "the port is busy" {
			b.Errorf("the note is %q", note)
		}
		b.recorded("A::fail")
	})
}

func TestHungSlotDelaysNoOther(t *testing.T) {
	onBench(t, func(b *bench) {
		b.a.put(&board{hangs: true})
		b.start()
		b.after(time.Second, "working S1, waiting")
		for _, serial := range []string{"S2", "S3", "S4"} {
			b.b.put(&board{})
			b.after(askInterval+flashTime, "working S1, passed "+serial)
		}
		b.after(DefaultTimeout, "failed S1 timeout, passed S4")
	})
}

func TestKeys(t *testing.T) {
	onBench(t, func(b *bench) {
		b.setup.Trigger = OnKey
		unit := &board{id: "AA"}
		b.a.put(unit)
		b.start()
		b.after(time.Minute, "waiting, waiting")
		b.enter("", "")
		b.after(time.Second, "working S1, failed no-answer")
		b.enter("A", "slot-busy")
		b.enter("C", "unknown-slot")
		b.after(time.Minute, "passed S1, failed no-answer")
		b.b.put(&board{})
		b.enter("", "")
		b.after(time.Minute, "passed S1, passed S2")
		b.enter(" a ", "")
		b.after(time.Minute, "passed S1, passed S2")
		if unit.flashes != 2 {
			b.Errorf("flashed %d times, want once by Enter and once by name", unit.flashes)
		}
	})
}

func TestScans(t *testing.T) {
	onBench(t, func(b *bench) {
		b.setup.Trigger, b.settings = OnScan, counter("{label}")
		b.settings.Label = "L[0-9]"
		b.b.put(&board{})
		b.start()
		b.enter("junk", "bad-label")
		b.enter("L1", "")
		b.enter("L1", "label-in-use")
		b.after(time.Second, "working L1, waiting")
		b.a.put(&board{}) // its port appears after the scan
		time.Sleep(time.Second)
		b.enter("L2", "")
		b.enter("L3", "slot-busy")
		b.after(time.Minute, "passed L1, passed L2")

		b.enter("L3", "") // before the board was changed
		b.after(time.Minute, "passed L1, passed L2")
		b.a.put(&board{})
		b.enter("A", "")
		b.enter("L2", "")
		b.after(time.Minute, "failed L2 value-taken, passed L2")
		b.recorded("A:L1:pass B:L2:pass A::fail")
	})
}

func TestExhaustionStopsAfterTheUnitsInWork(t *testing.T) {
	onBench(t, func(b *bench) {
		b.settings.Patterns["serial"] = supply.Pattern{Text: "S{n}", End: new(int64(1))}
		b.a.put(&board{})
		b.start()
		time.Sleep(time.Second)
		b.b.put(&board{})
		b.after(time.Minute, "passed S1, waiting")
		b.recorded("A:S1:pass") // the second board is not to blame
		b.enter("A", "stopped")
		if err := b.stop(); !problem.Is(err, supply.CodeExhausted) || b.View().Left != 0 {
			b.Errorf("got %v with %d left", err, b.View().Left)
		}
	})
}

func TestStoppingRecordsTheUnitInWork(t *testing.T) {
	onBench(t, func(b *bench) {
		b.a.put(&board{})
		b.start()
		b.after(time.Second, "working S1, waiting")
		if err := b.stop(); problem.From(err).Status() != problem.StatusInterrupted {
			b.Errorf("got %v", err)
		}
		b.recorded("A:S1:interrupted")
	})
}

func TestOneIDInTwoSlots(t *testing.T) {
	for want, isIgnored := range map[string]bool{"passed S1, failed AA duplicate-chip-id": false, "passed S1, passed S2": true} {
		t.Run(want, func(t *testing.T) {
			onBench(t, func(b *bench) {
				b.setup.IgnoreChipIDs = isIgnored
				b.a.put(&board{id: "AA"})
				b.start()
				time.Sleep(time.Second)
				b.b.put(&board{id: "AA"})
				b.after(time.Minute, want)
			})
		})
	}
}

func TestCloneThatComesLaterIsWarnedOf(t *testing.T) {
	onBench(t, func(b *bench) {
		b.b.put(&board{id: "AA"})
		b.start()
		b.after(time.Minute, "waiting, passed S1")
		b.enter("B", "") // the same chip again is no cause for alarm
		time.Sleep(time.Minute)
		b.b.put(&board{id: "AA"})
		b.after(time.Minute, "waiting, passed S1")
		if recent := b.View().Recent; len(recent) != 3 || len(recent[1].Warnings) != 0 || !strings.Contains(strings.Join(recent[0].Warnings, ""), "clone") {
			b.Errorf("want a warning for the last of three alone: %+v", recent)
		}
	})
}

func TestNoUnitPassesWithoutTheLedger(t *testing.T) {
	testenv.Linux(t) // elsewhere an open file cannot be moved
	onBench(t, func(b *bench) {
		b.a.put(&board{})
		b.start()
		b.after(time.Second, "working S1, waiting")
		path := b.setup.Ledger.Name()
		check(b.T, os.Rename(path, path+".away"))
		late := &board{}
		b.b.put(late)
		b.after(time.Minute, "failed S1 ledger-unavailable, failed ledger-unavailable")
		if late.flashes != 0 {
			b.Error("a board was written to without a record")
		}
		check(b.T, os.Rename(path+".away", path))
		b.enter("B", "")
		b.after(time.Minute, "failed S1 ledger-unavailable, passed S2")
		b.recorded("A:S1:fail B::fail B:S2:pass")
	})
}
