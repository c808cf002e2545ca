package flash

import (
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// Request is what a caller wants on one chip. The zero options write, verify
// and start the program.
type Request struct {
	Contents []Content
	// KeepUnwritten keeps every byte that the images leave out.
	KeepUnwritten bool
	// Rewrite writes every touched sector without looking whether it has changed.
	Rewrite  bool
	NoVerify bool
	NoStart  bool
	// Unlock allows removing read protection, which erases the whole chip.
	Unlock bool
	// Allow names the guarded memories that may be written: OptionBytes, OTP.
	Allow []string
}

// Content is what is meant for one address space.
type Content struct {
	Space region.Memory
	Image *hex.Image
	// Preserve holds bytes that the device owns. Image data there is refused.
	Preserve region.Set
	// Keep holds further bytes that must not be lost, such as a serial number.
	// The image may have data there, which wins; where that repeats what the chip
	// holds, it is backed up like the rest.
	Keep region.Set
}
