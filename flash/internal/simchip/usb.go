package simchip

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

const (
	// At full speed, each frame has 13 control packets or 19 bulk packets of 64 bytes.
	controlByteTime = time.Millisecond / (13 * 64)
	bulkByteTime    = time.Millisecond / (19 * 64)
	// usbRestart is how long a restarting device is off the bus.
	usbRestart = 300 * time.Millisecond
	never      = time.Duration(math.MaxInt64)
)

// USBDevice is a chip's firmware from one appearance on the bus to the next.
// A transfer that it leaves unanswered gives usb.ErrTimeout.
type USBDevice interface {
	// Describe leaves the path and the address to the bus.
	Describe() usb.Info
	SelectAlternate(alternate uint8) error
	// Control returns the reply to a request for data, which the bus cuts to length.
	Control(setup usb.Setup, data []byte) ([]byte, error)
	BusReset()
}

// BulkDevice is a USBDevice with bulk endpoints.
type BulkDevice interface {
	// Bulk is like Control.
	Bulk(endpoint uint8, data []byte) ([]byte, error)
	ClearHalt(endpoint uint8)
}

// USBBus is a host controller with the chip as its only device.
type USBBus struct {
	Computer
	boot   func(bus *USBBus, restarted bool) USBDevice
	device USBDevice
	// The device is on the bus from arrival until departure, under address.
	address            uint8
	arrival, departure time.Duration
	comesBack          bool
}

// NewUSBBus plugs a chip in. It calls boot now, and again whenever the device restarts.
func NewUSBBus(c Computer, boot func(bus *USBBus, restarted bool) USBDevice) *USBBus {
	b := &USBBus{Computer: c, boot: boot, address: 1, arrival: c.HostTime, departure: never}
	b.device = boot(b, false)
	return b
}

// Leave takes the device off the bus after a while, for good or to restart its bootloader.
func (b *USBBus) Leave(after time.Duration, comesBack bool) {
	b.departure, b.comesBack = b.HostTime+after, comesBack
}

func (b *USBBus) present() bool {
	b.CatchUp()
	if b.comesBack && b.HostTime >= b.departure {
		b.address, b.arrival, b.departure, b.comesBack = b.address+1, b.departure+usbRestart, never, false
		b.device = b.boot(b, true)
	}
	return b.Link != LinkUnplugged && b.arrival <= b.HostTime && b.HostTime < b.departure
}

// List returns the device while it is on the bus.
func (b *USBBus) List() ([]usb.Info, error) {
	b.Lock()
	defer b.Unlock()
	// A fixture without a board has no USB device.
	if !b.present() || b.HasFault(FaultSilent) {
		return nil, nil
	}
	info := b.device.Describe()
	info.Path, info.Address = USBPath, b.address
	return []usb.Info{info}, nil
}

// Open connects to this appearance of the device.
func (b *USBBus) Open(info usb.Info) (usb.Conn, error) {
	b.Lock()
	defer b.Unlock()
	switch {
	case !b.present() || info.Address != b.address:
		return nil, usb.ErrGone
	case b.HostTime-b.arrival < time.Duration(b.FaultNumber(FaultSlowUdev))*time.Millisecond:
		return nil, fs.ErrPermission
	}
	return &usbConn{bus: b, address: b.address}, nil
}

// Sleep is where the host of a paused chip comes to a halt.
func (b *USBBus) Sleep(ctx context.Context, duration time.Duration) error {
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
	bus     *USBBus
	address uint8
	claimed bool
}

// do runs a request if the device is still the one that was opened.
func (c *usbConn) do(request func(b *USBBus) error) error {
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
	return c.do(func(*USBBus) error {
		c.claimed = true
		return nil
	})
}

func (c *usbConn) SelectAlternate(_, alternate uint8) error {
	return c.do(func(b *USBBus) error {
		b.Stats.Commands++
		return b.device.SelectAlternate(alternate)
	})
}

func (c *usbConn) Control(setup usb.Setup, data []byte) (int, error) {
	return c.transfer(setup.RequestType&usb.In != 0, data, controlByteTime, func(b *USBBus) ([]byte, error) {
		if setup.RequestType&^usb.In == usb.ClassToInterface && !c.claimed {
			b.Violation("sent a class request without claiming the interface")
		}
		return b.device.Control(setup, data)
	})
}

func (c *usbConn) Bulk(endpoint uint8, data []byte) (int, error) {
	return c.transfer(endpoint&usb.In != 0, data, bulkByteTime, func(b *USBBus) ([]byte, error) {
		device, hasBulk := b.device.(BulkDevice)
		if !hasBulk || !c.claimed {
			b.Violation("used the endpoint 0x%02X, which is in no claimed interface", endpoint)
			return nil, usb.ErrStall
		}
		return device.Bulk(endpoint, data)
	})
}

// transfer accounts for the wire, and for the faults that cut it.
func (c *usbConn) transfer(inward bool, data []byte, byteTime time.Duration, deliver func(*USBBus) ([]byte, error)) (n int, err error) {
	err = c.do(func(b *USBBus) (err error) {
		b.Stats.Commands++
		var reply []byte
		if b.Link != LinkSilent {
			reply, err = deliver(b)
		}
		switch {
		case b.Link == LinkUnplugged:
			return usb.ErrGone
		case b.Link == LinkSilent, errors.Is(err, usb.ErrTimeout):
			_ = b.WaitUntil(context.Background(), b.HostTime+usb.TransferTimeout)
			return usb.ErrTimeout
		case err != nil:
			return err
		case inward:
			n = copy(data, reply)
		default:
			n = len(data)
		}
		b.Stats.Wire += time.Duration(n) * byteTime
		return b.WaitUntil(context.Background(), b.HostTime+time.Duration(n)*byteTime)
	})
	return n, err
}

func (c *usbConn) ClearHalt(endpoint uint8) error {
	return c.do(func(b *USBBus) error {
		b.Stats.Commands++
		if device, hasBulk := b.device.(BulkDevice); hasBulk {
			device.ClearHalt(endpoint)
		}
		return nil
	})
}

func (c *usbConn) Reset() error {
	return c.do(func(b *USBBus) error {
		if b.device.BusReset(); !b.present() {
			return usb.ErrGone
		}
		return nil
	})
}

func (c *usbConn) Close() error {
	c.address = 0
	return nil
}
