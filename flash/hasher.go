package flash

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/region"
)

// HashKind names the hash that a device computes over its own memory.
type HashKind int

const (
	// NoHash memories are compared and verified by reading them.
	NoHash HashKind = iota
	// HashMD5 digests have 16 bytes.
	HashMD5
	// HashCRC32MPEG2 is the CRC of GDB's qCRC, as four bytes with the highest first.
	HashCRC32MPEG2
)

// Hasher is a Device with a memory whose capabilities name a Hash. A Session
// then compares and verifies that memory by its hashes, even if it is
// Unreadable, and confirms by them whatever it reads in order to keep it.
type Hasher interface {
	// Hash returns the digest of what the chip holds in r now, never one from a
	// cache. The range need not be aligned, and has 1 byte to 64 KiB.
	Hash(ctx context.Context, space region.Memory, r region.Range) ([]byte, error)
}

// ErrNoHash says that a working device turns out not to have the hash that it
// announced. The Session reads instead from then on. A hash that failed is
// never this error.
var ErrNoHash = errors.New("the device cannot hash its memory")
