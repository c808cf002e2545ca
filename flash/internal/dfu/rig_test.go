package dfu_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/usbrig"
)

// These tests run the released binary against a device model and a kernel that
// were not written beside the driver. They are what holds the simulator honest.

// rig is a folder with app.bin in it, and fwpkg with one of its USB back ends.
type rig struct {
	*testing.T
	program, folder, fwpkg string
	static                 bool
	image                  []byte
}

// rigImage ends in a short block, in the second sector of an F407.
const rigImage = 20001

func newRig(t *testing.T, backEnd string) *rig {
	t.Helper()
	testenv.Linux(t)
	if runtime.GOARCH != "amd64" {
		t.Skip("missing: x86-64")
	}
	t.Parallel()
	r := &rig{T: t, program: testenv.Shared(t, usbrig.Program), folder: t.TempDir(), static: backEnd == "usbfs"}
	testenv.Tool(t, "umockdev-run")
	if r.static {
		r.fwpkg = testenv.Binary(t)
	} else {
		r.fwpkg = testenv.Binary(t, "libusb")
	}
	r.use(noise(1, rigImage))
	r.write("old.bin", noise(2, 256*kib))
	return r
}

// onBothBackEnds runs a test once for usbfs and once for libusb.
func onBothBackEnds(t *testing.T, test func(r *rig)) {
	t.Parallel()
	for _, backEnd := range []string{"usbfs", "libusb"} {
		t.Run(backEnd, func(t *testing.T) { test(newRig(t, backEnd)) })
	}
}

func (r *rig) use(image []byte) {
	r.image = image
	r.write("app.bin", image)
}

func (r *rig) write(name string, content []byte) {
	r.Helper()
	if err := os.WriteFile(filepath.Join(r.folder, name), content, 0o644); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) read(name string) []byte { return must(os.ReadFile(filepath.Join(r.folder, name))) }

// outcome is the rig's report, and the flash afterwards.
type outcome struct {
	usbrig.Report
	flash []byte
}

// shell runs a command line under the rig, and fails the test at any violation.
func (r *rig) shell(options, line string) outcome {
	r.Helper()
	arguments := append(strings.Fields(options), "--dump", "flash.bin")
	if r.static && !strings.HasPrefix(line, "dfu-util") {
		arguments = append(arguments, "--static")
	}
	// Each command has a state of its own, so that none finds the backup of an earlier chip.
	settings := append(testenv.Isolated(r.TempDir()), "PATH="+filepath.Dir(r.fwpkg)+":"+os.Getenv("PATH"))
	report, err := usbrig.Run(r.Context(), r.program, r.folder, append(arguments, "--", "sh", "-c", line), settings...)
	if err != nil || report.Violations > 0 {
		r.Fatalf("%s: %s: %v, violations %q", options, line, err, report.FirstViolations)
	}
	return outcome{report, r.read("flash.bin")}
}

const (
	flashF407  = "fwpkg flash app.bin@0x08000000 --board stm32f407xg --port usb --json"
	flashPlain = "fwpkg flash app.bin@0 --board dfu --port usb --json"
	quickF407  = "--no-pacing --device f407 "
	quickPlain = "--no-pacing --device plain "
)

// verdict is what --json says.
func (o outcome) verdict() (said struct {
	Verified bool
	Error    struct{ Code string }
}) {
	_ = json.Unmarshal([]byte(o.Stdout), &said) // no verdict fails whatever is expected of it
	return said
}

func (r *rig) succeeds(options, line string, verified bool) outcome {
	r.Helper()
	o := r.shell(options, line)
	if o.Exit != 0 || o.verdict().Verified != verified || !bytes.HasPrefix(o.flash, r.image) || !o.Devices[0].Booted {
		r.Errorf("%s: exit %d, image on chip %v, %+v\n%s%s", options, o.Exit, bytes.HasPrefix(o.flash, r.image), o.Devices, o.Stdout, o.Stderr)
	}
	if !verified && !strings.Contains(o.Stdout+o.Stderr, "not verified") {
		r.Errorf("%s: does not say that it is not verified\n%s%s", options, o.Stdout, o.Stderr)
	}
	return o
}

func (r *rig) fails(options, line string, exit int, code string) outcome {
	r.Helper()
	o := r.shell(options, line)
	if said := o.verdict(); o.Exit != exit || said.Error.Code != code || said.Verified || o.Devices[0].Booted {
		r.Errorf("%s: exit %d, want %d with %s; %+v\n%s%s", options, o.Exit, exit, code, o.Devices, o.Stdout, o.Stderr)
	}
	return o
}

func (r *rig) refuses(options, line string, exit int, code string) outcome {
	r.Helper()
	o := r.fails(options, line, exit, code)
	if o.SectorsErased > 0 || slices.ContainsFunc(o.Devices, func(d usbrig.Device) bool { return d.BytesWritten > 0 }) {
		r.Errorf("%s: the refusal came after changes", options)
	}
	return o
}

// Only with pacing can the rig tell a poll that comes too early.
func TestRigPacedDevices(t *testing.T) {
	onBothBackEnds(t, func(r *rig) {
		o := r.succeeds("--device f407 --preload old.bin", flashF407, true)
		if !bytes.Equal(o.flash[32*kib:256*kib], r.read("old.bin")[32*kib:]) || o.Devices[0].BootAddress != "0x08000000" {
			r.Errorf("other sectors changed, or the program started at %s", o.Devices[0].BootAddress)
		}
		r.succeeds("--device plain --preload old.bin", flashPlain, true)
		r.succeeds("--device plain --manifest wait-reset", flashPlain, false)
		r.succeeds("--device plain --manifest detach", flashPlain, false)
	})
}

