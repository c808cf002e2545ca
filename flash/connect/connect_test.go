package connect

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

func builtInBoard(t *testing.T, name string) *boards.Board {
	t.Helper()
	board, err := boards.Find(name)
	if err != nil {
		t.Fatal(err)
	}
	return board
}

func TestPortDecidesTheProtocol(t *testing.T) {
	t.Parallel()
	for port, want := range map[string]boards.Protocol{
		"/dev/ttyUSB0": boards.STM32USART, "COM3": boards.STM32USART, "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2,1": boards.STM32USART,
		"usb": boards.USBDFU, "USB:1-2.3": boards.USBDFU, "usb:0483:DF11,alt=1": boards.USBDFU,
		"sim": boards.STM32USART, `sim:C:\chip.sim,paced,protocol=dfu`: boards.USBDFU,
	} {
		if e, err := newEndpoint(port, builtInBoard(t, "stm32f407xg"), Options{}); err != nil || e.protocol != want {
			t.Errorf("%s: got %q, %v", port, e.protocol, err)
		}
	}
}

func TestCheck(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		port, board string
		options     Options
		code        string
	}{
		{"usb:0483", "stm32", Options{}, "bad-port"},
		{"usb:1-", "stm32", Options{}, "bad-port"},
		{"usb", "uno", Options{}, "wrong-port"},
		{"COM3", "dfu", Options{}, "wrong-port"},
		{"sim,protocol=dfu", "stm32g071xb", Options{}, "wrong-port"},
		{"COM3", "bluepill", Options{Baud: -1}, "bad-baud"},
		{"COM3", "bluepill", Options{Reset: "reset=dtr,boot=dtr"}, "bad-reset"},
		{"COM3", "bluepill", Options{Reset: "dtr"}, "bad-reset"},
	} {
		if err := Check(test.port, builtInBoard(t, test.board), test.options); !problem.Is(err, test.code) {
			t.Errorf("%+v: got %v", test, err)
		}
	}
}

func TestChoose(t *testing.T) {
	t.Parallel()
	var (
		onboard = Port{Name: "/dev/ttyS0"}
		uno     = Port{Name: "/dev/ttyACM0", USB: boards.USBID{Vendor: 0x2341, Product: 0x0043}}
		adapter = Port{Name: "/dev/ttyUSB0", USB: boards.USBID{Vendor: 0x10C4, Product: 0xEA60}}
		ch340   = Port{Name: "/dev/ttyUSB1", USB: boards.USBID{Vendor: 0x1A86, Product: 0x7523}}
		rom     = Port{Name: "usb:1-2", DFU: true, USB: boards.USBID{Vendor: 0x0483, Product: 0xDF11}}
		maple   = Port{Name: "usb:1-3", DFU: true, USB: boards.USBID{Vendor: 0x1EAF, Product: 0x0003}}
		webcam  = Port{Name: "usb:1-5", DFU: true, RunTime: true, USB: boards.USBID{Vendor: 1, Product: 2}}
	)
	for _, test := range []struct {
		board string
		ports []Port
		want  string
	}{
		{"uno", []Port{onboard, adapter, uno, rom}, uno.Name},
		{"uno", []Port{onboard, adapter}, adapter.Name},
		{"mega2560", []Port{uno}, "no-port"},
		{"bluepill", []Port{onboard, uno, adapter, rom}, adapter.Name},
		{"bluepill", []Port{ch340}, ch340.Name},
		{"bluepill", []Port{onboard, maple, webcam}, maple.Name},
		{"bluepill", []Port{adapter, ch340}, "several-ports"},
		{"nano", []Port{adapter, ch340}, "several-ports"},
		{"stm32f407xg", []Port{adapter, rom, webcam}, rom.Name},
		{"dfu", []Port{adapter, rom, webcam}, rom.Name},
		{"dfu", []Port{adapter, webcam}, "no-port"},
	} {
		got, err := choose(test.ports, builtInBoard(t, test.board))
		if got != test.want && !problem.Is(err, test.want) {
			t.Errorf("%s among %v: got %q, %v", test.board, test.ports, got, err)
		}
		if test.want == "several-ports" && (err == nil || !strings.Contains(err.Error(), adapter.Name) || !strings.Contains(err.Error(), ch340.Name)) {
			t.Errorf("the ports are not listed: %v", err)
		}
	}
	if !slices.Equal(rom.LikelyBoards(), []string{"stm32"}) || !slices.Equal(uno.LikelyBoards(), []string{"uno"}) || adapter.LikelyBoards() != nil {
		t.Errorf("likely: %v, %v, %v", rom.LikelyBoards(), uno.LikelyBoards(), adapter.LikelyBoards())
	}
}

func TestWait(t *testing.T) {
	t.Parallel()
	testenv.Linux(t)
	node, board := filepath.Join(t.TempDir(), "ttyUSB0"), builtInBoard(t, "uno")
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := Wait(ctx, node, board); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		time.AfterFunc(time.Second, func() { _ = os.WriteFile(node, nil, 0o644) })
		if port, err := Wait(t.Context(), node, board); port != node || err != nil {
			t.Errorf("got %q, %v", port, err)
		}
	})
}

// webcamHost has no serial port, and on its bus one device that offers DFU while it runs.
type webcamHost struct{ host.Host }

func (webcamHost) List() ([]serial.Info, error) { return nil, nil }
func (webcamHost) Drives() drive.Drives         { return drive.None }
func (webcamHost) USB() usb.Bus                 { return webcamBus{} }

type webcamBus struct{ usb.Bus }

func (webcamBus) List() ([]usb.Info, error) {
	return []usb.Info{{Path: "1-5", ID: usb.ID{Vendor: 0x04F2, Product: 0xB6DD}, Interfaces: []usb.Interface{
		{Class: 0x0E}, {Number: 1, Class: dfuspec.Class, SubClass: dfuspec.SubClass, Protocol: dfuspec.ProtocolRunTime},
	}}}, nil
}

func TestRunningProgramIsNeverChosenUnasked(t *testing.T) {
	ports, _ := list(webcamHost{})
	anyDevice, err := boards.Find("dfu")
	if err != nil {
		t.Fatal(err)
	}
	if chosen, err := choose(ports, anyDevice); !problem.Is(err, "no-port") {
		t.Errorf("chose %q, %v", chosen, err)
	}
	anyDevice.USB = []boards.USBID{{Vendor: 0x04F2, Product: 0xB6DD}}
	if chosen, err := choose(ports, anyDevice); chosen != "usb:1-5" {
		t.Errorf("a board that lists the ID chose %q, %v", chosen, err)
	}
}
