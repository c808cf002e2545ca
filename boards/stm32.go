package boards

// STM32 holds what ST's ROM bootloaders differ in.
type STM32 struct {
	// SizeRegister is the address of the 16-bit count of KiB fitted.
	SizeRegister Number `json:"size_register,omitempty"`
	// UniqueID holds the addresses of the three words of the unique ID.
	UniqueID []Number `json:"unique_id,omitempty"`
	// InfoBlock is read whole where the ROM refuses short reads of those registers.
	InfoBlock Span `json:"info_block,omitzero"`
	// InfoHidden marks a ROM that is known to refuse them altogether.
	InfoHidden bool `json:"info_hidden,omitempty"`
	// OptionBytes and OTP lie outside the flash, and are written only on request.
	OptionBytes Span `json:"option_bytes,omitzero"`
	OTP         Span `json:"otp,omitzero"`
	// OptionsUnlisted marks a ROM that does not offer its option bytes over USB.
	OptionsUnlisted bool `json:"options_unlisted,omitempty"`
	// BankOption is read where the ROM allows it, and then decides the layout.
	BankOption BankOption `json:"bank_option,omitzero"`
	// BankGapFrom is the smallest part with two banks, on a die that keeps its second
	// bank where its largest part has it. The parts between the two have a Gap.
	BankGapFrom Number `json:"bank_gap_from,omitempty"`
	// HalfPage is the block in which an L0 or L1 is programmed. Each takes one write.
	HalfPage Number `json:"half_page,omitempty"`
	// MaxTransfer bounds one read or write, in bytes.
	MaxTransfer int `json:"max_transfer,omitempty"`
	// MaxErasePages bounds the pages of one erase command.
	MaxErasePages int `json:"max_erase_pages,omitempty"`
	// EraseSettleMS is a wait after each erase command, for a ROM that answers
	// before it has finished. It applies to pages from EarlyEraseFrom upwards.
	EraseSettleMS  int    `json:"erase_settle_ms,omitempty"`
	EarlyEraseFrom Number `json:"early_erase_from,omitempty"`
	// LegacyErase marks a ROM with command 43 rather than 44. Only the simulator
	// reads it: a chip is asked.
	LegacyErase bool `json:"legacy_erase,omitempty"`
	// NoMassErase marks a ROM that erases only by page.
	NoMassErase bool `json:"no_mass_erase,omitempty"`
	// EmptyCheck marks a chip that enters its ROM while its first word is blank.
	EmptyCheck bool `json:"empty_check,omitempty"`
	// BootPinIgnored marks a chip whose factory options (nBOOT_SEL=1) disregard BOOT0.
	BootPinIgnored bool `json:"boot_pin_ignored,omitempty"`
}