func TestRigPlainVariants(t *testing.T) {
	onBothBackEnds(t, func(r *rig) {
		for _, manifest := range []string{"tolerant", "wait-reset", "detach"} {
			r.succeeds(quickPlain+"--no-upload --manifest "+manifest, flashPlain, false)
		}
		r.succeeds(quickPlain+"--manifest detach", flashPlain, false) // gone before the host asks again
	})
}

func TestRigFaultsThatAreRecoveredFrom(t *testing.T) {
	onBothBackEnds(t, func(r *rig) {
		r.succeeds(quickF407+"--fault start-error", flashF407, true)
		r.succeeds(quickF407+"--fault stride-wlength --preload old.bin", flashF407, true)
		r.succeeds(quickF407+"--fault read-protected --preload old.bin", flashF407+" --unlock", true)
		r.succeeds(quickPlain+"--fault start-error", flashPlain, true)
		r.succeeds(quickPlain+"--fault read-protected", flashPlain, false)
	})
}

func TestRigFaultsThatAreErrors(t *testing.T) {
	onBothBackEnds(t, func(r *rig) {
		r.refuses(quickF407+"--fault read-protected", flashF407, 1, "read-protected")
		r.refuses(quickF407+"--fault claimed", flashF407, 3, "usb-busy")
		r.fails(quickF407+"--fault bitflip", flashF407, 1, "verify-failed")
		r.fails(quickPlain+"--fault bitflip=20000", flashPlain, 1, "verify-failed")
		r.fails(quickF407+"--fault disconnect=3", flashF407, 3, "disconnected")
		r.fails(quickPlain+"--manifest detach --fault disconnect=20", flashPlain, 3, "disconnected") // at the last block
	})
}

func TestRigHungDevice(t *testing.T) {
	onBothBackEnds(t, func(r *rig) { r.fails(quickF407+"--fault hang=2", flashF407, 3, "no-answer") })
}

func TestRigSeveralDevices(t *testing.T) {
	onBothBackEnds(t, func(r *rig) {
		for _, line := range []string{flashF407, strings.Replace(flashF407, " --port usb", "", 1)} {
			if o := r.refuses(quickF407+"--count 2", line, 2, "several-ports"); !strings.Contains(o.Stdout, "usb:1-1") || !strings.Contains(o.Stdout, "usb:1-2") {
				r.Errorf("the devices are not listed: %s", o.Stdout)
			}
		}
		o := r.shell(quickF407+"--count 2", "fwpkg devices && "+strings.Replace(flashF407, "usb", "usb:1-2", 1))
		if o.Exit != 0 || o.Devices[0].BytesWritten > 0 || !bytes.HasPrefix(r.read("flash.bin.1"), r.image) || !strings.Contains(o.Stdout, "3576345C3138") {
			r.Errorf("exit %d, %+v\n%s%s", o.Exit, o.Devices, o.Stdout, o.Stderr)
		}
	})
}

func TestRigGuards(t *testing.T) {
	r := newRig(t, "usbfs")
	r.refuses(quickF407, strings.Replace(flashF407, "f407xg", "f411xe", 1), 1, "wrong-chip")
	r.refuses(quickPlain, strings.Replace(flashPlain, "@0", "@0x2000", 1), 1, "wrong-start")

	// Read protection goes on only after the program has been read back.
	r.write("rdp.bin", []byte{0x55})
	locking := flashF407 + " rdp.bin@0x1FFFC001"
	r.refuses(quickF407, locking, 1, "guarded-memory")
	if o := r.fails(quickF407+"--fault bitflip", locking+" --allow option-bytes", 1, "verify-failed"); o.Devices[0].OptionBytes[:4] != "efaa" {
		t.Errorf("a wrong program was locked in: %s", o.Devices[0].OptionBytes)
	}
	if o := r.succeeds(quickF407, locking+" --allow option-bytes", false); o.Devices[0].OptionBytes != "ef551055efaa1055ff3f00c0ff3f00c0" {
		t.Errorf("option bytes %s", o.Devices[0].OptionBytes)
	}

	r.write("otp.bin", []byte("SN000042"))
	o := r.shell(quickF407, "fwpkg flash otp.bin@0x1FFF7820 --board stm32 --port usb --allow otp --no-start && "+
		"fwpkg read --board stm32 --port usb --range 0x1FFF7820+8 -o back.bin")
	if o.Exit != 0 || string(r.read("back.bin")) != "SN000042" {
		t.Errorf("exit %d\n%s%s", o.Exit, o.Stdout, o.Stderr)
	}
}

func TestRigCostsNoMoreThanDFUUtil(t *testing.T) {
	r := newRig(t, "usbfs")
	testenv.Tool(t, "dfu-util")
	r.use(noise(3, 256*kib))
	ours := r.succeeds(quickF407, flashF407, true)
	theirs := r.shell(quickF407, "dfu-util -a 0 -s 0x08000000 -D app.bin && dfu-util -a 0 -s 0x08000000:262144:leave -U back.bin")
	if !bytes.Equal(ours.flash, theirs.flash) || ours.Transfers > 600 || ours.Seconds() > 1.05*theirs.Seconds() {
		t.Errorf("%d transfers and %.2f s, beside %d and %.2f s", ours.Transfers, ours.Seconds(), theirs.Transfers, theirs.Seconds())
	}
}

func TestRigWithoutLibusbGivesTheRemedy(t *testing.T) {
	r := newRig(t, "libusb")
	if o := r.refuses(quickF407, "FWPKG_LIBUSB=./absent.so "+flashF407, 3, "usb-library"); !strings.Contains(o.Stdout, "apt install libusb-1.0-0") {
		t.Errorf("no remedy in %s", o.Stdout)
	}
}
