package esp_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// lineLog writes down each state of the lines, and how long it lasts.
type lineLog struct {
	serial.Port
	steps *[]string
	isNew bool
}

func (l *lineLog) SetLines(lines serial.Lines) error {
	names := map[serial.Lines]string{{}: "idle", {DTR: true}: "DTR", {RTS: true}: "RTS", {DTR: true, RTS: true}: "both"}
	*l.steps, l.isNew = append(*l.steps, names[lines]), true
	return l.Port.SetLines(lines)
}

func (l *lineLog) Sleep(ctx context.Context, duration time.Duration) error {
	if l.isNew && duration > 0 {
		(*l.steps)[len(*l.steps)-1] += " " + duration.String()
	}
	l.isNew = false
	return l.Port.Sleep(ctx, duration)
}

func TestResetsAreThoseOfEsptool(t *testing.T) {
	t.Parallel()
	const classic, slow, run = "RTS 100ms, DTR 50ms, idle, ", "RTS 100ms, DTR 550ms, idle, ", "RTS 100ms, idle, "
	for fault, want := range map[string]string{
		"noise=0":         classic + run,
		"wrong-boot-mode": classic + slow + classic + slow,
		"usb-jtag":        "idle 100ms, DTR 100ms, both, RTS 100ms, idle, " + run,
	} {
		var steps []string
		f := newFixture(t, "esp32c3", fault)
		f.tap = func(port serial.Port) serial.Port { return &lineLog{Port: port, steps: &steps} }
		if f.flash(conformance.Image(appAt, []byte{1})); strings.Join(steps, ", ")+", " != want {
			t.Errorf("%s: got %q", fault, steps)
		}
	}
}

func TestStartedIsOnlySaidOfAROMThatHasLeft(t *testing.T) {
	t.Parallel()
	for _, name := range chips {
		hasWatchdog := slices.Contains([]string{"esp32s2", "esp32s3", "esp32c3"}, name)
		for fault, started := range map[string]bool{"usb-jtag": true, "boot-held": false, "no-modem-lines": hasWatchdog} {
			f, image := newFixture(t, name, fault), conformance.Image(appAt, []byte{1})
			o := f.flash(image)
			if o.err != nil || !o.Verified || o.Started != started || strings.Contains(fmt.Sprint(o.remarks), "press the reset button") == started {
				t.Errorf("%s, %s: got %+v, %v", name, fault, o.Result, o.err)
			}
			f.expect(image)
		}
	}
}

// deadLines is an adapter whose DTR and RTS lead nowhere.
type deadLines struct{ serial.Port }

func (deadLines) SetLines(serial.Lines) error { return nil }

func TestChipThatCannotBeResetIsFoundAgain(t *testing.T) {
	t.Parallel()
	for _, wiring := range []string{"none", "reset=rts,boot=dtr"} {
		f := newFixture(t, "esp32", "crystal-drift", "lost-ack=1")
		f.board.Reset, f.tap = wiring, func(port serial.Port) serial.Port { return deadLines{port} }
		for range 2 {
			device := f.connect()
			_, first := device.Identify(t.Context())
			_, second := device.Identify(t.Context())
			check(t, errors.Join(first, second, device.Close()))
		}
		if o := f.flash(conformance.Image(appAt, []byte{1})); !o.Verified || o.Started {
			t.Errorf("%s: got %+v, %v", wiring, o.Result, o.err)
		}
	}
}

// vanishing is a chip's own port, which goes whenever the chip is let out of reset.
type vanishing struct {
	serial.Port
	inReset bool
}

func (p *vanishing) SetLines(lines serial.Lines) error {
	err, wasInReset := p.Port.SetLines(lines), p.inReset
	if p.inReset = lines == (serial.Lines{RTS: true}); wasInReset {
		return serial.Disconnected("the chip's port")
	}
	return err
}

func TestOwnPortIsFollowedThroughAReset(t *testing.T) {
	t.Parallel()
	for faults, started := range map[string]bool{"usb-jtag": true, "usb-jtag,boot-held": false} {
		f := newFixture(t, "esp32c6", strings.Split(faults, ",")...)
		f.tap = func(port serial.Port) serial.Port { return &vanishing{Port: port} }
		if o := f.flash(conformance.Image(appAt, []byte{1})); o.err != nil || !o.Verified || o.Started != started {
			t.Errorf("%s: got %+v, %v", faults, o.Result, o.err)
		}
	}
}

// slowAdapter has no rate above 230400 baud.
type slowAdapter struct{ serial.Port }

func (p slowAdapter) SetBaud(baud int) error {
	if baud > 230400 {
		return errors.ErrUnsupported
	}
	return p.Port.SetBaud(baud)
}

func TestRateThatThePortLacksIsNotAskedFor(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "esp32c3", "no-modem-lines")
	f.board.Baud, f.tap = 921600, func(port serial.Port) serial.Port { return slowAdapter{port} }
	if o := f.flash(conformance.Image(appAt, []byte{1})); !o.Verified || !strings.Contains(fmt.Sprint(o.remarks), "not work at 921600 baud, so it runs at 230400") {
		t.Errorf("got %q, %v", o.remarks, o.err)
	}
}

func TestROMThatIsLostAtTheFastRateGetsAdvice(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "esp32c3", "no-modem-lines", "max-baud")
	if o := f.flash(conformance.Image(appAt, []byte{1})); o.code() != "no-answer" || !strings.HasSuffix(problem.From(o.err).Hint(), "again with --baud 230400") {
		t.Errorf("got %v", o.err)
	}
	f.expect(nil)
}

func TestClosingDoesNotWaitForAChipThatStandsStill(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "esp32c3", "pause")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	f.onWrite(func(frame []byte) []byte {
		if isBlock(frame) {
			time.AfterFunc(time.Millisecond, cancel)
		}
		return frame
	})
	device := f.connect()
	_, err := device.Identify(ctx)
	check(t, err)
	if err := device.Write(ctx, region.Flash, appAt, conformance.Noise(1, 4*kib), func(int) {}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	check(t, device.Close())
}

// swapping is a fixture in which a second board is put once the first has fallen silent.
type swapping struct {
	serial.Port
	first *fixture
	next  serial.Port
}

func (p *swapping) SetLines(lines serial.Lines) error {
	if p.first.Link == simchip.LinkSilent {
		p.Port = p.next
	}
	return p.Port.SetLines(lines)
}

func swapOnSilence(t *testing.T, first, second *fixture) func(serial.Port) serial.Port {
	t.Helper()
	next, err := simchip.Computer{Chip: second.Chip}.OpenSerial(serial.Mode{Baud: 115200})
	check(t, err)
	return func(port serial.Port) serial.Port { return &swapping{port, first, next} }
}
