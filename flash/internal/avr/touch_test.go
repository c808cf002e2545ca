package avr_test

import (
	"slices"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/avr"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// crowdedHost has other ports too, and records what is opened.
type crowdedHost struct {
	avr.Host
	// others appear once the touch has been made.
	others    []serial.Info
	hidePaths bool
	opened    []string
	bauds     []int
}

func (f *fixture) crowd() *crowdedHost {
	host := &crowdedHost{Host: f.host}
	f.host = host
	return host
}

func (h *crowdedHost) Open(name string, mode serial.Mode) (serial.Port, error) {
	h.opened, h.bauds = append(h.opened, name), append(h.bauds, mode.Baud)
	return h.Host.Open(name, mode)
}

func (h *crowdedHost) List() ([]serial.Info, error) {
	ports, err := h.Host.List()
	if slices.Contains(h.bauds, 1200) {
		ports = slices.Concat(h.others, ports)
	}
	if h.hidePaths {
		for i := range ports {
			ports[i].Path = ""
		}
	}
	return ports, err
}

var (
	otherLeonardo = serial.Info{Name: "/dev/other", Path: "1-2", USB: boards.USBID{Vendor: 0x2341, Product: 0x0036}}
	someAdapter   = serial.Info{Name: "/dev/adapter", Path: "1-3", USB: boards.USBID{Vendor: 0x0403, Product: 0x6001}}
)

func TestTouchFollowsTheBoardAndNoOther(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		other     serial.Info
		hidePaths bool
	}{
		"by its socket":       {otherLeonardo, false},
		"by its USB identity": {someAdapter, true},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, "leonardo")
			host := f.crowd()
			host.others, host.hidePaths = []serial.Info{c.other}, c.hidePaths
			f.mustFlash(region.Flash, 0, noise(1, 256))
			if slices.Contains(host.opened, c.other.Name) || !slices.Contains(host.bauds, 1200) {
				t.Errorf("opened %q at %v", host.opened, host.bauds)
			}
		})
	}
}

// Windows does not tell the socket, so there the bootloader is known by its identity.
func TestTouchFindsAnotherMakersBootloaderWithoutTheSocket(t *testing.T) {
	t.Parallel()
	id := func(vendor, product uint16) boards.USBID { return boards.USBID{Vendor: vendor, Product: product} }
	for name, c := range map[string]struct {
		told            string
		program, loader boards.USBID
	}{
		"a 5 V Pro Micro":                  {"pro-micro", id(0x1B4F, 0x9206), id(0x1B4F, 0x9205)},
		"a 3.3 V Pro Micro":                {"pro-micro", id(0x1B4F, 0x9204), id(0x1B4F, 0x9203)},
		"a Pro Micro taken for a Leonardo": {"leonardo", id(0x1B4F, 0x9206), id(0x1B4F, 0x9205)},
		"a Leonardo's program on it":       {"leonardo", id(0x2341, 0x8036), id(0x1B4F, 0x9203)},
		"a clone with Arduino's loader":    {"pro-micro", id(0x1B4F, 0x9206), id(0x2341, 0x0037)},
		"a maker that fwpkg does not know": {"leonardo", id(0x239A, 0x800C), id(0x239A, 0x000C)},
	} {
		t.Run(name, func(t *testing.T) {
			actual := findBoard(t, "leonardo")
			actual.USB, actual.AVR.BootloaderUSB = []boards.USBID{c.program, c.loader}, []boards.USBID{c.loader}
			f := fixtureFor(t, actual, sim.Options{})
			f.board = findBoard(t, c.told)
			host := f.crowd()
			host.others, host.hidePaths = []serial.Info{someAdapter}, true
			if f.mustFlash(region.Flash, 0, noise(1, 256)); slices.Contains(host.opened, someAdapter.Name) {
				t.Errorf("opened %q", host.opened)
			}
		})
	}
}

func TestTouchNeverGuessesBetweenTwoNewBootloaders(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "pro-micro")
	host := f.crowd()
	host.others, host.hidePaths = []serial.Info{otherLeonardo, {Name: "/dev/third", USB: otherLeonardo.USB}}, true
	_, err := f.open()
	if wantCode(t, err, "no-answer"); slices.Contains(host.opened, otherLeonardo.Name) {
		t.Errorf("opened %q", host.opened)
	}
}

func TestTouchNeedsNoKnownUSBIdentity(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "micro")
	f.board = findBoard(t, "leonardo")
	f.mustFlash(region.Flash, 0, noise(1, 256))
}

func TestRunningBootloaderIsNotTouched(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "leonardo")
	check(t, f.Poke(region.Flash, 0, blank(2)))
	host := f.crowd()
	f.mustFlash(region.Flash, 0, noise(1, 256))
	if len(host.opened) != 1 {
		t.Errorf("opened %q at %v", host.opened, host.bauds)
	}
}

func TestBoardIsFoundAgainAfterItsProgramHasStarted(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "leonardo")
	device, err := f.device()
	check(t, err)
	defer device.Close()
	programPort := f.Host().PortName()
	for range 2 {
		_, err = device.Identify(t.Context())
		check(t, err)
		check(t, device.Start(t.Context(), 0))
		check(t, f.Host().Sleep(t.Context(), time.Second))
		if port := f.Host().PortName(); port != programPort {
			t.Fatalf("the board is on %s, want %s", port, programPort)
		}
	}
}

func TestNewPortIsTriedUntilItHasItsPermissions(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "leonardo", "slow-udev=300")
	host := f.crowd()
	if f.mustFlash(region.Flash, 0, noise(1, 256)); len(host.opened) < 5 {
		t.Errorf("the port was never refused: opened %q", host.opened)
	}
	_, err := newFixture(t, "leonardo", "slow-udev=60000").open()
	wantCode(t, err, "port-permission")
}

func TestCrashedProgramNeedsTheResetButton(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "leonardo", "crashed")
	_, err := f.open()
	if wantCode(t, err, "no-answer"); problem.From(err).Hint() == "" {
		t.Error("there is no hint")
	}
	f.wantUntouched()
}

// Caterina waits for ever while the first word is blank, but would start half a
// program, which might never answer the touch.
func TestFlashThatIsCutShortLeavesCaterinaWaiting(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "leonardo", "unplug=3")
	_, err := f.flash(content(region.Flash, 0, noise(1, 1024)))
	wantCode(t, err, "disconnected")
	f.wantMemory(region.Flash, 0, blank(2))
	check(t, f.Host().Sleep(t.Context(), time.Minute))
	f.mustFlash(region.Flash, 0, noise(1, 1024))
}
