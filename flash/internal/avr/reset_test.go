package avr_test

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/avr"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/region"
)

// wrappingHost puts something between the driver and each port that it opens.
type wrappingHost struct {
	avr.Host
	wrap func(serial.Port) serial.Port
}

func (h wrappingHost) Open(name string, mode serial.Mode) (serial.Port, error) {
	port, err := h.Host.Open(name, mode)
	if err != nil {
		return nil, err
	}
	return h.wrap(port), nil
}

// watchedPort counts the reset pulses on each line, and can keep a reply waiting.
type watchedPort struct {
	serial.Port
	dtr, rts  int
	lateReads int
}

func (f *fixture) watch() *watchedPort {
	watched := new(watchedPort)
	f.host = wrappingHost{f.host, func(port serial.Port) serial.Port {
		watched.Port = port
		return watched
	}}
	return watched
}

func (p *watchedPort) SetDTR(asserted bool) error {
	if asserted {
		p.dtr++
	}
	return p.Port.SetDTR(asserted)
}

func (p *watchedPort) SetRTS(asserted bool) error {
	if asserted {
		p.rts++
	}
	return p.Port.SetRTS(asserted)
}

func (p *watchedPort) Read(ctx context.Context, buffer []byte, timeout time.Duration) (int, error) {
	if p.lateReads == 0 {
		return p.Port.Read(ctx, buffer, timeout)
	}
	p.lateReads--
	_ = p.Sleep(ctx, timeout)
	return 0, os.ErrDeadlineExceeded
}

func TestOneGreetingSitsOutTheBlink(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "uno")
	port := f.watch()
	session, err := f.open()
	check(t, err)
	check(t, session.Close())
	f.wantUnharmed()
	// The capacitor's 50 ms, the chip's 65 ms and Optiboot's 375 ms are all there is to wait for.
	if took := f.Stats().Elapsed; took > 500*time.Millisecond || port.dtr != 1 {
		t.Errorf("connecting took %v of modelled time and %d resets", took, port.dtr)
	}
}

func TestGreetingTwiceInTheBlinkWouldOverrun(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "uno")
	port, err := f.Host().OpenSerial(serial.Mode{Baud: f.board.Baud})
	check(t, err)
	for range 2 {
		check(t, port.Sleep(t.Context(), 100*time.Millisecond))
		check(t, port.Write(t.Context(), []byte("0 ")))
	}
	if len(f.Stats().Violations) == 0 {
		t.Error("the simulator took both greetings")
	}
}

func TestSurplusAnswerToAGreetingIsPassedOver(t *testing.T) {
	eachBoard(t, []string{"uno", "nano-old", "mega2560"}, func(t *testing.T, name string) {
		f := newFixture(t, name)
		port := f.watch()
		port.lateReads = 1
		f.mustFlash(region.Flash, 0, noise(1, 256))
		if f.wantUnharmed(); port.dtr != 1 {
			t.Errorf("it took %d resets", port.dtr)
		}
	})
}

func TestEachAttemptHasItsOwnReset(t *testing.T) {
	eachBoard(t, []string{"uno", "nano-old", "mega2560"}, func(t *testing.T, name string) {
		f := newFixture(t, name, "missed-reset=2")
		port := f.watch()
		if f.mustFlash(region.Flash, 0, noise(1, 256)); port.dtr != 3 {
			t.Errorf("it took %d resets, want 3", port.dtr)
		}
		f = newFixture(t, name, "missed-reset=3")
		_, err := f.open()
		wantCode(t, err, "no-answer")
		f.wantUntouched()
	})
}

func TestResetWiringChoosesTheLines(t *testing.T) {
	t.Parallel()
	for wiring, want := range map[string][2]int{"": {1, 1}, "reset=dtr": {1, 0}, "reset=rts": {0, 1}, "none": {0, 0}} {
		f := newFixture(t, "nano-old")
		f.board.Reset = wiring
		port := f.watch()
		f.mustFlash(region.Flash, 0, noise(1, 128))
		if got := [2]int{port.dtr, port.rts}; got != want {
			t.Errorf("wiring %q pulsed DTR and RTS %v times, want %v", wiring, got, want)
		}
	}
}

func TestPortWithoutLinesIsOpenedAgainForAReset(t *testing.T) {
	eachBoard(t, []string{"uno", "mega2560"}, func(t *testing.T, name string) {
		f := newFixture(t, name, "no-modem-lines", "lost-byte=200")
		session, err := f.open()
		check(t, err)
		defer session.Close()
		if notes := session.Chip().Notes; len(notes) != 1 {
			t.Errorf("got the notes %q, want one on the missing lines", notes)
		}
		_, err = execute(t, session, content(region.Flash, 0, noise(1, 512)))
		check(t, err)
		f.wantMemory(region.Flash, 0, noise(1, 512))
	})
}
