package deploy

import (
	"bytes"
	"fmt"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/mcuboot"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// verify checks an artifact. The fields of a boot image were stamped before it
// was wrapped, so they are held against the program as it was then.
func (a Artifact) verify() (warnings []string, err error) {
	if a.boot == nil {
		return a.Layout.Verify(a.Image)
	}
	if _, err := a.parseBootImage(); err != nil {
		return nil, problem.Refused("boot-image-damaged", "the MCUboot image at 0x%08X would not boot: %w", a.boot.address, err).
			WithHint("it was changed after stamping; stamp it again")
	}
	program := a.Image.Clone()
	for _, added := range program.Ranges().Subtract(a.boot.segments) {
		program.Remove(added)
	}
	if !a.boot.padHeader {
		if err := program.Write(a.boot.address, make([]byte, mcuboot.HeaderSize)); err != nil {
			return nil, err
		}
	}
	return a.Layout.Verify(program)
}

// parseBootImage reads and checks what "boot_image" made.
func (a Artifact) parseBootImage() (mcuboot.Image, error) {
	b := a.boot
	// Only the run that begins at the header counts, since a gap would not be flashed.
	var content []byte
	if runs := a.Image.Ranges().Intersect(region.NewSet(b.slot())); len(runs) > 0 && runs[0].Start == b.address {
		content = a.Image.Read(runs[0], hex.Erased)
	}
	image, err := mcuboot.Parse(bytes.NewReader(content))
	switch {
	case err != nil:
		return image, err
	case image.Version != b.Version:
		return image, fmt.Errorf("it has the version %v, but the package says %v", image.Version, b.Version)
	case b.keyType != "" && b.keyType != noKey && keyTypeOf(image) != b.keyType:
		return image, fmt.Errorf("it lacks its %s signature", b.keyType)
	case b.pad && (uint64(len(content)) != b.SlotSize || !bytes.HasSuffix(content, b.Trailer())):
		return image, fmt.Errorf("its slot does not end with the trailer, at 0x%08X", b.slot().End)
	}
	return image, image.Check()
}
