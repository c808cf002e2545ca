package usb

import (
	"errors"
	"io/fs"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// twoConfigurations has a keyboard in its first configuration, and two DFU settings in its second.
var twoConfigurations = slices.Concat(
	[]byte{18, 1, 0, 2, 0, 0, 0, 64, 0x83, 0x04, 0x11, 0xDF, 0x00, 0x22, 1, 2, 3, 2},
	[]byte{9, 2, 25, 0, 1, 1, 0, 0xC0, 50},
	[]byte{9, 4, 0, 0, 1, 3, 1, 1, 0},
	[]byte{7, 5, 0x81, 3, 8, 0, 10},
	[]byte{9, 2, 36, 0, 1, 2, 0, 0xC0, 50},
	[]byte{9, 4, 0, 0, 0, 0xFE, 1, 2, 4},
	[]byte{9, 4, 0, 1, 0, 0xFE, 1, 2, 5},
	[]byte{9, 0x21, 0x0B, 255, 0, 0, 8, 0x1A, 1},
)

func TestParseDescriptorsKeepsTheActiveConfiguration(t *testing.T) {
	got, ok := ParseDescriptors(twoConfigurations, 2)
	want := Info{ID: ID{0x0483, 0xDF11}, Release: 0x2200, NameIndex: 2, SerialIndex: 3, Interfaces: []Interface{
		{Class: 0xFE, SubClass: 1, Protocol: 2, NameIndex: 4},
		{Alternate: 1, Class: 0xFE, SubClass: 1, Protocol: 2, NameIndex: 5, Extra: []byte{9, 0x21, 0x0B, 255, 0, 0, 8, 0x1A, 1}},
	}}
	if !ok || !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v\nwant %#v", got, want)
	}
	if first, _ := ParseDescriptors(twoConfigurations, 0); !reflect.DeepEqual(first.Interfaces, []Interface{{Class: 3, SubClass: 1, Protocol: 1}}) {
		t.Errorf("an unconfigured device shows %#v, want its first configuration", first.Interfaces)
	}
}

func TestParseDescriptorsFindsBulkEndpoints(t *testing.T) {
	got, _ := ParseDescriptors(slices.Concat(twoConfigurations[:27],
		[]byte{9, 4, 1, 0, 4, 0xFF, 0, 0, 0},
		[]byte{7, 5, 0x81, 3, 8, 0, 10}, []byte{7, 5, 0x03, 2, 64, 0, 0}, []byte{7, 5, 0x84, 2, 64, 0, 0}, []byte{7, 5, 0x85, 2, 64, 0, 0}), 0)
	if want := []Interface{{Number: 1, Class: 0xFF, BulkIn: 0x84, BulkOut: 0x03}}; !reflect.DeepEqual(got.Interfaces, want) {
		t.Errorf("got %#v", got.Interfaces)
	}
}

func FuzzParseDescriptors(f *testing.F) {
	f.Add(twoConfigurations, uint8(2))
	f.Add(append(twoConfigurations[:27:27], 0, 4, 200, 4), uint8(0))
	f.Fuzz(func(t *testing.T, raw []byte, active uint8) {
		info, _ := ParseDescriptors(raw, active)
		size := 0
		for _, setting := range info.Interfaces {
			size += interfaceLength + len(setting.Extra)
		}
		if size > len(raw) {
			t.Errorf("%d bytes of interfaces from %d bytes", size, len(raw))
		}
	})
}

func TestPaths(t *testing.T) {
	for _, bad := range []string{"", "1", "1-", "usb1", "1-2:1.0", "1-2..3", "1-+2", "1-300", "../1-2"} {
		if ValidPath(bad) {
			t.Errorf("%q passes as a path", bad)
		}
	}
	devices := []Info{{Path: "10-1"}, {Path: "1-10"}, {Path: "1-2.3"}, {Path: "2-1"}, {Path: "1-2"}}
	sortByPath(devices)
	if want := []Info{{Path: "1-2"}, {Path: "1-2.3"}, {Path: "1-10"}, {Path: "2-1"}, {Path: "10-1"}}; !reflect.DeepEqual(devices, want) {
		t.Errorf("sorted as %v", devices)
	}
}

func TestEachObstacleHasItsRemedy(t *testing.T) {
	device := Info{Path: "1-2", ID: ID{0x1209, 0x000A}}
	missing := errors.New("not found")
	for _, c := range []struct {
		err        error
		code, hint string
	}{
		{errDenied("linux", device), "usb-permission", `ATTR{idVendor}=="1209", ATTR{idProduct}=="000a"`},
		{errDenied("windows", device), "usb-permission", "close the program"},
		{errBusy(device), "usb-busy", "close the program"},
		{errNoDriver("windows", device), "usb-driver", "WinUSB to 1209:000a"},
		{errNoDriver("linux", device), "usb-driver", "/dev/bus/usb"},
		{errNoLibrary("darwin", missing), "usb-library", "brew install libusb"},
		{errNoLibrary("windows", missing), "usb-library", "libusb-1.0.dll"},
		{errNoLibrary("linux", missing), "usb-library", "libusb-1.0-0"},
	} {
		if got := problem.From(c.err); got.Code() != c.code || !strings.Contains(got.Hint(), c.hint) || got.Status() != problem.StatusFailed {
			t.Errorf("%v: code %s, hint %q; want %s and %q", c.err, got.Code(), got.Hint(), c.code, c.hint)
		}
	}
	if !errors.Is(errDenied("linux", device), fs.ErrPermission) {
		t.Error("a caller cannot tell that waiting for udev may help")
	}
}

func TestShippedRulesHoldTheRuleThatTheHintGives(t *testing.T) {
	rules, err := os.ReadFile(testenv.Repository(t, "packaging/60-fwpkg.rules"))
	if err != nil {
		t.Fatal(err)
	}
	for _, id := range []ID{{0x0483, 0xDF11}, {0x28E9, 0x0189}, {0x2E8A, 0x0003}, {0x2E8A, 0x000F}} {
		quoted := strings.Split(problem.From(errDenied("linux", Info{ID: id})).Hint(), "'")[1]
		if rule := strings.TrimPrefix(quoted, `SUBSYSTEM=="usb", `); !strings.Contains(string(rules), rule) {
			t.Errorf("the rules lack %s", rule)
		}
	}
}
