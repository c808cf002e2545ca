package boards

import "github.com/fwpkg/fwpkg/internal/problem"

// AVR holds what the Arduino bootloaders differ in.
type AVR struct {
	// Loader tells the bootloaders that speak STK500v1 apart. Absent, it is Optiboot.
	Loader AVRLoader `json:"loader,omitempty"`
	// Unerasable is flash that the bootloader can write, but never erases.
	Unerasable Span `json:"unerasable,omitzero"`
	// BootloaderUSB lists those of the board's USB identities that mean that its
	// bootloader is running, and not its program.
	BootloaderUSB []USBID `json:"bootloader_usb,omitempty"`
}

// AVRLoader names a bootloader that speaks STK500v1. The protocol cannot ask one
// whether it reaches the EEPROM, so the board has to know.
type AVRLoader string

const (
	// Optiboot as Arduino ships it takes EEPROM requests for flash requests.
	Optiboot AVRLoader = "optiboot"
	// OptibootWithEEPROM is a later Optiboot, built with SUPPORT_EEPROM.
	OptibootWithEEPROM AVRLoader = "optiboot-eeprom"
	// ATmegaBOOT is the bootloader of old Nanos and Pro Minis.
	ATmegaBOOT AVRLoader = "atmegaboot"
)

// UnmarshalText accepts only the loaders above.
func (l *AVRLoader) UnmarshalText(text []byte) error {
	switch loader := AVRLoader(text); loader {
	case Optiboot, OptibootWithEEPROM, ATmegaBOOT:
		*l = loader
		return nil
	}
	return problem.BadInput("bad-board", "unknown AVR loader %q", text).
		WithHint("write %s, %s or %s", Optiboot, OptibootWithEEPROM, ATmegaBOOT)
}
