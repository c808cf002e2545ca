package flash

import (
	"slices"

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
	// Secret holds bytes that no message or Difference shows, such as a key.
	Secret region.Set
}

func (r Request) contentFor(space region.Memory) Content {
	if index := slices.IndexFunc(r.Contents, func(c Content) bool { return c.Space == space && c.Image != nil }); index >= 0 {
		return r.Contents[index]
	}
	return Content{Space: space, Image: new(hex.Image)}
}

// afterUnlocking is the request for a chip that has been wiped: there is
// nothing to keep, and nothing to compare.
func (r Request) afterUnlocking() Request {
	r.Contents, r.KeepUnwritten, r.Rewrite = slices.Clone(r.Contents), false, true
	for i := range r.Contents {
		r.Contents[i].Preserve, r.Contents[i].Keep = nil, nil
	}
	return r
}
