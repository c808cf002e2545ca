package mcuboot

import (
	"bytes"
	"crypto"
	_ "crypto/sha256" // the hashes that records can name
	_ "crypto/sha512"
	"errors"
	"fmt"
	"io"
	"slices"
)

var hashes = map[Kind]crypto.Hash{hashSHA256: crypto.SHA256, hashSHA384: crypto.SHA384, hashSHA512: crypto.SHA512}

var signatures = map[Kind]string{
	signedRSA2048: "RSA-2048", signedRSA3072: "RSA-3072", signedP224: "ECDSA P-224", signedECDSA: "ECDSA", signedEd25519: "Ed25519",
}

// ErrEncrypted says that the hash is of bytes that only the device can see.
var ErrEncrypted = errors.New("it is encrypted")

// Hash is the image hash as the image states it. The value is nil if it states none.
func (i Image) Hash() (crypto.Hash, []byte) {
	for _, record := range i.Plain {
		if hash, isHash := hashes[record.Kind]; isHash {
			return hash, record.Value
		}
	}
	return 0, nil
}

// Signed reports whether the image has a signature, right or wrong.
func (i Image) Signed() bool {
	return slices.ContainsFunc(i.Plain, func(record Record) bool { return signatures[record.Kind] != "" })
}

func (i Image) hashed() io.Reader { return io.NewSectionReader(i.content, 0, i.HashedSize()) }

// CheckHash computes the image hash again.
func (i Image) CheckHash() error {
	hash, stated := i.Hash()
	if stated == nil {
		return errors.New("it has no hash")
	}
	sum := hash.New()
	if _, err := io.Copy(sum, i.hashed()); err != nil {
		return err
	}
	switch computed := sum.Sum(nil); {
	case bytes.Equal(computed, stated):
		return nil // also for one that the device has decrypted, which keeps its flag
	case i.Flags&Encrypted != 0:
		return ErrEncrypted
	default:
		return fmt.Errorf("its bytes have the %v %x, but it states %.64x", hash, computed, stated)
	}
}
