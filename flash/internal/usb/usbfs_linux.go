//go:build !libusb

package usb

import (
	"errors"
	"fmt"
	"io/fs"
	"structs"
	"unsafe"

	"golang.org/x/sys/unix"
)

// controlTransfer is struct usbdevfs_ctrltransfer: 24 bytes, or 16 where pointers have 32 bits.
type controlTransfer struct {
	_                    structs.HostLayout
	requestType, request uint8
	value, index, length uint16
	timeoutMilliseconds  uint32
	data                 *byte
}

// bulkTransfer is struct usbdevfs_bulktransfer.
type bulkTransfer struct {
	_                   structs.HostLayout
	endpoint, length    uint32
	timeoutMilliseconds uint32
	data                *byte
}

// The requests of <linux/usbdevice_fs.h>, in the encoding of x86, ARM and RISC-V.
const (
	ioctlUSB   = 'U' << 8
	ioctlWrite = 1 << 30
	ioctlRead  = 2 << 30

	ioctlControl      = ioctlRead | ioctlWrite | unsafe.Sizeof(controlTransfer{})<<16 | ioctlUSB
	ioctlBulk         = ioctlRead | ioctlWrite | unsafe.Sizeof(bulkTransfer{})<<16 | ioctlUSB | 2
	ioctlSetInterface = ioctlRead | 8<<16 | ioctlUSB | 4
	ioctlClaim        = ioctlRead | 4<<16 | ioctlUSB | 15
	ioctlReset        = ioctlUSB | 20
	ioctlClearHalt    = ioctlRead | 4<<16 | ioctlUSB | 21
)

func (b usbfs) Open(device Info) (Conn, error) {
	numbers := pathNumbers(device.Path)
	if numbers == nil {
		return nil, ErrGone
	}
	node := fmt.Sprintf("%s/%03d/%03d", b.nodes, numbers[0], device.Address)
	fd, err := unix.Open(node, unix.O_RDWR|unix.O_CLOEXEC, 0)
	switch {
	case err == nil:
		return &usbfsConn{fd, device}, nil
	case errors.Is(err, fs.ErrPermission), errors.Is(err, unix.EROFS):
		return nil, errDenied("linux", device)
	case errors.Is(err, fs.ErrNotExist):
		// A container sees the host's sysfs, but only the nodes that it was given.
		if now, listed := b.describe(device.Path); listed && now.Address == device.Address {
			return nil, fmt.Errorf("%w: %s is missing", errNoDriver("linux", device), node)
		}
		return nil, ErrGone
	}
	return nil, wireError(err)
}

type usbfsConn struct {
	fd     int
	device Info
}

func (c *usbfsConn) Claim(number uint8) error {
	argument := uint32(number)
	_, err := c.ioctl(ioctlClaim, unsafe.Pointer(&argument))
	if errors.Is(err, unix.EBUSY) {
		return errBusy(c.device)
	}
	return err
}

func (c *usbfsConn) SelectAlternate(number, alternate uint8) error {
	argument := [2]uint32{uint32(number), uint32(alternate)}
	_, err := c.ioctl(ioctlSetInterface, unsafe.Pointer(&argument))
	return err
}

func (c *usbfsConn) Control(setup Setup, data []byte) (int, error) {
	return c.ioctl(ioctlControl, unsafe.Pointer(&controlTransfer{
		requestType: setup.RequestType, request: setup.Request, value: setup.Value, index: setup.Index,
		length: uint16(len(data)), data: unsafe.SliceData(data),
		timeoutMilliseconds: uint32(TransferTimeout.Milliseconds()),
	}))
}

func (c *usbfsConn) Bulk(endpoint uint8, data []byte) (int, error) {
	return c.ioctl(ioctlBulk, unsafe.Pointer(&bulkTransfer{
		endpoint: uint32(endpoint), length: uint32(len(data)), data: unsafe.SliceData(data),
		timeoutMilliseconds: uint32(TransferTimeout.Milliseconds()),
	}))
}

func (c *usbfsConn) ClearHalt(endpoint uint8) error {
	argument := uint32(endpoint)
	_, err := c.ioctl(ioctlClearHalt, unsafe.Pointer(&argument))
	return err
}

func (c *usbfsConn) Reset() error {
	_, err := c.ioctl(ioctlReset, nil)
	return err
}

// Close also gives up the claim.
func (c *usbfsConn) Close() error {
	fd := c.fd
	c.fd = -1 // the number may be reused, and must not be closed twice
	return unix.Close(fd)
}

// ioctl does not retry after a signal: the device may have acted on the request.
func (c *usbfsConn) ioctl(request uintptr, argument unsafe.Pointer) (int, error) {
	result, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(c.fd), request, uintptr(argument))
	if errno != 0 {
		return 0, wireError(errno)
	}
	return int(result), nil
}

func wireError(err error) error {
	switch errno, _ := errors.AsType[unix.Errno](err); errno {
	case unix.EPIPE:
		return ErrStall
	case unix.ETIMEDOUT:
		return ErrTimeout
	case unix.ENODEV, unix.ESHUTDOWN, unix.EPROTO, unix.EILSEQ, unix.ETIME:
		// The last three are what each kind of host controller makes of a
		// device that leaves before the hub has noticed.
		return ErrGone
	}
	return err
}
