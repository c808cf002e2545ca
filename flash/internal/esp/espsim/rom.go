// Package espsim simulates the serial loader in the ROM of an ESP32, with the
// traps that the real ROMs have.
package espsim

import (
	"bytes"
	"fmt"
	"math"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/espimage"
)

const (
	faultNoise          = "noise"
	faultCorrupt        = "corrupt"
	faultBrownout       = "brownout"
	faultMaxBaud        = "max-baud"
	faultFlakyBaud      = "flaky-baud"
	faultCrystalDrift   = "crystal-drift"
	faultWrongBootMode  = "wrong-boot-mode"
	faultBootHeld       = "boot-held"
	faultNoFlash        = "no-flash"
	faultEncrypted      = "encrypted"
	faultSecureBoot     = "secure-boot"
	faultSecureDownload = "secure-download"
	faultSerialJTAG     = "usb-jtag"
)

// Model is the ROM on a serial line.
func Model() simchip.Model {
	return simchip.Model{
		Firmware: func(line *simchip.UART) simchip.Firmware {
			part, known := espspec.ByMagic(uint32(line.Board.ChipID))
			if !known {
				part, _ = espspec.ByChip(espimage.ESP32C3)
			}
			wiring, _ := serial.ParseWiring(line.Board.Reset) // what cannot be read is not wired
			return &rom{UART: line, part: part, wiring: wiring}
		},
		SerialPort: func(line *simchip.UART) (serial.Info, bool) {
			port := serial.Info{Name: simchip.SerialName, Path: simchip.USBPath}
			if line.HasFault(faultSerialJTAG) {
				port.USB = boards.USBID{Vendor: 0x303A, Product: 0x1001}
			}
			return port, true
		},
		Faults: []simchip.Fault{
			{Name: faultNoise, Default: 3, Description: "a program's output answers the first N requests after a reset"},
			{Name: simchip.FaultLostACK, Default: 3, Description: "data block N is written, but its reply is lost"},
			{Name: simchip.FaultLostByte, Default: 5000, Description: "byte N from the host is lost"},
			{Name: faultCorrupt, Default: 3, Description: "a bit of data block N is wrong on the wire"},
			{Name: simchip.FaultReadGlitch, Default: 1, Description: "a bit of flash read N is wrong on the wire"},
			{Name: faultBrownout, Default: 3, Description: "the chip restarts at data block N"},
			{Name: faultMaxBaud, Default: 230400, Description: "above N baud, nothing gets through"},
			{Name: faultFlakyBaud, Default: 230400, Description: "above N baud, every 500th byte from the host is lost"},
			{Name: faultCrystalDrift, Description: "the first ESP32's ROM takes its crystal for 7.5% faster than it is"},
			{Name: faultWrongBootMode, Description: "a reset always starts the program"},
			{Name: faultBootHeld, Description: "the BOOT button is held, so a reset never starts the program"},
			{Name: faultNoFlash, Description: "the flash chip does not answer"},
			{Name: faultEncrypted, Description: "flash encryption is on"},
			{Name: faultSecureBoot, Description: "secure boot is on"},
			{Name: faultSecureDownload, Description: "the ROM is in secure download mode, which the first ESP32 lacks"},
			{Name: faultSerialJTAG, Description: "the port is the chip's own USB-Serial/JTAG, and the program has left a watchdog running"},
		},
	}
}

type state int

const (
	// deaf is a chip in reset, a running program, or a ROM that has hung.
	deaf state = iota
	// measuring ROMs learn the rate from the first frame, which is lost.
	measuring
	awaitingSync
	loading
)

// rom is the loader, and the board's reset circuit.
type rom struct {
	*simchip.UART
	part   espspec.Part
	wiring serial.Wiring
	// downloadNoted is how USB-Serial/JTAG remembers the boot pin, and downloadTaken that at the last reset.
	inReset, downloadNoted, downloadTaken bool
	received, reads                       int
	session
}

