package serial

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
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

// Merely opening a port asserts its lines, and root is not kept out by the terminal.
func TestPortThatIsLockedIsNeverOpened(t *testing.T) {
	_, name, _ := openTerminal(t)
	watcher, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err == nil {
		defer unix.Close(watcher)
		_, err = unix.InotifyAddWatch(watcher, name, unix.IN_OPEN)
	}
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Open(name, evenParity); !problem.Is(err, "port-busy") {
		t.Fatalf("got %v", err)
	}
	if count, _ := unix.Read(watcher, make([]byte, 4096)); count > 0 {
		t.Error("the port was opened")
	}
}

func TestWriteGivesUp(t *testing.T) {
	_, _, port := openTerminal(t)
	flow := func(action int) {
		if err := unix.IoctlSetInt(port.(*systemPort).node.descriptor, unix.TCXONC, action); err != nil {
			t.Fatal(err)
		}
	}
	flow(unix.TCOOFF)
	ctx, cancel := context.WithCancel(t.Context())
	time.AfterFunc(time.Millisecond, cancel)
	if err := port.Write(ctx, []byte("a")); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelling gave %v", err)
	}
	if err := port.Write(t.Context(), []byte("a")); !problem.Is(err, "port-stalled") || problem.From(err).Status() != problem.StatusFailed {
		t.Errorf("a stopped port gave %v", err)
	}
	flow(unix.TCOON)
	if err := port.Write(t.Context(), []byte("a")); err != nil {
		t.Errorf("a port that runs again gave %v", err)
	}
}

func TestWriteOutlastsAFullBuffer(t *testing.T) {
	master, _, port := openTerminal(t)
	sent := bytes.Repeat([]byte("0123456"), 1<<15)
	received, done := make([]byte, len(sent)), make(chan error, 1)
	go func() {
		_, err := io.ReadFull(master, received)
		done <- err
	}()
	if err := port.Write(t.Context(), sent); err != nil {
		t.Fatal(err)
	}
	if err := <-done; err != nil || !bytes.Equal(received, sent) {
		t.Errorf("other bytes arrived, with the error %v", err)
	}
}

func TestIdleLinesLeaveBothPinsInactive(t *testing.T) {
	for text, want := range map[string]Lines{
		"": {}, "none": {}, "nonsense": {}, "reset=rts": {}, "reset=dtr,boot=-rts": {RTS: true},
		"reset=-dtr,boot=rts": {DTR: true}, "reset=-rts,boot=-dtr": {DTR: true, RTS: true},
	} {
		if got := IdleLines(text); got != want {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
		}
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
