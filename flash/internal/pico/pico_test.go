package pico_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv/usbrig"
	"github.com/fwpkg/fwpkg/region"
)

const (
	start    = 0x10000000
	kib, mib = 1 << 10, 1 << 20
)

var noise = conformance.Noise

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// bench is a simulated chip that lasts from one flash to the next.
type bench struct {
	*testing.T
	board, state string
}

func newBench(t *testing.T, board string) bench {
	return bench{t, board, t.TempDir()}
}

func onBothChips(t *testing.T, test func(b bench)) {
	t.Parallel()
	for _, board := range []string{"rp2040", "rp2350"} {
		t.Run(board, func(t *testing.T) { test(newBench(t, board)) })
	}
}

func (b bench) program(seed byte, size int) []byte {
	return usbrig.PicoProgram(b.board, noise(seed, size))
}

func (b bench) withChip(use func(*sim.Chip)) {
	chip := must(sim.New(must(boards.Find(b.board)), sim.Options{StateFile: filepath.Join(b.state, "chip")}))
	defer chip.Close()
	use(chip)
}

func (b bench) poke(offset uint64, data []byte) {
	b.withChip(func(chip *sim.Chip) {
		if err := chip.Poke(region.Flash, start+offset, data); err != nil {
			b.Fatal(err)
		}
	})
}

func (b bench) content() (all []byte) {
	b.withChip(func(chip *sim.Chip) { all = chip.Peek(region.Flash, chip.Board().Flash.Range()) })
	return all
}

type outcome struct {
	flash.Result
	chip  flash.Chip
	stats sim.Stats
	// said has the notes and all warnings.
	said string
	err  error
}

// flash fails the test at any violation.
func (b bench) flash(faults string, content flash.Content) (o outcome) {
	b.Helper()
	board := must(boards.Find(b.board))
	connection := must(connect.Open(b.Context(), "sim:"+filepath.Join(b.state, "chip")+","+faults, board, connect.Options{}))
	defer func() {
		if o.stats = connection.Sim.Stats(); len(o.stats.Violations) > 0 {
			b.Errorf("%s: the chip saw %q", faults, o.stats.Violations)
		}
	}()
	session, err := flash.Open(b.Context(), connection, flash.Options{Board: board, StateFolder: b.state})
	if err != nil {
		return outcome{err: err}
	}
	defer session.Close()
	o.chip, content.Space = session.Chip(), region.Flash
	plan, err := session.Plan(b.Context(), flash.Request{Contents: []flash.Content{content}})
	if o.err = err; err == nil {
		o.Result, o.err = session.Execute(b.Context(), plan)
		o.said = strings.Join(slices.Concat(o.chip.Notes, plan.Warnings, o.Warnings), "\n")
	}
	return o
}

func at(offset uint64, data []byte) flash.Content {
	return flash.Content{Image: conformance.Image(start+offset, data)}
}

func (b bench) succeeds(faults string, program []byte) outcome {
	b.Helper()
	o := b.flash(faults, at(0, program))
	if o.err != nil || !o.Verified || !o.Started || !bytes.HasPrefix(b.content(), program) {
		b.Errorf("%s: %+v", faults, o)
	}
	return o
}

// refuses also wants every byte of the chip as it was.
func (b bench) refuses(faults string, content flash.Content, code, words string) {
	b.Helper()
	before := b.content()
	o := b.flash(faults, content)
	if !problem.Is(o.err, code) || !strings.Contains(o.err.Error(), words) || !bytes.Equal(b.content(), before) {
		b.Errorf("%s: got %v, want %s with %q; unchanged: %v", faults, o.err, code, words, bytes.Equal(b.content(), before))
	}
}

func TestFaultsThatAreRecoveredFrom(t *testing.T) {
	onBothChips(t, func(b bench) {
		for seed, faults := range []string{"", "start-error", "bus-reset", "bus-reset=3", "bitflip", "slow-udev", "run-time", "run-time,slow-udev=900"} {
			o := b.succeeds(faults, b.program(byte(seed), 20001))
			if restarted := o.chip.ProgramUSB != (boards.USBID{}); restarted != strings.Contains(faults, "run-time") || (o.said != "") != (faults == "bitflip") {
				b.Errorf("%s: %+v", faults, o)
			}
		}
	})
}

