// Package probesim simulates a debug probe's GDB server with a chip behind it.
// It behaves as OpenOCD does, or as the other server that a fault names.
package probesim

import "github.com/fwpkg/fwpkg/flash/internal/simchip"

const (
	faultChipGone   = "chip-gone"
	faultNoChip     = "no-chip"
	faultNoCRC      = "no-crc"
	faultZeroGlitch = "zero-glitch"
	faultDamaged    = "damaged-reply"
	faultNak        = "nak"
	faultShiftedMap = "shifted-map"
	faultELF        = "elf"
	faultLockup     = "lockup"
)

// timing says when a server does what it was asked to.
type timing int

const (
	atOnce timing = iota
	atDone
	// whereWritten ignores erases, and at the end erases the sectors that have data.
	whereWritten
	// atReset is whereWritten for a server that takes plain writes, and has no end but a reset.
	atReset
)

// effect is what a monitor command does.
type effect int

const (
	resetAndHalt effect = iota + 1
	resetAndRun
	resume
	scanForChip
	dropTarget
	listWords
	listBanks
	removeProtection
	noEffect
)

// habits is how one kind of server differs from the others.
type habits struct {
	fault, description string
	packetSize         int
	features           string
	// version answers that command, and unknown any that the server lacks, as text.
	// Without unknown, the answer is unknownReply.
	version, unknown, unknownReply string
	commands                       map[string]effect
	// failureText is what a failed command says in place of an error number.
	failureText      string
	erases, programs timing
	// crcFormat formats the answer to qCRC. Without it the answer is crcReply.
	crcFormat, crcReply string
	// failedRead answers a read that failed, unless zeros do.
	failedRead string
	zeros      bool
	// longestRead, unless zero, cuts reads short.
	longestRead uint64
	// caches says that reads of the flash are remembered until the next reset.
	caches bool
	// compresses says that replies are run-length encoded.
	compresses bool
	// needsAttach says that the chip is out of reach until a scan and vAttach.
	needsAttach bool
	// padsErased says that all that was erased is programmed, and nothing else may be.
	padsErased bool
	// eraseDropsWrites says that an erase forgets the data that is waiting.
	eraseDropsWrites bool
	// needsData says that an end without any data is a fault.
	needsData bool
	// hidesFailure says that failed programming is answered with OK.
	hidesFailure bool
}

const (
	withMap   = ";qXfer:memory-map:read+"
	withNoAck = ";QStartNoAckMode+"
)

var openOCD = habits{
	packetSize: 0x4000, features: withMap + withNoAck, version: "Open On-Chip Debugger 0.12.0 (simulated)\n", unknownReply: "E01",
	commands: map[string]effect{
		"reset halt": resetAndHalt, "reset init": resetAndHalt, "reset run": resetAndRun, "reset": resetAndRun, "resume": resume,
		"flash probe 0": noEffect, "flash list": listBanks, "stm32f1x unlock 0": removeProtection,
	},
	programs: atDone, crcFormat: "C%08x", zeros: true, needsData: true,
}

var others = []habits{
	{
		fault: "pyocd", description: "the server is pyOCD", packetSize: 0x800, features: withMap + withNoAck + ";QNonStop+",
		unknown: "Error: unrecognized command\n", failureText: "Transfer failed: No ACK\n",
		commands: map[string]effect{"reset halt": resetAndHalt, "reset": resetAndRun, "read32": listWords},
		erases:   whereWritten, programs: atDone, failedRead: "E01", caches: true,
	},
	{
		fault: "old-pyocd", description: "the server is pyOCD 0.13", packetSize: 0x800, features: withMap + withNoAck + ";QNonStop+",
		unknown: "Invalid Command\n", commands: map[string]effect{"reset halt": resetAndHalt, "reset": resetAndRun},
		erases: whereWritten, programs: atDone, crcReply: "QC1", failedRead: "E01", caches: true, hidesFailure: true,
	},
	{
		fault: "probe-rs", description: "the server is probe-rs", packetSize: 0x1000, features: withMap + withNoAck,
		unknown: "Supported Commands:\n    reset halt - reset target and halt afterwards\n", failureText: "Error while resetting target\n",
		commands: map[string]effect{"reset halt": resetAndHalt, "reset": resetAndRun},
		programs: atDone, failedRead: "E79", compresses: true, eraseDropsWrites: true, needsData: true,
	},
	{
		fault: "st-util", description: "the server is st-util", packetSize: 0x3FFF, features: withMap,
		commands: map[string]effect{"reset": resetAndHalt, "reset halt": resetAndHalt, "resume": resume},
		erases:   atDone, programs: atDone, longestRead: 0x400, padsErased: true,
	},
	{
		fault: "bmp", description: "the server is a Black Magic Probe", packetSize: 0x400, features: withMap + withNoAck,
		version: "Black Magic Probe v1.10.2 (simulated)\n", failureText: "Failed\n",
		commands:  map[string]effect{"swd_scan": scanForChip, "reset": dropTarget},
		crcFormat: "C%x", failedRead: "E01", needsAttach: true,
	},
	{
		fault: "old-bmp", description: "the server is a Black Magic Probe with firmware 1.7", packetSize: 0x400, features: withMap,
		version: "Black Magic Probe v1.7.1 (simulated)\n", failureText: "Failed\n",
		commands:  map[string]effect{"swdp_scan": scanForChip},
		crcFormat: "C%x", failedRead: "E01", needsAttach: true,
	},
	{
		fault: "jlink", description: "the server is J-Link's", packetSize: 0x4000, features: ";qXfer:memory-map:read-" + withNoAck,
		commands: map[string]effect{"reset": resetAndHalt, "go": resume},
		erases:   atReset, programs: atReset, zeros: true, caches: true,
	},
}

// Model is the server on a serial line, which is as fast as USB whatever its rate.
func Model() simchip.Model {
	faults := []simchip.Fault{
		simchip.ReadProtected,
		{Name: faultNoChip, Description: "the server answers, but finds no chip"},
		{Name: faultChipGone, Default: 1, Description: "the chip leaves the probe at read N of its flash, and the server stays"},
		{Name: faultZeroGlitch, Default: 1, Description: "read N of the flash fails, and is answered with zeros"},
		{Name: faultNoCRC, Description: "the server has no qCRC"},
		{Name: faultDamaged, Default: 1, Description: "reply N has a wrong checksum"},
		{Name: faultNak, Default: 1, Description: "request N arrives damaged"},
		{Name: faultShiftedMap, Description: "the memory map has the flash at a wrong address, as before probe-rs 0.32"},
		{Name: faultELF, Description: "ordinary reads give what was last sent, as from pyOCD's ELF file"},
		{Name: faultLockup, Description: "the program locks the core up"},
	}
	for _, server := range others {
		faults = append(faults, simchip.Fault{Name: server.fault, Description: server.description})
	}
	return simchip.Model{Faults: faults, Firmware: func(line *simchip.UART) simchip.Firmware {
		s := &server{UART: line, habits: openOCD}
		for _, other := range others {
			if line.HasFault(other.fault) {
				s.habits = other
			}
		}
		return s
	}}
}
