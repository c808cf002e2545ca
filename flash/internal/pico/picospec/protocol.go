// Package picospec is what the boot ROMs of the RP2040 and RP2350 define: the
// PICOBOOT protocol, each chip's identities, and what they boot.
package picospec

import (
	"encoding/binary"
	"fmt"
)

// Where the flash is, and its units.
const (
	FlashStart = 0x10000000
	// FlashReach is as far as the ROMs' three address bytes go.
	FlashReach = 16 << 20
	SectorSize = 4 << 10
	// PageSize aligns reads as well as writes. A short page is programmed with zeros to its end.
	PageSize = 256
)

// The interface's class, and its two control requests.
const (
	InterfaceClass = 0xFF
	ResetRequest   = 0x41
	StatusRequest  = 0x42
)

// Opcode is a command's ID. With the top bit set, its data goes to the host.
type Opcode uint8

// The commands that flashing needs.
const (
	Exclusive Opcode = 0x01
	Reboot    Opcode = 0x02
	Erase     Opcode = 0x03
	Read      Opcode = 0x84
	Write     Opcode = 0x05
	ExitXIP   Opcode = 0x06
	Reboot2   Opcode = 0x0A
	Info      Opcode = 0x8B
)

// Inward reports whether the command's data goes to the host.
func (o Opcode) Inward() bool { return o&0x80 != 0 }

const (
	magic       = 0x431FD10B
	commandSize = 32
	// StatusSize is the only length for which the status request is answered.
	StatusSize = 16
)

// Command is the packet that begins each exchange.
type Command struct {
	Token  uint32
	Opcode Opcode
	// Arguments has at most 16 bytes, and exactly as many as the command takes.
	Arguments []byte
	// Length is that of the data that follows.
	Length uint32
}

// Words encodes arguments and answers.
func Words(words ...uint32) []byte {
	encoded, _ := binary.Append(nil, binary.LittleEndian, words) // they have a fixed size
	return encoded
}

// Word returns word n of data, or zero if it is not there.
func Word(data []byte, n int) uint32 {
	if len(data) < 4*(n+1) {
		return 0
	}
	return binary.LittleEndian.Uint32(data[4*n:])
}

// Packet encodes the command.
func (c Command) Packet() []byte {
	packet := make([]byte, commandSize)
	header := Words(magic, c.Token, uint32(c.Opcode)|uint32(len(c.Arguments))<<8, c.Length)
	copy(packet[copy(packet, header):], c.Arguments)
	return packet
}

// ParseCommand is the ROM's side of Packet.
func ParseCommand(packet []byte) (Command, bool) {
	const header = 16
	if len(packet) != commandSize || Word(packet, 0) != magic || packet[9] > commandSize-header {
		return Command{}, false
	}
	return Command{Word(packet, 1), Opcode(packet[8]), packet[header:][:packet[9]], Word(packet, 3)}, true
}

// Status is the ROM's verdict on its last command. All but OK are errors.
type Status uint32

// The statuses that the commands above can end with.
const (
	OK             Status = 0
	UnknownCommand Status = 1
	BadArguments   Status = 2
	BadLength      Status = 3
	BadAddress     Status = 4
	BadAlignment   Status = 5
	DriveWritten   Status = 6
	Rebooting      Status = 7
	NotPermitted   Status = 10
)

func (s Status) Error() string {
	reason, known := map[Status]string{
		UnknownCommand: "it does not know the command", BadArguments: "the arguments have the wrong size",
		BadLength: "the data has the wrong length", BadAddress: "it has no such address", BadAlignment: "the address is not aligned",
		DriveWritten: "its drive was written to meanwhile", Rebooting: "it is restarting", NotPermitted: "that is not permitted",
	}[s]
	if !known {
		return fmt.Sprintf("the ROM refused with status %d", uint32(s))
	}
	return fmt.Sprintf("the ROM refused with status %d: %s", uint32(s), reason)
}

// ParseStatus reads the answer to the status request. It gives OK unless that
// tells of a failure of the command with this token.
func ParseStatus(answer []byte, token uint32) Status {
	if len(answer) != StatusSize || Word(answer, 0) != token {
		return OK
	}
	return Status(Word(answer, 1))
}

// Info's first argument, and the parts that its second can ask an RP2350 for.
const (
	SystemInfo = 1
	ChipInfo   = 1
	FlashInfo  = 8
)

// ParseReach reads the answer for FlashInfo: how much flash the ROM gives access to.
// That is a setting in the OTP, and the size of the flash only if someone has set it.
func ParseReach(answer []byte) uint64 {
	shift := Word(answer, 2) >> 8 & 0xF
	if Word(answer, 0) != 2 || Word(answer, 1) != FlashInfo || shift == 0 {
		return FlashReach
	}
	return min(SectorSize<<shift, uint64(FlashReach))
}

// ParseChipID reads the answer for ChipInfo: a count of words, the parts that are
// given, the package, and the ID. It gives "" for what cannot be a unique ID.
func ParseChipID(answer []byte) string {
	const words = 4
	id := uint64(Word(answer, 4))<<32 | uint64(Word(answer, 3))
	if len(answer) < 4*(1+words) || Word(answer, 0) != words || Word(answer, 1) != ChipInfo || id == 0 || ^id == 0 {
		return ""
	}
	return fmt.Sprintf("%016X", id)
}
