// Package dfusim simulates USB DFU bootloaders, plain and with DfuSe.
package dfusim

import (
	"context"
	"io/fs"
	"math"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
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
	faultNeedsDetach   = "needs-detach"
	faultSTM32duino    = "stm32duino"
	faultHastyLeave    = "hasty-leave"
	faultDualBank      = "dual-bank"
	faultDoublePages   = "double-pages"
	faultHalfPages     = "half-pages"
	faultStretch       = "stretch-writes"
	faultStuckBusy     = "stuck-busy"
	faultShortPoll     = "short-poll"
	faultLengthStride  = "length-stride"
)

// Model is a DFU device: DfuSe if the board is an STM32 or like one, and otherwise plain.
func Model() simchip.Model {
	return simchip.Model{USB: newBus, Faults: []simchip.Fault{
		simchip.ReadProtected,
		{Name: faultStartError, Description: "the bootloader starts in dfuERROR"},
		{Name: faultNoUpload, Description: "the bootloader has no upload"},
		{Name: faultRunTime, Description: "the program is running, and restarts into the bootloader when asked to detach"},
		{Name: faultNeedsReset, Description: "like run-time, but the program also waits for a bus reset"},
		{Name: faultNoReset, Description: "a bus reset does nothing, as under WinUSB"},
		{Name: faultNeedsDetach, Description: "the bootloader starts the program only when it is asked to detach, as on an UNO R4"},
		{Name: simchip.FaultSlowUdev, Default: 300, Description: "the device cannot be opened for N ms after it appears"},
		{Name: faultHastyLeave, Default: 1, Description: "the device vanishes during the empty download (N=1) or the status request after it (N=2)"},
		{Name: faultWaitReset, Description: "plain DFU: after a download the device only waits for a bus reset"},
		{Name: faultSelfStart, Description: "plain DFU: after a download the device starts the program by itself"},
		{Name: faultTwoAlternates, Description: "plain DFU: alternate setting 0 is RAM, and 1 is the flash"},
		{Name: faultSTM32duino, Description: "plain DFU: an STM32 has the Blue Pill's usual bootloader, which takes a program at 0x08002000 or 0x08005000"},
		{Name: simchip.FaultNoInfo, Description: "DfuSe: the unique ID cannot be read"},
		{Name: faultDualBank, Description: "DfuSe: an STM32F767 is set to two banks, and describes one"},
		{Name: faultDoublePages, Description: "DfuSe: the layout claims 512 pages of 2 KiB, as on some GD32VF103"},
		{Name: faultHalfPages, Description: "DfuSe: a custom bootloader claims pages half as large as the real ones"},
		{Name: faultStretch, Description: "DfuSe: a custom bootloader stretches every write to 4 KiB, as Arduino's does on an STM32H7"},
		{Name: faultStuckBusy, Default: 1 << 20, Description: "DfuSe: an erase from flash offset N upwards stays busy until the status is cleared twice"},
		{Name: faultShortPoll, Description: "DfuSe: an erase announces 5 ms, and stalls status requests for 15 ms"},
		{Name: faultLengthStride, Description: "DfuSe: blocks step by the length of the request, not by the transfer size"},
	}}
}

const (
	// usbByteTime is full speed, with 13 control packets of 64 bytes in each frame.
	usbByteTime = time.Millisecond / (13 * 64)
	// usbRestart is how long a restarting device is off the bus.
	usbRestart = 300 * time.Millisecond
	// detachDelay is how long an UNO R4 stays after it was asked to detach.
	detachDelay = 100 * time.Millisecond
	never       = time.Duration(math.MaxInt64)
)

// usbBus is a host controller with the chip as its only device.
type usbBus struct {
	simchip.Computer
	machine *dfuMachine
	// The device is on the bus from arrival until departure, under address.
	address            uint8
	arrival, departure time.Duration
	comesBack          bool
}

