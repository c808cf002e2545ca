package boards

import (
	"regexp"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Probe holds what it takes to flash a chip through a debug probe's GDB server.
type Probe struct {
	// IDRegisters holds the addresses of the words that may have the ChipID, and
	// IDMask the bits of such a word that are the ID. Zero means all.
	IDRegisters []Number `json:"id_registers,omitempty"`
	IDMask      Number   `json:"id_mask,omitempty"`
	// UniqueID holds the addresses of the unique ID's words, unless STM32 has them.
	UniqueID []Number `json:"unique_id,omitempty"`
	// Target names one of OpenOCD's stock targets, such as "stm32f1x". It is never a path.
	Target string `json:"openocd_target,omitempty"`
	// DualBankTarget replaces Target for a flash of DualBankFrom bytes or more.
	DualBankTarget string `json:"openocd_dual_bank_target,omitempty"`
	DualBankFrom   Number `json:"dual_bank_from,omitempty"`
}

// ID returns the chip ID in a word from one of the IDRegisters.
func (p Probe) ID(word uint32) uint64 {
	if p.IDMask == 0 {
		return uint64(word)
	}
	return uint64(word) & uint64(p.IDMask)
}

// UniqueIDWords returns the addresses at which a probe reads the unique ID.
func (b *Board) UniqueIDWords() []Number {
	if len(b.Probe.UniqueID) > 0 {
		return b.Probe.UniqueID
	}
	return b.STM32.UniqueID
}

// OpenOCDTarget returns the name of the board's stock target, or "" if it has
// none. It refuses anything but a plain name, as OpenOCD runs it as a script.
func (b *Board) OpenOCDTarget() (string, error) {
	for _, name := range []string{b.Probe.Target, b.Probe.DualBankTarget} {
		if name != "" && !regexp.MustCompile(`^[0-9A-Za-z][\w-]{0,63}$`).MatchString(name) {
			return "", problem.BadInput("bad-board", "%q is not the name of one of OpenOCD's stock targets", name).
				WithHint(`write a plain name, such as "stm32f1x" for target/stm32f1x.cfg; a script of your own goes into --port openocd:CFG,CFG`)
		}
	}
	if b.Probe.DualBankTarget != "" && b.Flash.Size >= b.Probe.DualBankFrom {
		return b.Probe.DualBankTarget, nil
	}
	return b.Probe.Target, nil
}

// mostProbeWords bounds a list of registers.
const mostProbeWords = 8

func (i *inspection) probe(b *Board) {
	if _, err := b.OpenOCDTarget(); err != nil {
		*i = append(*i, flaw{"probe", err})
	}
	for _, words := range [][]Number{b.Probe.IDRegisters, b.Probe.UniqueID} {
		i.require(len(words) <= mostProbeWords, "probe", "a list of registers has at most %d", mostProbeWords)
		for _, address := range words {
			i.require(address%4 == 0 && address < addressSpace, "probe", "0x%X is not the address of a word", uint64(address))
		}
	}
	i.require(b.Flash.Size == 0 || len(b.Flash.Sectors) > 0, "flash", `the protocol %s needs the "sectors" of a flash that has a "size"`, GDB)
}
