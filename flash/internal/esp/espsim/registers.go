package espsim

import (
	"encoding/binary"
	"encoding/hex"
	"math/bits"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/internal/espimage"
)

// With this oscillator, the first ESP32 counts trueCycles of a 40 MHz crystal.
const (
	oscillatorRate = 128
	trueCycles     = 800
	driftedCycles  = 860
)

func (r *rom) crystalCycles() uint32 {
	if r.part.IsFirst() && r.HasFault(faultCrystalDrift) {
		return driftedCycles
	}
	return trueCycles
}

// minorRevision makes a C3 a v0.3. An ESP32 is a v3.0, and the others are v0.0.
func (r *rom) minorRevision() uint32 {
	if r.part.Chip == espimage.ESP32C3 {
		return 3
	}
	return 0
}

func (r *rom) registersAtReset() map[uint32]uint32 {
	part := r.part
	mac, _ := hex.DecodeString(r.UniqueID())
	mac = append(mac, make([]byte, 6)...) // in case the state file's is damaged
	words := map[uint32]uint32{
		espspec.MagicAddress: part.Magics[0],
		part.MAC:             binary.BigEndian.Uint32(mac[2:]), part.MAC + 4: uint32(binary.BigEndian.Uint16(mac)),
	}
	set := func(field espspec.Field, value uint32) { words[field.Address] |= value << field.Shift }
	set(part.Minor[0], r.minorRevision())
	if r.HasFault(faultEncrypted) {
		set(part.Encryption, 1)
	}
	if r.HasFault(faultSecureBoot) {
		set(part.SecureBoot, 1)
	}
	if r.HasFault(faultSerialJTAG) && part.Watchdogs.SuperConfig != 0 {
		words[part.Watchdogs.Config] = watchdogOn
	}
	if part.IsFirst() {
		for _, field := range part.Major {
			set(field, 1)
		}
		set(espspec.CrystalCycles, r.crystalCycles())
		set(espspec.OscillatorRate, oscillatorRate)
		words[part.MAC+4] |= uint32(crc8(mac[:6])) << 16
	}
	return words
}

// crc8 is Maxim's, which the first ESP32 keeps beside its MAC.
func crc8(data []byte) (crc byte) {
	for _, b := range data {
		crc ^= b
		for range 8 {
			crc = crc>>1 ^ crc&1*0x8C
		}
	}
	return crc
}

func (r *rom) readRegister(c *call) error {
	r.lastValue = r.registers[c.word(0)]
	return nil
}

const watchdogOn = 1 << 31

func (r *rom) watchdogRuns() bool {
	return r.part.Watchdogs.Config != 0 && r.registers[r.part.Watchdogs.Config]&watchdogOn != 0
}

func (r *rom) writeRegister(c *call) error {
	address, mask, dogs, spi := c.word(0), c.word(2), r.part.Watchdogs, r.part.SPI
	value := r.registers[address]&^mask | c.word(1)&mask
	switch {
	case address>>9 == r.part.MAC>>9:
		r.Violation("wrote to the eFuse controller at 0x%08X", address)
	case address == spi.Command:
		r.askFlash(value)
	case address == dogs.Config && r.registers[dogs.Lock] != espspec.WatchdogKey:
		r.Violation("wrote to the watchdog while it was locked")
	case address == dogs.Lock && value == 0 && r.registers[dogs.Config] == espspec.WatchdogRestart:
		if !dogs.Restarts {
			r.Violation("restarted an %s by its watchdog", r.part.Chip)
		}
		c.then = func() { r.boot(false) }
	default:
		r.registers[address] = value
	}
	return nil
}

// askFlash knows one command, that for the ID of a Winbond flash.
func (r *rom) askFlash(trigger uint32) {
	const winbond = 0x40EF
	spi := r.part.SPI
	switch {
	case !r.attached || trigger != espspec.SPIStart || r.registers[spi.User] != espspec.SPIUserRead || r.registers[spi.User2] != espspec.SPIUser2ID:
		r.Violation("sent the flash the command %08X, which is not simulated, or before it was attached", r.registers[spi.User2])
	case r.HasFault(faultNoFlash):
		r.registers[spi.Data] = 0xFFFFFF
	default:
		r.registers[spi.Data] = winbond | uint32(bits.Len64(r.Flash.Len()-1))<<16
	}
}
