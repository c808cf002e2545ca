// Package boards describes chips and the boards that carry them, as JSON files
// that inherit from one another. The built-in ones are embedded; Load also reads
// a file of your own.
package boards

import "slices"

// Board is a chip with the bootloader through which it is flashed. Everything
// that it inherits is already filled in.
type Board struct {
	// Name is the name of the board's file, without ".json".
	Name        string `json:"name"`
	Description string `json:"description"`
	// Inherits names the board whose settings this one starts from.
	Inherits string `json:"inherits,omitempty"`
	// Abstract marks a family, which exists only to be inherited. Like Aliases,
	// it is not inherited itself.
	Abstract bool     `json:"abstract,omitempty"`
	Aliases  []string `json:"aliases,omitempty"`
	// Parts lists the STM32 parts that a built-in board's die is sold as, such as
	// "stm32f446x[ce]". Find knows each by its part number. They are not inherited.
	Parts []string `json:"parts,omitempty"`
	// Sources says where the figures come from.
	Sources []string `json:"sources,omitempty"`

	// Protocols lists the bootloader's protocols, the usual one first.
	Protocols []Protocol `json:"protocols"`
	Baud      int        `json:"baud,omitempty"`
	// Reset says how DTR and RTS are wired to the chip; see its page in docs/devices.
	Reset string `json:"reset,omitempty"`
	// ResetAssumed says that Reset is only the usual wiring, which this board may
	// lack. It ends with the first file that gives a Reset of its own.
	ResetAssumed bool `json:"reset_assumed,omitempty"`
	// USB lists the identities under which the board, its bootloader or its
	// usual serial adapter appears.
	USB []USBID `json:"usb,omitempty"`

	// ChipID is an STM32's product ID, an AVR's signature, an nRF52's part number
	// or the magic number in an ESP32's ROM. Zero accepts any chip.
	ChipID Number `json:"chip_id,omitempty"`
	// Flash has no size if the device is asked for its layout.
	Flash  Memory `json:"flash,omitzero"`
	EEPROM Memory `json:"eeprom,omitzero"`
	// Bootloader is the part of Flash that must never be written.
	Bootloader Span `json:"bootloader,omitzero"`
	// SimulatedAs names the chip that the simulator plays for a board that
	// leaves the chip open.
	SimulatedAs string `json:"simulated_as,omitempty"`
	// SimulatedSize is the flash that the simulator fits to a board that leaves its size open.
	SimulatedSize Number `json:"simulated_size,omitempty"`

	STM32 STM32 `json:"stm32,omitzero"`
	AVR   AVR   `json:"avr,omitzero"`
	DFU   DFU   `json:"dfu,omitzero"`
	Probe Probe `json:"probe,omitzero"`
}

// Speaks reports whether the board's bootloader has the protocol.
func (b *Board) Speaks(protocol Protocol) bool { return slices.Contains(b.Protocols, protocol) }

// IsAVR reports whether the board has one of the Arduino bootloaders.
func (b *Board) IsAVR() bool { return b.Speaks(STK500v1) || b.Speaks(STK500v2) || b.Speaks(AVR109) }
