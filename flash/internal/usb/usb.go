// Package usb is as much of USB as firmware upgrades need: listing devices by
// their physical port, and control and bulk transfers.
//
// On Linux it talks to usbfs, so the binary stays static. On macOS and Windows,
// and on Linux under the build tag libusb, it loads libusb at run time.
package usb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

// MaxTransfer is the longest control transfer that usbfs, libusb and WinUSB all carry.
const MaxTransfer = 4096

// TransferTimeout is the five seconds that USB 2.0 (section 9.2.6) allows any request.
const TransferTimeout = 5 * time.Second

// How a request can fail on the wire.
var (
	ErrStall   = errors.New("the device refused the request")
	ErrGone    = errors.New("the device is no longer connected")
	ErrTimeout = fmt.Errorf("the device did not answer within %v", TransferTimeout)
	// ErrUnsupported is what WinUSB answers to a bus reset.
	ErrUnsupported = errors.New("the USB driver cannot do this")
)

// Bus is the host's side of USB. It is safe for concurrent use.
type Bus interface {
	// List returns what is plugged in, in the order of the paths. It sends
	// nothing to any device, so it cannot disturb one that is being flashed.
	List() ([]Info, error)
	// Open connects to a listed device. It returns ErrGone if that has left.
	Open(Info) (Conn, error)
	Clock
}

// Clock is the only time that a driver uses, so that a simulated bus can model
// time without spending it.
type Clock interface {
	Sleep(ctx context.Context, duration time.Duration) error
	Now() time.Time
}

type realTime struct{}

func (realTime) Sleep(ctx context.Context, duration time.Duration) error {
	return serial.Sleep(ctx, duration)
}

func (realTime) Now() time.Time { return time.Now() }

// Conn is an open device, for one goroutine at a time.
type Conn interface {
	// Claim takes an interface away from all other programs until Close.
	Claim(number uint8) error
	// SelectAlternate chooses one setting of a claimed interface.
	SelectAlternate(number, alternate uint8) error
	// Control sends or fills data, as the direction in setup says, and returns
	// how many bytes moved.
	Control(setup Setup, data []byte) (int, error)
	// Bulk does the same on an endpoint of a claimed interface, whose top bit is In
	// or not. A short packet ends a transfer from the device.
	Bulk(endpoint uint8, data []byte) (int, error)
	// ClearHalt lets an endpoint that has stalled be used again.
	ClearHalt(endpoint uint8) error
	// Reset resets the device's port. ErrGone means that it came back changed or not at all.
	Reset() error
	Close() error
}

// Setup is the header of a control transfer, without its length.
type Setup struct {
	RequestType, Request uint8
	Value, Index         uint16
}

// Bits of Setup.RequestType.
const (
	In                = 0x80
	ClassToInterface  = 0x21
	VendorToInterface = 0x41
	ToEndpoint        = 0x02
)

// ID is a vendor and product number.
type ID struct{ Vendor, Product uint16 }

// String gives the form of lsusb, "0483:df11".
func (id ID) String() string { return fmt.Sprintf("%04x:%04x", id.Vendor, id.Product) }

// Info is what the host knows of a device without opening it.
type Info struct {
	// Path is the bus and the chain of ports, such as "1-2.3". It belongs to the
	// socket, so it survives a restart of the device under another identity.
	Path string
	// Address is given out anew each time a device appears on its bus.
	Address uint8
	ID
	Release uint16
	// Name and Serial are empty where the system keeps no copy; see Describe.
	Name, Serial           string
	NameIndex, SerialIndex uint8
	// Interfaces has an entry for each alternate setting of the active configuration.
	Interfaces []Interface
}

// String names the device in messages.
func (i Info) String() string { return fmt.Sprintf("usb:%s (%v)", i.Path, i.ID) }

// Interface is one alternate setting of one interface.
type Interface struct {
	Number, Alternate         uint8
	Class, SubClass, Protocol uint8
	NameIndex                 uint8
	// BulkIn and BulkOut are its first bulk endpoint in each direction, or zero.
	BulkIn, BulkOut uint8
	// Extra holds the class's own descriptors that follow this one.
	Extra []byte
}

// ValidPath reports whether text has the form of Info.Path.
func ValidPath(text string) bool { return pathNumbers(text) != nil }

func pathNumbers(path string) []uint64 {
	bus, ports, _ := strings.Cut(path, "-")
	var numbers []uint64
	for _, part := range append([]string{bus}, strings.Split(ports, ".")...) {
		number, err := strconv.ParseUint(part, 10, 8)
		if err != nil {
			return nil
		}
		numbers = append(numbers, number)
	}
	return numbers
}

// sortByPath puts 1-2 before 1-10.
func sortByPath(devices []Info) {
	slices.SortFunc(devices, func(a, b Info) int {
		return cmp.Or(slices.Compare(pathNumbers(a.Path), pathNumbers(b.Path)), cmp.Compare(a.Address, b.Address))
	})
}