func newBus(c simchip.Computer) usb.Bus {
	b := &usbBus{Computer: c, address: 1, arrival: c.HostTime, departure: never}
	b.machine = newDFUMachine(b, c.HasFault(faultRunTime) || c.HasFault(faultNeedsReset))
	return b
}

// leave takes the device off the bus after a while, for good or to restart its bootloader.
func (b *usbBus) leave(after time.Duration, comesBack bool) {
	b.departure, b.comesBack = b.HostTime+after, comesBack
}

func (b *usbBus) present() bool {
	b.CatchUp()
	if b.comesBack && b.HostTime >= b.departure {
		b.address, b.arrival, b.departure, b.comesBack = b.address+1, b.departure+usbRestart, never, false
		b.machine = newDFUMachine(b, false)
	}
	return b.Link != simchip.LinkUnplugged && b.arrival <= b.HostTime && b.HostTime < b.departure
}

func (b *usbBus) List() ([]usb.Info, error) {
	b.Lock()
	defer b.Unlock()
	// A fixture without a board has no USB device.
	if !b.present() || b.HasFault(simchip.FaultSilent) {
		return nil, nil
	}
	info := b.machine.describe()
	info.Path, info.Address = simchip.USBPath, b.address
	return []usb.Info{info}, nil
}

func (b *usbBus) Open(info usb.Info) (usb.Conn, error) {
	b.Lock()
	defer b.Unlock()
	switch {
	case !b.present() || info.Address != b.address:
		return nil, usb.ErrGone
	case b.HostTime-b.arrival < time.Duration(b.FaultNumber(simchip.FaultSlowUdev))*time.Millisecond:
		return nil, fs.ErrPermission
	}
	return &usbConn{bus: b, address: b.address}, nil
}

// Sleep is where the host of a paused chip comes to a halt.
func (b *usbBus) Sleep(ctx context.Context, duration time.Duration) error {
	b.Lock()
	err := b.HoldIfPaused(ctx)
	b.Unlock()
	if err != nil {
		return err
	}
	return b.Computer.Sleep(ctx, duration)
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
	b.Lock()
	defer b.Unlock()
	if !b.present() || b.address != c.address {
		return usb.ErrGone
	}
	if err := request(b); err != nil {
		return err
	}
	return b.Err()
}

func (c *usbConn) Claim(uint8) error {
	return c.do(func(*usbBus) error {
		c.claimed = true
		return nil
	})
}

func (c *usbConn) SelectAlternate(_, alternate uint8) error {
	return c.do(func(b *usbBus) error {
		b.Stats.Commands++
		return b.machine.selectAlternate(alternate)
	})
}

func (c *usbConn) Control(setup usb.Setup, data []byte) (n int, err error) {
	err = c.do(func(b *usbBus) (err error) {
		b.Stats.Commands++
		if setup.RequestType&^usb.In == usb.ClassToInterface && !c.claimed {
			b.Violation("sent a DFU request without claiming the interface")
		}
		var reply []byte
		if b.Link != simchip.LinkSilent {
			reply, err = b.machine.control(setup, data)
		}
		switch {
		case b.Link == simchip.LinkUnplugged:
			return usb.ErrGone
		case b.Link == simchip.LinkSilent:
			_ = b.WaitUntil(context.Background(), b.HostTime+usb.TransferTimeout)
			return usb.ErrTimeout
		case err != nil:
			return err
		case setup.RequestType&usb.In != 0:
			n = copy(data, reply)
		default:
			n = len(data)
		}
		b.Stats.Wire += time.Duration(n) * usbByteTime
		return b.WaitUntil(context.Background(), b.HostTime+time.Duration(n)*usbByteTime)
	})
	return n, err
}

func (c *usbConn) Reset() error {
	return c.do(func(b *usbBus) error {
		switch m := b.machine; {
		case b.HasFault(faultNoReset):
			return nil
		case m.state == dfuspec.AppDetach:
			b.leave(0, true)
		case m.startsOnDetach():
			m.state = dfuspec.Idle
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