func TestFaultsThatAreErrors(t *testing.T) {
	onBothChips(t, func(b bench) {
		b.refuses("write-protected", at(0, b.program(0, 20001)), "verify-failed", "did not take a page")
		b.succeeds("", b.program(1, 20001))
		seed := byte(1)
		for faults, code := range map[string]string{
			"silent": "no-port", "crashed": "no-answer", "hang=2": "no-answer", "unplug=2": "disconnected",
			"stuck-bit": "verify-failed",
		} {
			seed++
			if o := b.flash(faults, at(0, b.program(seed, 20001))); !problem.Is(o.err, code) || o.Verified || o.Started {
				b.Errorf("%s: got %v, want %s", faults, o.err, code)
			}
		}
		if o := b.flash("no-reboot", at(0, b.program(1, 20001))); o.err != nil || !o.Verified || o.Started || !strings.Contains(o.said, "still there") {
			b.Errorf("%+v", o)
		}
	})
}

func TestOnlyTheRP2350HasAUniqueID(t *testing.T) {
	onBothChips(t, func(b bench) {
		var want string
		if b.board == "rp2350" {
			b.withChip(func(chip *sim.Chip) { want = chip.UniqueID()[:16] })
		}
		if got := b.succeeds("", b.program(1, 600)).chip.UniqueID; got != want {
			b.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestAnUpdateThatIsCutShortLeadsBackToTheROM(t *testing.T) {
	onBothChips(t, func(b bench) {
		program := b.program(1, 40*kib)
		b.succeeds("", program)
		program[30*kib] ^= 1
		if o := b.flash("unplug=1", at(0, program)); o.State != flash.Incomplete || bytes.Count(b.content()[:4*kib], []byte{0xFF}) != 4*kib {
			b.Errorf("the old start is still there after %v", o.err)
		}
	})
}

func TestSizeIsFoundByReadingAlone(t *testing.T) {
	onBothChips(t, func(b bench) {
		if memory := b.succeeds("", b.program(1, 600)).chip.Memories[0]; !memory.SizeUnknown {
			b.Errorf("a blank flash is said to have %s", memory.Range)
		}
		for faults, want := range map[string]uint64{"": 2 * mib, "small-flash=131072": 128 * kib} {
			if o := b.succeeds(faults, b.program(1, 600)); o.chip.Memories[0].SizeUnknown || o.chip.Memories[0].Len() != want || o.stats.BytesWritten > 0 {
				b.Errorf("%s: %+v", faults, o)
			}
		}
	})
}

func TestFlashThatTheROMKeepsClosed(t *testing.T) {
	t.Parallel()
	b := newBench(t, "rp2350")
	b.refuses("otp-size=65536", at(0, b.program(1, 64*kib+1)), "image-too-large", "64 KiB")
	b.refuses("not-permitted=65536", at(64*kib, []byte("data")), "picoboot-refused", "not permitted")
	for seed, faults := range []string{"otp-size=65536", "otp-size=65536", "not-permitted=65536"} {
		if o := b.succeeds(faults, b.program(byte(seed), 64*kib)); o.chip.Memories[0].Len() != 64*kib {
			t.Errorf("%s: the flash is %s", faults, o.chip.Memories[0].Range)
		}
	}
}

func TestAnImageThatWouldWrapIsRefused(t *testing.T) {
	t.Parallel()
	const small, size = "small-flash=65536", 64 * kib
	oversized := usbrig.PicoProgram("rp2040", noise(1, size+1))
	for name, before := range map[string][]byte{
		"blank": nil, "programmed": noise(2, 9000), "full": noise(2, size), "zeros": make([]byte, size),
		"with a blank start": append(bytes.Repeat([]byte{0xFF}, 600), noise(2, 9000)...),
		// All that is past the end seems to be in place already.
		"wrapped by another tool": append(oversized[size:], bytes.Repeat([]byte{0xFF}, 4*kib-1)...),
	} {
		for _, board := range []string{"rp2040", "pico"} {
			t.Run(name+"/"+board, func(t *testing.T) {
				b := newBench(t, board)
				if before != nil {
					b.poke(0, before)
				}
				b.refuses(small, at(0, oversized), "image-too-large", "64 KiB")
				b.succeeds(small, oversized[:size])
			})
		}
	}
}

func TestKeptBytesPastTheEndAreNotOverwrittenFromBelow(t *testing.T) {
	t.Parallel()
	b := newBench(t, "pico")
	b.poke(60*kib, []byte("calibration"))
	content := at(0, b.program(1, 64*kib))
	content.Preserve = region.NewSet(region.Span(start+2*mib-4*kib, 16))
	b.refuses("small-flash=65536", content, "image-too-large", "only 64 KiB")
}

func TestACopyOfTheProgramIsNotTakenForTheEnd(t *testing.T) {
	t.Parallel()
	b := newBench(t, "pico")
	program := b.program(1, 9000)
	b.poke(0, program)
	b.poke(mib, program)
	want := b.content()
	copy(want[mib+64*kib:], "settings")
	if o := b.flash("", at(mib+64*kib, []byte("settings"))); o.err != nil || !o.Verified || !bytes.Equal(b.content(), want) {
		t.Errorf("%+v", o)
	}
}

func TestMeasuringIsFinishedDespiteCtrlC(t *testing.T) {
	t.Parallel()
	for allowed := 0; ; allowed++ {
		connection := must(connect.Open(t.Context(), "sim", must(boards.Find("rp2040")), connect.Options{}))
		must(connection.Identify(t.Context()))
		err := connection.CheckReach(&impatient{t.Context(), allowed}, region.Flash, region.NewSet(region.Span(start, mib)))
		if left := connection.Sim.Peek(region.Flash, region.Span(start, 4*kib)); bytes.Count(left, []byte{0xFF}) != len(left) {
			t.Fatalf("the mark stays after %d commands", allowed)
		}
		if _ = connection.Close(); err == nil {
			return
		}
	}
}

// impatient is cancelled once it has been asked a number of times.
type impatient struct {
	context.Context
	allowed int
}

func (c *impatient) Err() error {
	if c.allowed--; c.allowed < 0 {
		return context.Canceled
	}
	return nil
}

func TestWarnsOfWhatTheROMWillNotBoot(t *testing.T) {
	onBothChips(t, func(b bench) {
		other := map[string]string{"rp2040": "rp2350", "rp2350": "rp2040"}[b.board]
		for _, c := range []struct {
			flash.Content
			words string
		}{
			{at(mib, []byte("data on a blank chip")), "will not boot this"},
			{at(0, noise(1, 600)), map[string]string{"rp2040": "boot2", "rp2350": "IMAGE_DEF"}[b.board]},
			{at(0, usbrig.PicoProgram(other, noise(1, 600))), "built for the other"},
			{at(2*kib, []byte("data")), "erases the sector from which"},
		} {
			if o := b.flash("", c.Content); o.err != nil || !o.Verified || o.Started || !strings.Contains(o.said, c.words) {
				b.Errorf("want %q: %+v", c.words, o)
			}
		}
		b.succeeds("", b.program(1, 600))
		if o := b.flash("", at(mib, []byte("data beside a program"))); !o.Started || o.said != "" {
			b.Errorf("%+v", o)
		}
	})
}

func TestWarnsBeforeReplacingAPartitionTable(t *testing.T) {
	t.Parallel()
	b := newBench(t, "rp2350")
	b.poke(0, must(binary.Append(nil, binary.LittleEndian, []uint32{0xFFFFDED3, 0x0000020A, 0xFC008000, 0x000002FF, 0, 0xAB123579})))
	if o := b.succeeds("", b.program(1, 600)); !strings.Contains(o.said, "partition table") {
		t.Errorf("%+v", o)
	}
}
