package mcuboot

import (
	"bytes"
	"crypto"
	_ "crypto/sha512" // a record can name it
	"errors"
	"fmt"
	"io"
	"slices"
)

var hashRecords = map[crypto.Hash]Kind{crypto.SHA256: hashSHA256, crypto.SHA384: hashSHA384, crypto.SHA512: hashSHA512}

// ErrEncrypted says that the hash is of bytes that only the device can see.
var ErrEncrypted = errors.New("it is encrypted")

// Hash is the image hash as the image states it. The value is nil if it states none.
func (i Image) Hash() (crypto.Hash, []byte) {
	for _, record := range i.Plain {
		for hash, kind := range hashRecords {
			if kind == record.Kind {
				return hash, record.Value
			}
		}
	}
	return 0, nil
}

// Signature is one of an image's signatures, right or wrong.
type Signature struct {
	// Type may also be one that fwpkg has no [Key] for.
	Type KeyType
	// KeyHash tells the key. It is nil if the image names none.
	KeyHash []byte

	key, signature Record
}

// HasKey reports whether the image holds the whole public key, not only its hash.
func (s Signature) HasKey() bool { return s.key.Kind == publicKey }

// Signatures pairs each signature with the key that is named before it.
func (i Image) Signatures() (all []Signature) {
	hash, stated := i.Hash()
	types := map[Kind]KeyType{signedRSA2048: RSA2048, signedRSA3072: RSA3072, signedP224: "ecdsa-p224", signedECDSA: P256, signedEd25519: Ed25519}
	if hash == crypto.SHA384 {
		types[signedECDSA] = P384
	}
	var next Signature
	for _, record := range i.Plain {
		switch {
		case record.Kind == keyHash:
			next = Signature{key: record, KeyHash: record.Value}
		case record.Kind == publicKey && stated != nil:
			next = Signature{key: record, KeyHash: sumOf(hash, record.Value)}
		case types[record.Kind] != "":
			next.Type, next.signature = types[record.Kind], record
			all, next = append(all, next), Signature{}
		}
	}
	return all
}

func (i Image) hashed() io.Reader { return io.NewSectionReader(i.content, 0, i.HashedSize()) }

func (i Image) isPure() bool {
	return slices.ContainsFunc(i.Plain, func(record Record) bool { return record.Kind == signedPure })
}

// Check does what needs no key: it computes the image hash again, and holds a
// signature against the public key if the image has that in full.
func (i Image) Check() error {
	if err := i.checkHash(); err != nil {
		return err
	}
	if all := i.Signatures(); len(all) == 1 && all[0].HasKey() {
		if key, err := parseKey(all[0].key.Value); err == nil {
			return i.CheckSignature(key)
		}
	}
	return nil
}

func (i Image) checkHash() error {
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

// CheckSignature looks for a right signature by the key. It takes the stated
// hash on trust, so it means nothing without [Image.Check].
func (i Image) CheckSignature(key Key) error {
	hash, message := i.Hash()
	all := i.Signatures()
	if len(all) == 0 || message == nil {
		return errors.New("it is not signed")
	}
	own := key.record(hash, false).Value
	verdict := fmt.Errorf("it is signed by the %s key %.8x, not by the %s key %.8x", all[0].Type, all[0].KeyHash, key.Type, own)
	if all[0].KeyHash == nil {
		verdict = errors.New("it does not name the key of its signature")
	}
	if i.isPure() {
		var err error
		if message, err = io.ReadAll(i.hashed()); err != nil {
			return err
		}
	}
	for _, one := range all {
		if !bytes.Equal(one.KeyHash, own) { // the bootloader, too, tries only the key that is named
			continue
		}
		if one.Type == key.Type && key.verifies(message, one.signature.Value) {
			return nil
		}
		verdict = fmt.Errorf("its signature is wrong for the %s key %.8x", key.Type, own)
	}
	return verdict
}
