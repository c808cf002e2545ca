package flash

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// Batcher is a Device with a memory that WritesAtOnce.
type Batcher interface {
	// WriteAll stands in for Erase and Write. It stores the image, which it must not
	// change, and may harm nothing but the sectors that the image touches. It reports
	// to progress the image's bytes as far as they have gone.
	WriteAll(ctx context.Context, space region.Memory, image *hex.Image, progress func(bytes int)) error
}

// writeAtOnce is rewrite for such a memory.
func (w *writer) writeAtOnce(ctx context.Context) error {
	batcher, able := w.device.(Batcher)
	if !able {
		return deviceError(errors.ErrUnsupported)
	}
	w.meter.begin(Writing, w.step.content.Size(), writeShare)
	err := batcher.WriteAll(ctx, w.memory.Space, w.step.content, w.countWritten)
	if err == nil && w.last {
		w.result.State = Written
	}
	return deviceError(err)
}
