//go:build !libusb

package usb

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func fakeSysfs(t *testing.T, paths ...string) usbfs {
	t.Helper()
	bus := usbfs{sysfs: t.TempDir(), nodes: t.TempDir()}
	for _, path := range paths {
		folder := filepath.Join(bus.sysfs, path)
		if err := os.Mkdir(folder, 0o755); err != nil {
			t.Fatal(err)
		}
		for name, content := range map[string]string{
			"descriptors": string(twoConfigurations), "devnum": "17\n", "bConfigurationValue": "2\n", "serial": "ABC\n",
		} {
			if err := os.WriteFile(filepath.Join(folder, name), []byte(content), 0o644); err != nil {
				t.Fatal(err)
			}
		}
	}
	return bus
}

func TestListPassesOverWhatIsNoDevice(t *testing.T) {
	bus := fakeSysfs(t, "usb1", "1-2.3", "1-2.3:1.0")
	if err := os.Mkdir(filepath.Join(bus.sysfs, "1-4"), 0o755); err != nil { // half gone
		t.Fatal(err)
	}
	devices, err := bus.List()
	if err != nil || len(devices) != 1 {
		t.Fatalf("listed %v, %v", devices, err)
	}
	if d := devices[0]; d.String() != "usb:1-2.3 (0483:df11)" || d.Address != 17 || d.Serial != "ABC" || len(d.Interfaces) != 2 {
		t.Errorf("listed %#v", d)
	}
	if devices, err := (usbfs{sysfs: filepath.Join(bus.sysfs, "absent")}).List(); err != nil || devices != nil {
		t.Errorf("without USB: %v, %v", devices, err)
	}
}

func TestOpenTellsAMissingNodeFromAMissingDevice(t *testing.T) {
	bus := fakeSysfs(t, "1-2")
	if _, err := bus.Open(Info{Path: "1-2", Address: 17}); !problem.Is(err, "usb-driver") {
		t.Errorf("listed but no node: %v", err)
	}
	if _, err := bus.Open(Info{Path: "1-2", Address: 16}); !errors.Is(err, ErrGone) {
		t.Errorf("replaced by another: %v", err)
	}
}

func TestRequestNumbersAreTheKernels(t *testing.T) {
	control := map[uintptr]uintptr{4: 0xC0105500, 8: 0xC0185500}[unsafe.Sizeof(uintptr(0))]
	got := [...]uintptr{ioctlControl, ioctlSetInterface, ioctlClaim, ioctlReset}
	if want := [...]uintptr{control, 0x80085504, 0x8004550F, 0x5514}; got != want {
		t.Errorf("got %#x, want %#x", got, want)
	}
}

func TestWireErrors(t *testing.T) {
	for errno, want := range map[unix.Errno]error{
		unix.EPIPE: ErrStall, unix.ETIMEDOUT: ErrTimeout, unix.ENODEV: ErrGone, unix.EPROTO: ErrGone, unix.ENOMEM: unix.ENOMEM,
	} {
		if got := wireError(errno); !errors.Is(got, want) {
			t.Errorf("%v became %v, want %v", errno, got, want)
		}
	}
}
