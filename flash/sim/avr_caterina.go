package sim

import (
	"encoding/binary"
	"slices"
	"time"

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

func newCaterina(line *uart) firmware { return &caterina{avrCore: avrCore{uart: line}} }

// restart is the reset button, except the first time: at power-on a program starts at once.
func (c *caterina) restart() {
	c.become(c.poweredOn || !c.hasProgram() && !c.hasFault(faultCrashed) && !c.hasFault(faultSlowUdev), c.time)
	c.poweredOn, c.appearsAt, c.mode.Baud = true, c.now, caterinaBaud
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
		c.host = nil
		c.become(!c.inLoader, c.switchesAt)
	}
}

func (c *caterina) open() error {
	c.hostBaud, c.mode.Baud = c.mode.Baud, caterinaBaud
	if c.hasFault(faultNoModemLines) {
		c.restart() // as for a terminal's new client
	}
	c.advance(c.now)
	switch {
	case c.now < c.appearsAt:
		return noSuchPort(simulatedPort)
	case c.inLoader && c.now < c.appearsAt+time.Duration(c.faults[faultSlowUdev])*time.Millisecond:
		return problem.Failed("port-permission", "no permission to open the simulated port")
	}
	return nil
}

// lines is the Arduino core's USB code: anything but the touch calls the reset off.
func (c *caterina) lines(dtr, _ bool) {
	if c.advance(c.now); c.inLoader || c.host == nil || c.hasFault(faultCrashed) {
		return
	}
	if c.switchesAt = 0; c.hostBaud == touchBaud && !dtr {
		c.switchesAt = c.now + caterinaResetDelay
	}
}

func (c *caterina) receive(b byte) {
	// Bytes that follow each other without a gap were written together.
	if c.inPacket == caterinaPacket || c.arrival != c.lastArrival+c.mode.ByteTime() {
		c.inPacket, c.stale = 0, false
	}
	c.inPacket, c.lastArrival = c.inPacket+1, c.arrival
	if c.advance(c.arrival); !c.inLoader || c.arrival < c.appearsAt {
		return
	}
	if c.stale {
		c.violation("sent a command in the USB packet of the one before")
		return
	}
	if c.request = append(c.request, b); len(c.request) < c.requestLength() {
		return
	}
	request := c.request
	// ESC has no reply, so the gap after it would not show in modelled time.
	c.request, c.stale = nil, request[0] != escape
	c.stats.Commands++
	c.send(c.obey(request)...)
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
		c.stayUntil(c.time + caterinaExit)
	case 'T', 'P', 'L':
	default:
		return []byte("?")
	}
	return []byte("\r")
}

func (c *caterina) eraseProgram() {
	for _, page := range c.flash.sectors {
		if !page.Overlaps(c.board.Bootloader.Range()) {
			c.erasePage(page.Start)
			c.busy(avrPageTime) // each page is also written, blank
		}
	}
	c.stayUntil(0)
}

func (c *caterina) block(command, letter byte, length int, data []byte) []byte {
	defer func() { c.stayUntil(c.time + caterinaWindow) }()
	memory, address := c.flash, c.address
	switch letter {
	case 'F':
		c.address += uint64(length &^ 1)
	case 'E':
		memory, address = c.eeprom, address/2
		c.address += 2 * uint64(length)
	default:
		return []byte("?")
	}
	if command == 'g' {
		return c.fetch(memory, address, length)
	}
	if !c.beginWrite() {
		return nil
	}
	if memory == c.eeprom {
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