// session is what a reset clears.
type session struct {
	state state
	baud  float64
	// noise counts the requests that are still to be answered with it.
	noise     int
	inFrame   bool
	frame     []byte
	registers map[uint32]uint32
	attached  bool
	// declared is the size that the ROM believes its flash to have.
	declared uint64
	transfer transfer
	// Each reply has these from earlier ones, unless it sets them.
	lastCommand espspec.Command
	lastValue   uint32
	lastRefusal espspec.Refusal
}

func (r *rom) Open() error { return nil }

func (r *rom) Restart() { r.boot(true) }

func (r *rom) Lines(dtr, rts bool) {
	reset, bootPin := r.wiring.Reset.Active(dtr, rts), r.wiring.Boot.Active(dtr, rts)
	if reset && bootPin {
		reset, bootPin = false, false // the two transistors cancel out
	} else if !reset {
		r.downloadNoted = bootPin
	}
	wasInReset := r.inReset
	switch r.inReset = reset; {
	case reset && !wasInReset:
		r.Interrupt()
		r.state, r.downloadTaken = deaf, r.downloadNoted
	case reset || !wasInReset:
	case r.HasFault(faultSerialJTAG):
		r.boot(r.downloadTaken)
	default:
		r.boot(bootPin || !r.wiring.Boot.Wired()) // a pin that no line drives is held by hand
	}
}

func (r *rom) boot(bootPin bool) {
	r.transfer.abandon()
	r.session = session{registers: r.registersAtReset(), declared: espspec.DefaultFlashSize, noise: r.FaultNumber(faultNoise), baud: espspec.BootBaud}
	if !r.IsOpen() {
		r.Mode.Baud = espspec.BootBaud
	}
	mode := "0x13 (SPI_FAST_FLASH_BOOT)"
	if (bootPin || r.HasFault(faultBootHeld)) && !r.HasFault(faultWrongBootMode) {
		r.state, mode = measuring, "0x3 (DOWNLOAD_BOOT(UART0))\r\nwaiting for download"
	}
	r.say(fmt.Appendf(nil, "ESP-ROM:%s\r\nrst:0x1 (POWERON),boot:%s\r\n", r.part.Chip, mode))
}

// isClear reports whether the two ends agree on a rate that the line can carry.
// A terminal and USB have no rate.
func (r *rom) isClear() bool {
	const tolerance = 0.04
	if !r.IsOpen() || r.HasFault(faultSerialJTAG) {
		return true
	}
	return math.Abs(float64(r.Mode.Baud)/r.baud-1) < tolerance && !r.isAbove(faultMaxBaud)
}

func (r *rom) isAbove(fault string) bool {
	return r.HasFault(fault) && r.Mode.Baud > r.FaultNumber(fault)
}

func (r *rom) say(data []byte) {
	if !r.isClear() {
		data = bytes.Repeat([]byte{0xE0}, len(data))
	}
	if r.Link == simchip.LinkUp {
		r.Send(data...)
	}
}

const (
	flakyPeriod  = 500
	longestFrame = 16 << 10
)

func (r *rom) Receive(b byte) {
	if r.received++; r.state == measuring {
		r.baud = float64(r.Mode.Baud)
	}
	lost := r.FaultAt(simchip.FaultLostByte, r.received) || r.isAbove(faultFlakyBaud) && r.received%flakyPeriod == 0
	switch {
	case r.state == deaf || lost || !r.isClear():
	case b != espspec.Delimiter:
		if r.inFrame && len(r.frame) < longestFrame {
			r.frame = append(r.frame, b)
		}
	case !r.inFrame || len(r.frame) == 0:
		r.inFrame = true
	default:
		packet, _ := espspec.Unframe(r.frame)
		r.inFrame, r.frame = false, r.frame[:0]
		r.take(packet)
	}
}

func (r *rom) take(packet []byte) {
	const commandTime = 20 * time.Microsecond
	switch {
	case r.noise > 0:
		r.noise--
		r.say([]byte("I (5120) app: running\r\n\xC0\x01\x08\xDB\x00\xC0\x80\xC0"))
	case r.state == measuring:
		r.state = awaitingSync
	case len(packet) < espspec.HeaderSize:
	case r.state == loading || packet[1] == byte(espspec.Sync):
		r.state = loading
		r.Stats.Commands++
		r.Busy(commandTime)
		r.execute(packet)
	}
}
