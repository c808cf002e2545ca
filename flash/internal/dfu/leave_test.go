package dfu_test

import (
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

func TestStartedOnlyIfTheBootloaderLeft(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		faults            []string
		detaches, started bool
	}{
		{nil, false, true},
		{[]string{"needs-detach"}, true, true},
		{[]string{"needs-detach", "no-reset"}, true, true},
		{[]string{"no-reset"}, true, false},
	} {
		b, detached := newBench(t, "dfu", c.faults...), false
		b.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
			detached = detached || setup.RequestType == usb.ClassToInterface && setup.Request == dfuspec.Detach
			return conn.Control(setup, data)
		}
		result := b.succeeds(request(0, noise(1, 3000)), true)
		warned := strings.Contains(strings.Join(result.Warnings, "\n"), "stays in its bootloader; reset the board")
		if result.Started != c.started || warned == c.started || detached != c.detaches {
			t.Errorf("%+v: detached %v, %+v", c, detached, result)
		}
	}
}

func TestDfuSeThatAcknowledgesTheJumpButStays(t *testing.T) {
	t.Parallel()
	for faults, started := range map[string]bool{"": true, "no-reset": false} {
		b := newBench(t, "stm32f407xg", strings.Fields(faults)...)
		b.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
			if setup.RequestType == usb.ClassToInterface && setup.Request == dfuspec.Download && len(data) == 0 {
				return 0, nil
			}
			return conn.Control(setup, data)
		}
		if result := b.succeeds(request(base, noise(1, 3000)), true); result.Started != started {
			t.Errorf("%q: %+v", faults, result)
		}
	}
}

func TestRigUnoR4LeavesItsBootloader(t *testing.T) {
	onBothBackEnds(t, func(r *rig) {
		r.use(noise(1, 1000))
		line := strings.Replace(flashPlain, "usb", "usb,alt=0", 1)
		if o := r.succeeds("--no-pacing --device uno-r4", line, true); !strings.Contains(o.Stdout, `"started": true`) {
			r.Errorf("not started: %s", o.Stdout)
		}
	})
}
