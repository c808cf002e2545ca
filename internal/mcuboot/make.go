package mcuboot

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"math"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Options are those of imgtool's sign. A zero stands for imgtool's default, except in Erased.
type Options struct {
	Version    Version
	HeaderSize uint16
	// Address goes into the header. Flags say what it means.
	Address uint32
	Flags   Flags
	// SecurityCounter, Dependencies and Custom become protected records, in this order.
	SecurityCounter *uint32
	Dependencies    []Dependency
	Custom          []Record

	FullKey, PadSignature bool

	SlotSize, Align, MaxAlign, MaxSectors uint64
	OverwriteOnly, Confirm                bool
	Erased                                byte
}

// Dependency asks for a least version of another of the bootloader's images.
type Dependency struct {
	Image   uint8
	_       [3]byte
	Version Version
}

// AutomaticCounter is the security counter that imgtool derives from a version.
func (v Version) AutomaticCounter() uint32 {
	return uint32(v.Major)<<24 + uint32(v.Minor)<<16 + uint32(v.Revision)
}

func encode(fixedSize any) []byte {
	encoded, _ := binary.Append(nil, binary.LittleEndian, fixedSize) // fails only for a type of no fixed size
	return encoded
}

func encodeArea(magic uint16, records []Record) []byte {
	var area []byte
	for _, record := range records {
		area = append(append(area, encode([]uint16{uint16(record.Kind), uint16(len(record.Value))})...), record.Value...)
	}
	return append(encode([]uint16{magic, uint16(prefixSize + len(area))}), area...)
}

func (o Options) protectedArea() []byte {
	var records []Record
	if o.SecurityCounter != nil {
		records = append(records, Record{securityCounter, encode(*o.SecurityCounter)})
	}
	for _, one := range o.Dependencies {
		records = append(records, Record{dependency, encode(one)})
	}
	if records = append(records, o.Custom...); len(records) == 0 {
		return nil
	}
	return encodeArea(protectedMagic, records)
}

// Draft is an image up to the end of what is hashed.
type Draft struct {
	// Digest is the image hash.
	Digest []byte

	options Options
	hash    crypto.Hash
	content []byte
}

// Begin takes over a program that starts with room for the header, and hashes it.
func (o Options) Begin(program []byte, hash crypto.Hash) (Draft, error) {
	protected := o.protectedArea()
	if len(protected) > math.MaxUint16 {
		return Draft{}, problem.BadInput("boot-image-too-large", "the protected TLVs take %d bytes, and the most is %d", len(protected), math.MaxUint16).
			WithHint("shorten the custom ones")
	}
	copy(program, encode(Header{
		Magic: [4]byte([]byte(Magic)), LoadAddress: o.Address, BodyOffset: o.HeaderSize, ProtectedSize: uint16(len(protected)),
		BodySize: uint32(len(program) - int(o.HeaderSize)), Flags: o.Flags, Version: o.Version,
	}))
	content := append(program, protected...)
	return Draft{sumOf(hash, content), o, hash, content}, nil
}

// Unsigned is the plain records of an image that has only its hash.
func (d Draft) Unsigned() []Record { return []Record{{hashRecords[d.hash], d.Digest}} }

// Sign gives the plain records of an image that is signed with key, whose private half the signer has.
func (d Draft) Sign(key Key, signer crypto.Signer) ([]Record, error) {
	signature, err := key.sign(signer, d.hash, d.Digest)
	if err != nil {
		return nil, err
	}
	if longest := map[KeyType]int{P256: 72, P384: 103}[key.Type]; d.options.PadSignature && len(signature) < longest {
		signature = append(signature, make([]byte, longest-len(signature))...)
	}
	return append(d.Unsigned(), key.record(d.hash, d.options.FullKey), Record{schemes[key.Type].record, signature}), nil
}

// SignedIn reports whether another image is this one with a signature, so that its plain records fit.
func (d Draft) SignedIn(other Image) bool {
	_, digest := other.Hash()
	signatures := other.Signatures()
	return bytes.Equal(digest, d.Digest) && len(signatures) == 1 && signatures[0].HasKey() == d.options.FullKey
}

// Finish gives the whole image, without the padding of its slot.
func (d Draft) Finish(plain []Record) []byte {
	return slices.Concat(d.content, encodeArea(plainMagic, plain))
}
