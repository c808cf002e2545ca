package avrsim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// caterinaResetDelay is the program's watchdog, which the touch sets off.
	caterinaResetDelay = 120 * time.Millisecond
	// usbEnumeration is a typical time from attaching to having a port.
	usbEnumeration = 300 * time.Millisecond
	caterinaWindow = 8 * time.Second
	caterinaExit   = 500 * time.Millisecond
	caterinaPacket = 16
	// caterinaBaud stands for USB, where the rate that the host sets is only a signal.
	caterinaBaud = 1_000_000
	touchBaud    = 1200
	escape       = 0x1B
)

// caterina plays a board with USB on the chip: its program and its bootloader
// are two devices, which take turns.
type caterina struct {
	avrCore
	poweredOn, inLoader bool
	// appearsAt is when the present device has its port. It makes way for the
	// other at switchesAt, if that is not zero.
	appearsAt, switchesAt time.Duration
	hostBaud              int

	request []byte
	// address is twice what was loaded.
	address uint64
	// inPacket counts the bytes of the USB packet so far. The rest of a packet is
	// stale once a command in it has been carried out.
	inPacket    int
	stale       bool
	lastArrival time.Duration
}

func newCaterina(line *simchip.UART) simchip.Firmware { return &caterina{avrCore: avrCore{UART: line}} }

// caterinaPort is the port of whichever device has its turn.
func caterinaPort(line *simchip.UART) (port serial.Info, present bool) {
	c := line.Firmware.(*caterina)
	port = serial.Info{Name: simchip.SerialName, Path: simchip.USBPath}
	if c.advance(c.HostTime); c.inLoader {
		port.Name = "the simulated bootloader's port"
	}
	if index := slices.IndexFunc(c.Board.USB, func(id boards.USBID) bool {
		return slices.Contains(c.Board.AVR.BootloaderUSB, id) == c.inLoader
	}); index >= 0 {
		port.USB = c.Board.USB[index]
	}
	return port, c.HostTime >= c.appearsAt
}

// Restart is the reset button, except the first time: at power-on a program starts at once.
func (c *caterina) Restart() {
	c.become(c.poweredOn || !c.hasProgram() && !c.HasFault(faultCrashed) && !c.HasFault(simchip.FaultSlowUdev), c.Time)
	c.poweredOn, c.appearsAt, c.Mode.Baud = true, c.HostTime, caterinaBaud
}

func (c *caterina) become(loader bool, moment time.Duration) {
	c.inLoader, c.appearsAt, c.switchesAt, c.request = loader, moment+usbEnumeration, 0, nil
	if loader {
		c.stayUntil(moment + caterinaWindow)
	}
}

// stayUntil sets the loader's timer, which stands still while there is no program.
func (c *caterina) stayUntil(moment time.Duration) {
	if c.switchesAt = 0; c.hasProgram() {
		c.switchesAt = moment
	}
}

// advance lets the devices take the turns that were due by a moment.
func (c *caterina) advance(moment time.Duration) {
	for c.switchesAt != 0 && c.switchesAt <= moment {
		c.DropPort()
		c.become(!c.inLoader, c.switchesAt)
	}
}

func (c *caterina) Open() error {
	c.hostBaud, c.Mode.Baud = c.Mode.Baud, caterinaBaud
	if c.HasFault(simchip.FaultNoModemLines) {
		c.Restart() // as for a terminal's new client
	}
	c.advance(c.HostTime)
	switch {
	case c.HostTime < c.appearsAt:
		return simchip.NoSuchPort(simchip.SerialName)
	case c.inLoader && c.HostTime < c.appearsAt+time.Duration(c.FaultNumber(simchip.FaultSlowUdev))*time.Millisecond:
		return problem.Failed("port-permission", "no permission to open the simulated port")
	}
	return nil
}

// Lines is the Arduino core's USB code: anything but the touch calls the reset off.
func (c *caterina) Lines(dtr, _ bool) {
	if c.advance(c.HostTime); c.inLoader || !c.IsOpen() || c.HasFault(faultCrashed) {
		return
	}
	if c.switchesAt = 0; c.hostBaud == touchBaud && !dtr {
		c.switchesAt = c.HostTime + caterinaResetDelay
	}
}

func (c *caterina) Receive(b byte) {
	// Bytes that follow each other without a gap were written together.
	if c.inPacket == caterinaPacket || c.Arrival != c.lastArrival+c.Mode.ByteTime() {
		c.inPacket, c.stale = 0, false
	}
	c.inPacket, c.lastArrival = c.inPacket+1, c.Arrival
	if c.advance(c.Arrival); !c.inLoader || c.Arrival < c.appearsAt {
		return
	}
	if c.stale {
		c.Violation("sent a command in the USB packet of the one before")
		return
	}
	if c.request = append(c.request, b); len(c.request) < c.requestLength() {
		return
	}
	request := c.request
	// ESC has no reply, so the gap after it would not show in modelled time.
	c.request, c.stale = nil, request[0] != escape
	c.Stats.Commands++
	c.Send(c.obey(request)...)
}

func (c *caterina) requestLength() int {
	const head = 4
	switch c.request[0] {
	case 'T', 'D':
		return 2
	case 'A':
		return 3
	case 'g', 'B':
		if c.request[0] == 'B' && len(c.request) >= head && (c.request[3] == 'F' || c.request[3] == 'E') {
			return head + int(binary.BigEndian.Uint16(c.request[1:]))
		}
		return head
	default:
		return 1
	}
}

func (c *caterina) obey(request []byte) []byte {
	switch request[0] {
	case escape:
		return nil
	case 'S':
		return []byte("CATERIN")
	case 'V':
		return []byte("10")
	case 'p':
		return []byte("S")
	case 'a':
		return []byte("Y")
	case 't':
		return []byte{0x44, 0}
	case 'b':
		return binary.BigEndian.AppendUint16([]byte("Y"), uint16(c.pageSize()))
	case 's':
		signature := c.signature()
		slices.Reverse(signature)
		return signature
	case 'g', 'B':
		return c.block(request[0], request[3], int(binary.BigEndian.Uint16(request[1:])), request[4:])
	case 'd':
		return c.block('g', 'E', 1, nil)
	case 'D':
		return c.block('B', 'E', 1, request[1:])
	case 'A':
		c.address = 2 * uint64(binary.BigEndian.Uint16(request[1:]))
	case 'e':
		c.eraseProgram()
	case 'E':
		c.stayUntil(c.Time + caterinaExit)
	case 'T', 'P', 'L':
	default:
		return []byte("?")
	}
	return []byte("\r")
}

func (c *caterina) eraseProgram() {
	for _, page := range c.Flash.Sectors {
		if !page.Overlaps(c.Board.Bootloader.Range()) {
			c.erasePage(page.Start)
			c.Busy(avrPageTime) // each page is also written, blank
		}
	}
	c.stayUntil(0)
}

func (c *caterina) block(command, letter byte, length int, data []byte) []byte {
	defer func() { c.stayUntil(c.Time + caterinaWindow) }()
	memory, address := c.Flash, c.address
	switch letter {
	case 'F':
		c.address += uint64(length &^ 1)
	case 'E':
		memory, address = c.EEPROM, address/2
		c.address += 2 * uint64(length)
	default:
		return []byte("?")
	}
	if command == 'g' {
		return c.fetch(memory, address, length)
	}
	if !c.BeginWrite() {
		return nil
	}
	if memory == c.EEPROM {
		c.writeEEPROM(address, data)
	} else {
		c.erasePage(address)
		c.programPage(address, data[:length&^1])
	}
	if c.replyLost() {
		return nil
	}
	return []byte("\r")
}
