package sim

import (
	"context"
	"io/fs"
	"math"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

const (
	faultStartError    = "start-error"
	faultNoUpload      = "no-upload"
	faultWaitReset     = "wait-reset"
	faultSelfStart     = "self-start"
	faultTwoAlternates = "two-alternates"
	faultRunTime       = "run-time"
	faultNeedsReset    = "needs-reset"
	faultNoReset       = "no-reset"
	faultSlowUdev      = "slow-udev"
	faultHastyLeave    = "hasty-leave"
	faultDualBank      = "dual-bank"
	faultDoublePages   = "double-pages"
	faultHalfPages     = "half-pages"
	faultStuckBusy     = "stuck-busy"
	faultShortPoll     = "short-poll"
	faultLengthStride  = "length-stride"
)

func dfuLoader() loader {
	return loader{faults: []Fault{
		{faultStartError, 0, "the bootloader starts in dfuERROR"},
		{faultNoUpload, 0, "the bootloader has no upload"},
		{faultRunTime, 0, "the program is running, and restarts into the bootloader when asked to detach"},
		{faultNeedsReset, 0, "like run-time, but the program also waits for a bus reset"},
		{faultNoReset, 0, "a bus reset does nothing, as under WinUSB"},
		{faultSlowUdev, 300, "the device cannot be opened for N ms after it appears"},
		{faultHastyLeave, 1, "the device vanishes during the empty download (N=1) or the status request after it (N=2)"},
		{faultWaitReset, 0, "plain DFU: after a download the device only waits for a bus reset"},
		{faultSelfStart, 0, "plain DFU: after a download the device starts the program by itself"},
		{faultTwoAlternates, 0, "plain DFU: alternate setting 0 is RAM, and 1 is the flash"},
		{faultNoInfo, 0, "DfuSe: the unique ID cannot be read"},
		{faultDualBank, 0, "DfuSe: an STM32F767 is set to two banks, and describes one"},
		{faultDoublePages, 0, "DfuSe: the layout claims 512 pages of 2 KiB, as on some GD32VF103"},
		{faultHalfPages, 0, "DfuSe: a custom bootloader claims pages half as large as the real ones"},
		{faultStuckBusy, 1 << 20, "DfuSe: an erase from flash offset N upwards stays busy until the status is cleared twice"},
		{faultShortPoll, 0, "DfuSe: an erase announces 5 ms, and stalls status requests for 15 ms"},
		{faultLengthStride, 0, "DfuSe: blocks step by the length of the request, not by the transfer size"},
	}}
}

const (
	// usbPath is the socket of every simulated device; each has a bus to itself.
	usbPath = "1-1"
	// usbByteTime is full speed, with 13 control packets of 64 bytes in each frame.
	usbByteTime = time.Millisecond / (13 * 64)
	// usbRestart is how long a restarting device is off the bus.
	usbRestart = 300 * time.Millisecond
	never      = time.Duration(math.MaxInt64)
)

// usbBus is a host controller with the chip as its only device.
type usbBus struct {
	computer
	machine *dfuMachine
	// The device is on the bus from arrival until departure, under address.
	address            uint8
	arrival, departure time.Duration
	comesBack          bool
}

func (c computer) OpenUSB() (bus usb.Bus, path string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.catchUp()
	c.plugIn()
	b := &usbBus{computer: c, address: 1, arrival: c.now, departure: never}
	b.machine = newDFUMachine(b, c.hasFault(faultRunTime) || c.hasFault(faultNeedsReset))
	return b, usbPath
}

// leave takes the device off the bus after a while, for good or to restart its bootloader.
func (b *usbBus) leave(after time.Duration, comesBack bool) {
	b.departure, b.comesBack = b.now+after, comesBack
}

func (b *usbBus) present() bool {
	b.catchUp()
	if b.comesBack && b.now >= b.departure {
		b.address, b.arrival, b.departure, b.comesBack = b.address+1, b.departure+usbRestart, never, false
		b.machine = newDFUMachine(b, false)
	}
	return b.link != linkUnplugged && b.arrival <= b.now && b.now < b.departure
}

func (b *usbBus) List() ([]usb.Info, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	// A fixture without a board has no USB device.
	if !b.present() || b.hasFault(faultSilent) {
		return nil, nil
	}
	info := b.machine.describe()
	info.Path, info.Address = usbPath, b.address
	return []usb.Info{info}, nil
}

func (b *usbBus) Open(info usb.Info) (usb.Conn, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case !b.present() || info.Address != b.address:
		return nil, usb.ErrGone
	case b.now-b.arrival < time.Duration(b.faults[faultSlowUdev])*time.Millisecond:
		return nil, fs.ErrPermission
	}
	return &usbConn{bus: b, address: b.address}, nil
}

// Sleep is where the host of a paused chip comes to a halt.
func (b *usbBus) Sleep(ctx context.Context, duration time.Duration) error {
	b.mu.Lock()
	err := b.holdIfPaused(ctx)
	b.mu.Unlock()
	if err != nil {
		return err
	}
	return b.computer.Sleep(ctx, duration)
}

// usbConn is the host's handle on one appearance of the device.
type usbConn struct {
	bus     *usbBus
	address uint8
	claimed bool
}

// do runs a request if the device is still the one that was opened.
func (c *usbConn) do(request func(b *usbBus) error) error {
	b := c.bus
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.present() || b.address != c.address {
		return usb.ErrGone
	}
	if err := request(b); err != nil {
		return err
	}
	return b.state.err
}

func (c *usbConn) Claim(uint8) error {
	return c.do(func(*usbBus) error {
		c.claimed = true
		return nil
	})
}

func (c *usbConn) SelectAlternate(_, alternate uint8) error {
	return c.do(func(b *usbBus) error {
		b.stats.Commands++
		return b.machine.selectAlternate(alternate)
	})
}

func (c *usbConn) Control(setup usb.Setup, data []byte) (n int, err error) {
	err = c.do(func(b *usbBus) (err error) {
		b.stats.Commands++
		if setup.RequestType&^usb.In == usb.ClassToInterface && !c.claimed {
			b.violation("sent a DFU request without claiming the interface")
		}
		var reply []byte
		if b.link != linkSilent {
			reply, err = b.machine.control(setup, data)
		}
		switch {
		case b.link == linkUnplugged:
			return usb.ErrGone
		case b.link == linkSilent:
			_ = b.waitUntil(context.Background(), b.now+usb.TransferTimeout)
			return usb.ErrTimeout
		case err != nil:
			return err
		case setup.RequestType&usb.In != 0:
			n = copy(data, reply)
		default:
			n = len(data)
		}
		b.stats.Wire += time.Duration(n) * usbByteTime
		return b.waitUntil(context.Background(), b.now+time.Duration(n)*usbByteTime)
	})
	return n, err
}

func (c *usbConn) Reset() error {
	return c.do(func(b *usbBus) error {
		switch m := b.machine; {
		case b.hasFault(faultNoReset):
			return nil
		case m.state == dfuspec.AppDetach:
			b.leave(0, true)
		case m.state != dfuspec.AppIdle:
			b.leave(0, false) // into the program
		}
		if !b.present() {
			return usb.ErrGone
		}
		return nil
	})
}

func (c *usbConn) Close() error {
	c.address = 0
	return nil
}
