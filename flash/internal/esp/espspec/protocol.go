// Package espspec has the numbers of Espressif's ROM serial loader, for the
// driver and the simulator alike.
package espspec

import "fmt"

// Command is the second byte of a request, and of its reply.
type Command byte

// The commands that fwpkg sends, and the two that end a write, which it never does.
const (
	Begin         Command = 0x02
	Data          Command = 0x03
	End           Command = 0x04
	Sync          Command = 0x08
	WriteRegister Command = 0x09
	ReadRegister  Command = 0x0A
	SetParameters Command = 0x0B
	Attach        Command = 0x0D
	Read          Command = 0x0E
	ChangeBaud    Command = 0x0F
	BeginZlib     Command = 0x10
	DataZlib      Command = 0x11
	EndZlib       Command = 0x12
	MD5           Command = 0x13
	SecurityInfo  Command = 0x14
)

// Refusal is the error byte of a reply whose status says that the command failed.
type Refusal byte

// The ROM's refusals.
const (
	Invalid Refusal = iota + 5
	Failed
	BadChecksum
	BadReadBack
	OutOfRange
	BadReadLength
	BadStream
	BadAdler
)

var refusals = map[Refusal]string{
	Invalid: "an invalid request", Failed: "it could not be carried out", BadChecksum: "a damaged block",
	BadReadBack: "the flash did not take the data", OutOfRange: "the flash could not be read", BadReadLength: "a bad length",
	BadStream: "damaged compressed data", BadAdler: "compressed data with a wrong checksum",
}

func (r Refusal) Error() string {
	text := fmt.Sprintf("the ROM answered with error %02X", byte(r))
	if meaning, known := refusals[r]; known {
		text += " (" + meaning + ")"
	}
	return text
}

// The first byte of a packet.
const (
	Request = 0x00
	Reply   = 0x01
)

const (
	// HeaderSize covers direction, command, length, and a request's checksum or a reply's value.
	HeaderSize = 8
	// StatusSize ends each reply: status, error and two bytes of junk.
	StatusSize = 4
	// ReadSize is the most that one Read gives, and the size of its every reply.
	ReadSize = 64
	// SectorSize is the smallest erase of every flash that the ROM drives.
	SectorSize = 4 << 10
	// EraseBlockSize is the larger erase that such a flash also has.
	EraseBlockSize = 64 << 10
	// PageSize is the most that it programs at once.
	PageSize = 256
	// WindowSize is how much the ROM inflates before it programs any.
	WindowSize = 32 << 10
	// DefaultFlashSize is what the ROM assumes before SetParameters.
	DefaultFlashSize = 2 << 20
	// BootBaud is the rate of the boot log, and the usual one for the first Sync.
	BootBaud = 115200
)

// The flags of SecurityInfo.
const (
	FlagSecureBoot     = 1 << 0
	FlagSecureDownload = 1 << 2
)

// Checksum guards the payload of a data block. No other request has one.
func Checksum(payload []byte) byte {
	sum := byte(0xEF)
	for _, b := range payload {
		sum ^= b
	}
	return sum
}

// The bytes of SLIP, which frames each packet.
const (
	Delimiter        = 0xC0
	escape           = 0xDB
	escapedDelimiter = 0xDC
	escapedEscape    = 0xDD
)

// Frame returns a packet as it goes over the wire.
func Frame(packet []byte) []byte {
	frame := append(make([]byte, 0, len(packet)+len(packet)/32+2), Delimiter)
	for _, b := range packet {
		switch b {
		case Delimiter:
			frame = append(frame, escape, escapedDelimiter)
		case escape:
			frame = append(frame, escape, escapedEscape)
		default:
			frame = append(frame, b)
		}
	}
	return append(frame, Delimiter)
}

// Unframe returns the packet in the bytes between two delimiters, and whether
// all its escapes were sound.
func Unframe(inner []byte) (packet []byte, sound bool) {
	packet, sound = make([]byte, 0, len(inner)), true
	escaped := false
	for _, b := range inner {
		switch {
		case !escaped && b == escape:
			escaped = true
			continue
		case escaped && b == escapedDelimiter:
			b = Delimiter
		case escaped && b == escapedEscape:
			b = escape
		case escaped:
			sound = false
		}
		packet, escaped = append(packet, b), false
	}
	return packet, sound && !escaped
}
