package dfusim

import "github.com/fwpkg/fwpkg/region"

// The option bytes of an STM32F4, and the values of the second, which sets read protection.
const (
	f4Options = 0x1FFFC000
	levelOpen = 0xAA
	levelTwo  = 0xCC
)

// openOptions gives a new or unlocked STM32F4 the option bytes that it is delivered with.
func (d *dfuSe) openOptions(isUnlocking bool) {
	options := d.bus.OptionBytes
	if options.Start == f4Options && (isUnlocking || options.Blank(options.Range)) {
		options.Set(f4Options, []byte{0xEF, levelOpen, 0x10, 0x55, 0xEF, levelOpen, 0x10, 0x55, 0xFF, 0x3F, 0x00, 0xC0, 0xFF, 0x3F, 0x00, 0xC0})
	}
}

// followLevel protects an open STM32F4 that is about to get option bytes with another level.
func (d *dfuSe) followLevel(written []byte) {
	options := d.bus.OptionBytes
	if options.Start != f4Options || options.Read(region.Span(f4Options+1, 1))[0] != levelOpen {
		return
	}
	if written[1] == levelTwo {
		d.bus.Violation("set read protection level 2, which can never be removed")
	}
	d.bus.SetProtected(written[1] != levelOpen)
}
