package serial

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/internal/problem"
)

var evenParity = Mode{Baud: 57600, EvenParity: true}

func openTerminal(t *testing.T) (master *os.File, name string, port Port) {
	t.Helper()
	master, slave, err := pty.Open()
	if err == nil {
		port, err = Open(slave.Name(), evenParity)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _, _ = port.Close(), master.Close(), slave.Close() })
	return master, slave.Name(), port
}

func TestPortIsSetUpAsAsked(t *testing.T) {
	master, _, port := openTerminal(t)
	settings, err := unix.IoctlGetTermios(int(master.Fd()), unix.TCGETS)
	if err != nil || settings.Cflag&unix.CBAUD != unix.B57600 || settings.Iflag&unix.INPCK == 0 {
		t.Errorf("got %+v, %v", settings, err)
	}
	if err := port.SetDTR(false); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a pty's DTR gave %v", err)
	}
}

func TestReadGivesUp(t *testing.T) {
	master, _, port := openTerminal(t)
	reply := make([]byte, 2)
	if _, err := master.WriteString("ab"); err != nil {
		t.Fatal(err)
	}
	if count, err := port.Read(t.Context(), reply, time.Minute); count != 2 || err != nil {
		t.Errorf("got %d, %v", count, err)
	}
	if _, err := port.Read(t.Context(), reply, time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("silence gave %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	time.AfterFunc(time.Millisecond, cancel)
	if _, err := port.Read(ctx, reply, time.Hour); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelling gave %v", err)
	}
	_ = master.Close()
	if _, err := port.Read(t.Context(), reply, time.Hour); !problem.Is(err, "disconnected") || !problem.Is(port.SetRTS(true), "disconnected") {
		t.Errorf("hanging up gave %v", err)
	}
}

func TestPortHasOneUserWhateverItIsCalled(t *testing.T) {
	_, name, port := openTerminal(t)
	link := filepath.Join(t.TempDir(), "by-id")
	if err := os.Symlink(name, link); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(link, evenParity); !problem.Is(err, "port-busy") {
		t.Fatalf("got %v", err)
	}
	_ = port.Close()
	again, err := Open(link, evenParity)
	if err != nil || again.Close() != nil {
		t.Fatal(err)
	}
}

func TestChildrenDoNotInheritThePort(t *testing.T) {
	_, name, _ := openTerminal(t)
	for descriptor := range 256 {
		target, _ := os.Readlink(fmt.Sprint("/proc/self/fd/", descriptor))
		if flags, _ := unix.FcntlInt(uintptr(descriptor), unix.F_GETFD, 0); target == name && flags&unix.FD_CLOEXEC == 0 {
			t.Errorf("descriptor %d stays open", descriptor)
		}
	}
}

func TestOpenNamesTheCause(t *testing.T) {
	for name, code := range map[string]string{filepath.Join(t.TempDir(), "ttyUSB0"): "no-port", os.DevNull: "bad-port"} {
		if _, err := Open(name, evenParity); !problem.Is(err, code) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestListReadsSysfs(t *testing.T) {
	root := t.TempDir()
	for path, content := range map[string]string{
		"usb1/idVendor": "1d6b", "usb1/idProduct": "0002", "usb1/1-2.3/idVendor": "2341", "usb1/1-2.3/idProduct": "0043",
		"usb1/1-2.3/product": "Uno", "usb1/1-2.3/serial": "85", "usb1/1-2.3/1-2.3:1.0/uevent": "", "platform/uevent": "",
		"tty/tty1/dev": "", "tty/ttyACM0/dev": "", "tty/ttyS0/type": "4", "tty/ttyS1/type": "0",
	} {
		path = filepath.Join(root, path)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content+"\n"), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	for port, device := range map[string]string{"ttyACM0": "usb1/1-2.3/1-2.3:1.0", "ttyS0": "platform", "ttyS1": "platform"} {
		if err := os.Symlink(filepath.Join(root, device), filepath.Join(root, "tty", port, "device")); err != nil {
			t.Fatal(err)
		}
	}
	want := []Info{{"/dev/ttyACM0", boards.USBID{Vendor: 0x2341, Product: 0x43}, "1-2.3", "Uno", "85"}, {Name: "/dev/ttyS0"}}
	if got, err := listSysfs(filepath.Join(root, "tty")); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}
