package deploy

import (
	"context"
	"crypto/sha256"
	"io"
)

// A few blocks that fit the processor's cache keep all three stages busy.
const (
	blockSize  = 256 << 10
	blockCount = 6
)

// stream copies what produce writes into to, and gives its size and hash.
// Producing, hashing and writing each cost about the same for a large HEX file,
// so they run side by side, passing blocks round a ring.
func stream(ctx context.Context, to io.Writer, produce func(io.Writer) error) (File, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	ring := &blockRing{ctx: ctx, free: make(chan []byte, blockCount), filled: make(chan []byte, blockCount)}
	for range blockCount {
		ring.free <- nil // allocated when first needed
	}
	go func() {
		defer close(ring.filled)
		if err := produce(ring); err != nil {
			fail(err)
		}
		ring.filled <- ring.block
	}()

	sum, hashed := sha256.New(), make(chan []byte, blockCount)
	go func() {
		defer close(hashed)
		for block := range ring.filled {
			sum.Write(block)
			hashed <- block
		}
	}()

	var size int64
	for block := range hashed {
		if size += int64(len(block)); ctx.Err() == nil && len(block) > 0 {
			if _, err := to.Write(block); err != nil {
				fail(err)
			}
		}
		if block != nil {
			ring.free <- block[:0]
		}
	}
	return File{Size: size, SHA256: digestFrom(sum.Sum(nil))}, context.Cause(ctx)
}

// blockRing is the producer's end of a stream.
type blockRing struct {
	ctx          context.Context
	free, filled chan []byte
	block        []byte
}

func (r *blockRing) Write(data []byte) (written int, err error) {
	for written < len(data) {
		if r.ctx.Err() != nil {
			return written, context.Cause(r.ctx)
		}
		if r.block == nil {
			if r.block = <-r.free; r.block == nil {
				r.block = make([]byte, 0, blockSize)
			}
		}
		taken := min(len(data)-written, blockSize-len(r.block))
		r.block = append(r.block, data[written:written+taken]...)
		if written += taken; len(r.block) == blockSize {
			r.filled <- r.block
			r.block = nil
		}
	}
	return written, nil
}
