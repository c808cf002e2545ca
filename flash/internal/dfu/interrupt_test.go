package dfu_test

import (
	"context"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// A transfer cannot be called off, so it ends with its timeout whatever the user does.
func TestCtrlCInAHungTransferIsAnInterruption(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"stm32f407xg", "dfu-256k"} {
		var hungAt int
		for hungAt = 1; ; hungAt++ {
			b := newBench(t, name)
			ctx, cancel := context.WithCancel(t.Context())
			transfers := 0
			b.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
				if transfers++; transfers < hungAt {
					return conn.Control(setup, data)
				}
				cancel()
				return 0, usb.ErrTimeout
			}
			firmware := request(uint64(b.expected.Flash.Start), noise(1, 3*kib))
			firmware.NoStart = true
			_, err := flashDevice(ctx, b.device(), t.TempDir(), firmware)
			if cancel(); transfers < hungAt {
				break
			}
			if err == nil || problem.From(err).Status() != problem.StatusInterrupted {
				t.Errorf("%s, hung at transfer %d: %v", name, hungAt, err)
			}
			if transfers > hungAt+1 { // a device may leave the request for its languages unanswered
				t.Errorf("%s, hung at transfer %d: waited out %d more", name, hungAt, transfers-hungAt)
			}
		}
		if hungAt < 10 {
			t.Errorf("%s was flashed in %d transfers", name, hungAt)
		}
	}
}
