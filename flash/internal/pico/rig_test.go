package pico_test

import (
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/usbrig"
)

// These tests run the released binary against ROMs and a kernel that were not
// written beside the driver. They are what holds the simulator honest.

// rig is one of the chips, and fwpkg with one of its USB back ends.
type rig struct {
	*testing.T
	chip, folder, fwpkg string
	static              bool
}

func onTheRig(t *testing.T, backEnds []string, test func(r rig)) {
	testenv.Linux(t)
	if runtime.GOARCH != "amd64" {
		t.Skip("missing: x86-64")
	}
	testenv.Tool(t, "umockdev-run")
	t.Parallel()
	for _, chip := range []string{"rp2040", "rp2350"} {
		for _, backEnd := range backEnds {
			t.Run(chip+"/"+backEnd, func(t *testing.T) {
				t.Parallel()
				r := rig{T: t, chip: chip, folder: t.TempDir(), static: backEnd == "usbfs"}
				if r.static {
					r.fwpkg = testenv.Binary(t)
				} else {
					r.fwpkg = testenv.Binary(t, backEnd)
				}
				test(r)
			})
		}
	}
}

var bothBackEnds = []string{"usbfs", "libusb"}

type rigOutcome struct {
	usbrig.Report
	flash []byte
}

// run puts app.bin on a chip that holds before. It fails the test at any violation.
func (r rig) run(options, flags string, before, program []byte) rigOutcome {
	r.Helper()
	for name, content := range map[string][]byte{"before.bin": before, "app.bin": program} {
		if err := os.WriteFile(filepath.Join(r.folder, name), content, 0o644); err != nil {
			r.Fatal(err)
		}
	}
	if r.static {
		options += " --static"
	}
	arguments := append(strings.Fields(options+" --preload before.bin --dump flash.bin --device "+r.chip), "--", r.fwpkg)
	report, err := usbrig.Run(r.Context(), testenv.Shared(r, usbrig.Program), r.folder,
		append(arguments, strings.Fields("flash app.bin@0x10000000 --json "+flags)...))
	if err != nil || report.Violations > 0 {
		r.Fatalf("%s %s: %v, violations %q", options, flags, err, report.FirstViolations)
	}
	return rigOutcome{report, must(os.ReadFile(filepath.Join(r.folder, "flash.bin")))}
}

func (r rig) succeeds(options, flags string, before, program []byte) rigOutcome {
	r.Helper()
	o := r.run(options, flags, before, program)
	if chip := o.Devices[0]; o.Exit != 0 || !bytes.HasPrefix(o.flash, program) || !chip.Booted || !chip.Bootable ||
		!strings.Contains(o.Stdout, `"verified": true`) || !strings.Contains(o.Stdout, `"started": true`) {
		r.Errorf("%s %s: %+v", options, flags, o.Report)
	}
	return o
}

func (r rig) fails(options, flags string, before, program []byte, exit int, code string) rigOutcome {
	r.Helper()
	o := r.run("--no-pacing "+options, flags, before, program)
	if o.Exit != exit || !strings.Contains(o.Stdout, `"code": "`+code+`"`) || o.Devices[0].Booted {
		r.Errorf("%s %s: want %d with %s: %+v", options, flags, exit, code, o.Report)
	}
	return o
}

func (r rig) program(size int) []byte { return usbrig.PicoProgram(r.chip, noise(1, size)) }

// Neither the board nor the port is named.
func TestRigFlashesAtItsOwnPace(t *testing.T) {
	onTheRig(t, bothBackEnds, func(r rig) {
		old := noise(2, 64*kib)
		o := r.succeeds("", "", old, r.program(20001))
		if !bytes.Equal(o.flash[20*kib:64*kib], old[20*kib:]) || bytes.Count(o.flash[20001:20*kib], []byte{0xFF}) != 20*kib-20001 {
			r.Error("other sectors changed, or the last page is not padded with FF")
		}
		if strings.Contains(o.Stdout, "5A17C3D28E64B901") != (r.chip == "rp2350") || strings.Contains(o.Stdout, "E0C9125B0D9B") {
			r.Errorf("the unique ID is wrong in %s", o.Stdout)
		}
	})
}

func TestRigFaults(t *testing.T) {
	onTheRig(t, bothBackEnds, func(r rig) {
		program := r.program(5000)
		r.fails("--fault bitflip", "", nil, program, 1, "verify-failed")
		r.fails("--fault disconnect=9", "", nil, program, 3, "disconnected")
		r.fails("--fault claimed", "", nil, program, 3, "usb-busy")
	})
}

func TestRigRefusalsLeaveTheFlashAsItWas(t *testing.T) {
	onTheRig(t, []string{"usbfs"}, func(r rig) {
		oversized, old := r.program(2*mib+1), noise(2, 9000)
		blank := bytes.Repeat([]byte{0xFF}, 2*mib)
		for _, c := range []struct {
			options, flags  string
			before, program []byte
			exit            int
			code            string
		}{
			{"", "", nil, oversized, 1, "image-too-large"},
			{"", "", old, oversized, 1, "image-too-large"},
			// The second has 4 MiB by its board file.
			{"", "--port usb --board pico2", old, oversized, 1, map[string]string{"rp2040": "wrong-chip", "rp2350": "image-too-large"}[r.chip]},
			{"--count 2", "--port usb", old, r.program(600), 2, "several-ports"},
		} {
			if o := r.fails(c.options, c.flags, c.before, c.program, c.exit, c.code); !bytes.HasPrefix(o.flash, c.before) || !bytes.Equal(o.flash[len(c.before):], blank[len(c.before):]) {
				r.Errorf("%s changed the flash", c.code)
			}
		}
	})
}

// The figures are those of picotool 2.3.0 on the same rig. Modelled time does not depend on the machine.
func TestRigCostsNoMoreThanPicotool(t *testing.T) {
	onTheRig(t, []string{"usbfs"}, func(r rig) {
		program, older := r.program(256*kib), r.program(256*kib)
		older[0x5000] ^= 1
		blank, changed := r.succeeds("--no-pacing", "", nil, program), r.succeeds("--no-pacing", "", older, program)
		if blank.Seconds() > 1.05*4.26 || changed.Seconds() > 0.7 {
			r.Errorf("a blank chip takes %.2f s, and a changed sector %.2f s", blank.Seconds(), changed.Seconds())
		}
	})
}
