package job

import (
	"context"
	"errors"
	"io"

	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/mcuboot"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// bootloaderOwned is the slots' trailers in a part, which the bootloader changes as it runs.
func bootloaderOwned(p deploy.Part) region.Set {
	var trailers []region.Range
	for _, boot := range trace.BootImages(p.Image) {
		trailers = append(trailers, boot.Trailer)
	}
	return region.NewSet(trailers...)
}

// BootImages describes the MCUboot images that the chip holds where the parts
// have one. These may be of any version, such as one that came over the air.
func (e *Examiner) BootImages(ctx context.Context, parts []deploy.Part) ([]report.BootImage, error) {
	held := new(hex.Image)
	for _, p := range parts {
		for _, boot := range trace.BootImages(p.Image) {
			if boot.Format != trace.MCUboot || !e.fits(p) {
				continue
			}
			slot := &chipReader{read: e.reader(ctx, p.Memory), start: boot.At.Start}
			parsed, err := mcuboot.Parse(slot)
			if slot.failure != nil {
				return nil, slot.failure
			}
			if errors.Is(err, mcuboot.ErrNoImage) {
				continue
			}
			content, err := slot.read(region.Span(slot.start, uint64(parsed.Size)))
			if err := errors.Join(err, held.Write(slot.start, content)); err != nil {
				return nil, err
			}
		}
	}
	return report.BootImages(held), nil
}

// chipReader tells a failure of the device from an image that points beyond its memory.
type chipReader struct {
	read    trace.Reader
	start   uint64
	failure error
}

func (c *chipReader) ReadAt(to []byte, offset int64) (int, error) {
	content, err := c.read(region.Span(c.start+uint64(offset), uint64(len(to))))
	if err != nil {
		if !problem.Is(err, "outside-memory") {
			c.failure = err
		}
		return 0, io.EOF
	}
	return copy(to, content), nil
}
