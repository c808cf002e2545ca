package dfu_test

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/dfu"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

var dialects = map[string]uint64{"stm32f072xb": base, "dfu": 0}

// The suite runs on every built-in board elsewhere, with chips that have no faults.
func TestConformanceOfQuirkyDevices(t *testing.T) {
	t.Parallel()
	for fault, name := range map[string]string{
		"length-stride": "stm32f072xb", "short-poll": "stm32l432xc", "double-pages": "gd32vf103xb",
		"dual-bank": "stm32f767xg", "start-error": "dfu", "needs-reset": "dfu",
	} {
		t.Run(fault, func(t *testing.T) {
			b := newBench(t, name, fault)
			conformance.Run(t, func(*testing.T) flash.Device { return b.device() })
		})
	}
}

// atTransfer has one control transfer, counted from one, go through mishap.
func atTransfer(number int, mishap func(usb.Conn, usb.Setup, []byte) (int, error)) tamper {
	return tamper{control: func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		if number--; number == 0 {
			return mishap(conn, setup, data)
		}
		return conn.Control(setup, data)
	}}
}

// transfersOf counts those of a flash in which nothing goes wrong.
func transfersOf(t *testing.T, name string, request flash.Request) int {
	b := newBench(t, name)
	b.succeeds(request, true)
	return b.chip.Stats().Commands
}

func TestNoMishapAtAnyTransferEndsInAFalseSuccess(t *testing.T) {
	t.Parallel()
	image := noise(1, 4500)
	for mishapName, mishap := range map[string]func(usb.Conn, usb.Setup, []byte) (int, error){
		"stall":     func(usb.Conn, usb.Setup, []byte) (int, error) { return 0, usb.ErrStall },
		"timeout":   func(usb.Conn, usb.Setup, []byte) (int, error) { return 0, usb.ErrTimeout },
		"swallowed": func(_ usb.Conn, _ usb.Setup, data []byte) (int, error) { return len(data), nil },
		"answer lost": func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
			_, _ = conn.Control(setup, data)
			return 0, usb.ErrGone
		},
		"cut short": func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
			return conn.Control(setup, data[:len(data)/2])
		},
	} {
		for name, address := range dialects {
			for number := range transfersOf(t, name, request(address, image)) {
				// Such a wire makes the chip see violations that are not the driver's.
				b := &bench{T: t, expected: board(name), tamper: atTransfer(number+1, mishap)}
				b.chip = must(sim.New(b.expected, sim.Options{Protocol: "dfu"}))
				b.poke(address, noise(2, 8*kib))
				result, err := b.run(request(address, image))
				right := bytes.Equal(b.chip.Peek(region.Flash, region.Span(address, uint64(len(image)))), image)
				if (err == nil || result.Verified) && !right || err != nil && problem.From(err).Hint() == "" {
					t.Errorf("%s, %s at transfer %d: right %v, verified %v, error %v", name, mishapName, number+1, right, result.Verified, err)
				}
			}
		}
	}
}

// abruptBus lets no time pass in an interrupted sleep, which an unpaced chip would.
type abruptBus struct{ usb.Bus }

func (b abruptBus) Sleep(ctx context.Context, duration time.Duration) error {
	if err := ctx.Err(); errors.Is(err, context.Canceled) {
		return err
	}
	return b.Bus.Sleep(ctx, duration)
}

// The device stays plugged in, in whatever state Ctrl-C left it.
func TestNextRunRecoversFromAnInterruptionAtAnyTransfer(t *testing.T) {
	t.Parallel()
	image := noise(1, 4500)
	for name, address := range dialects {
		for number := range transfersOf(t, name, request(address, image)) {
			chip := must(sim.New(board(name), sim.Options{Protocol: "dfu"}))
			bus, path := chip.Host().OpenUSB()
			run := func(ctx context.Context, bus usb.Bus) (flash.Result, error) {
				return flashDevice(ctx, dfu.New(bus, path, board(name)), t.TempDir(), request(address, image))
			}
			ctx, interrupt := context.WithCancel(t.Context())
			result, err := run(ctx, tamperedBus{abruptBus{bus}, atTransfer(number+1, func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
				interrupt()
				return conn.Control(setup, data)
			})})
			if interrupt(); errors.Is(err, context.Canceled) {
				result, err = run(t.Context(), bus)
			}
			if violations := chip.Stats().Violations; len(violations) > 0 {
				t.Errorf("%s, interrupted at transfer %d: %q", name, number+1, violations)
			}
			if err != nil || !result.Verified || !bytes.Equal(chip.Peek(region.Flash, region.Span(address, uint64(len(image)))), image) {
				t.Errorf("%s, interrupted at transfer %d: verified %v, error %v", name, number+1, result.Verified, err)
			}
		}
	}
}
