package stm32_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// recorder notes what the driver does to its port.
type recorder struct {
	serial.Port
	log *strings.Builder
}

func (r recorder) Write(ctx context.Context, data []byte) error {
	fmt.Fprintf(r.log, "% X|", data)
	return r.Port.Write(ctx, data)
}

func (r recorder) SetDTR(asserted bool) error {
	fmt.Fprintf(r.log, "dtr=%v|", asserted)
	return r.Port.SetDTR(asserted)
}

func (r recorder) SetRTS(asserted bool) error {
	fmt.Fprintf(r.log, "rts=%v|", asserted)
	return r.Port.SetRTS(asserted)
}

func (r recorder) Sleep(ctx context.Context, duration time.Duration) error {
	if duration > 0 {
		fmt.Fprintf(r.log, "%v|", duration)
	}
	return r.Port.Sleep(ctx, duration)
}

func (b *bench) record() *strings.Builder {
	log := new(strings.Builder)
	b.tap = func(port serial.Port) serial.Port { return recorder{port, log} }
	return log
}

// The frames are worked out from AN3155.
func TestFramesOnTheWire(t *testing.T) {
	t.Parallel()
	write := "31 CE|08 00 08 00 00|FF 01 02 03 " + strings.Repeat("FF ", 253) + "00|"
	const verify = "11 EE|08 00 08 00 00|02 FD|"
	for name, want := range map[string]string{
		"stm32f103xb": "43 BC|00 02 02|" + write + verify,
		"stm32g431xb": "44 BB|00 00 00 01 01|" + write + verify,
		"stm32g071xb": "44 BB|00 00 00 01 01|40ms|" + write + verify,
	} {
		b := newBench(t, name)
		log := b.record()
		b.mustFlash(conformance.Image(start+0x800, []byte{1, 2, 3}))
		if got := log.String(); !strings.Contains(got, "7F|00 FF|00 FF|02 FD|") || !strings.Contains(got, want+"21 DE|08 00 00 00 08|") {
			t.Errorf("%s: sent %s, want %s", name, got, want)
		}
	}
}

func TestResetSequence(t *testing.T) {
	t.Parallel()
	for wiring, want := range map[string][2]string{
		"reset=dtr,boot=-rts": {"rts=false|dtr=true|20ms|dtr=false|100ms|7F|", "08|rts=true|"},
		"reset=-rts,boot=dtr": {"dtr=true|rts=false|20ms|rts=true|100ms|7F|", "08|dtr=false|"},
		"reset=rts":           {"rts=true|20ms|rts=false|100ms|7F|", "08|"},
		"none":                {"7F|", "08|"},
	} {
		b := newBench(t, "stm32f103xb")
		b.board.Reset = wiring // the simulated chip is wired so too
		log := b.record()
		b.mustFlash(program(8))
		if got := log.String(); !strings.HasPrefix(got, want[0]) || !strings.HasSuffix(got, want[1]) {
			t.Errorf("%s: did %s", wiring, got)
		}
	}
}

func TestWrongWiringFindsNoBootloader(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f103xb")
	b.board = findBoard(t, "stm32f103xb")
	b.board.Reset = "reset=dtr,boot=rts"
	if err := b.mustRefuseUntouched(program(8), "no-answer"); !strings.Contains(problem.From(err).Hint(), "--reset") {
		t.Errorf("got %v", err)
	}
}

func TestPortWithoutModemLinesGivesANote(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f103xb", "no-modem-lines")
	if b.mustFlash(program(8)); len(b.plan.Chip.Notes) != 1 || !strings.Contains(b.plan.Chip.Notes[0], "no DTR or RTS") {
		t.Errorf("got %q", b.plan.Chip.Notes)
	}
}
