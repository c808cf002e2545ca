package flash

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/binary"
	"errors"

	"github.com/fwpkg/fwpkg/internal/mpegcrc"
	"github.com/fwpkg/fwpkg/internal/problem"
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

// longestQuestion keeps one hash short, so that progress moves, Ctrl-C is prompt,
// and little is hashed twice in the search for a difference.
const longestQuestion = 64 << 10

func (k HashKind) sum(data []byte) []byte {
	if k == HashMD5 {
		sum := md5.Sum(data)
		return sum[:]
	}
	return binary.BigEndian.AppendUint32(nil, mpegcrc.Sum(data))
}

// hashes reports whether it is worth asking for a hash of the memory.
func (s *Session) hashes(memory Memory) bool {
	_, able := s.device.(Hasher)
	return able && memory.Hash != NoHash && !s.hashless
}

// hashesTo reports whether the chip holds data from an address on. It is the one
// place that asks for a hash, and gives ErrNoHash wherever there is none.
func (s *Session) hashesTo(ctx context.Context, memory Memory, address uint64, data []byte) (bool, error) {
	hasher, able := s.device.(Hasher)
	if !able || !s.hashes(memory) {
		return false, ErrNoHash
	}
	r, expected := region.Span(address, uint64(len(data))), memory.Hash.sum(data)
	found, err := hasher.Hash(ctx, memory.Space, r)
	switch {
	case errors.Is(err, ErrNoHash):
		s.hashless = true
		return false, ErrNoHash
	case err != nil:
		return false, deviceError(err)
	case len(found) != len(expected):
		return false, problem.Failed("device-error", "the hash of %s has %d bytes instead of %d", r, len(found), len(expected))
	}
	return bytes.Equal(found, expected), nil
}
