// Package trace writes a firmware's identity into its image and checks it
// again: versions, hashes, checksums and per-unit values such as serial numbers.
//
// A [Layout] says what goes where. [Layout.Stamp] applies it at build time,
// [Layout.Verify] checks the result, [Layout.FillUnit] completes it for one
// device, and [Layout.Decode] reads it back for people.
package trace

import (
	"fmt"

	"github.com/fwpkg/fwpkg/region"
)

// Layout describes one image. No method changes it, so goroutines may share one.
type Layout struct {
	Regions     []region.Region
	Fields      []Field
	Validations []Validation
}

// Field is a value, a length or a checksum that is written into a region.
type Field struct {
	Name   string
	Format Format
	// Region names where the field is written.
	Region string
	// Value is the text to encode; computed formats have none. Each
	// "${unit.NAME}" in it is filled in per device, and "$${" stands for "${".
	Value string
	// Over names the regions that a computed format reads, in order.
	Over []string
	// BigEndian stores numbers with their most significant byte first.
	BigEndian bool
	// Overwrite lets the field replace data that the image already has.
	Overwrite bool
	// Secret says that the field's per-unit values are never shown or recorded.
	Secret bool
	// CRC gives the parameters of the format [CustomCRC].
	CRC *CRC
	// Word is the size in bytes of the words that a sum or [Fletcher32] adds, in
	// the field's byte order. Zero means 1 for a sum and 2 for Fletcher32.
	Word int
	// Negate stores the two's complement of a sum.
	Negate bool
	// Self says how a checksum reads its own bytes. Empty means [SkipOwn].
	Self OwnBytes
}

// OwnBytes is what a checksum takes for its own bytes where it covers them.
type OwnBytes string

// The ways to read them.
const (
	SkipOwn   OwnBytes = "skip"
	OwnAsZero OwnBytes = "zero"
	OwnAsFF   OwnBytes = "ff"
)

// Validation ties a region to a fixed address, to expected content, or to both.
type Validation struct {
	Name string
	// Region may be empty if there are an Address and a Value.
	Region string
	// Address, if set, is where the region must start or the value must be.
	Address *uint64
	// Format and Value give the expected content, if Format is not empty.
	// Value is written like a field's, but cannot be per unit.
	Format    Format
	Value     string
	BigEndian bool
	// OnDevice checks the chip before it is erased, in place of the image.
	OnDevice bool
}

// Reader returns all the bytes of a range of a chip's memory.
type Reader func(region.Range) ([]byte, error)

// Preserved is the bytes that the device owns.
func (l Layout) Preserved() region.Set {
	return l.regionsWhere(isPreserved)
}

// Ignored is the bytes that are never flashed.
func (l Layout) Ignored() region.Set {
	return l.regionsWhere(isIgnored)
}

func isPreserved(r region.Region) bool { return r.Preserve }
func isIgnored(r region.Region) bool   { return r.Ignore }

func (l Layout) regionsWhere(wanted func(region.Region) bool) region.Set {
	var ranges []region.Range
	for _, r := range l.Regions {
		if wanted(r) {
			ranges = append(ranges, r.Range)
		}
	}
	return region.NewSet(ranges...)
}

// EntryKind tells the three lists of a [Layout] apart.
type EntryKind string

// The kinds of entry in a layout.
const (
	RegionEntry     EntryKind = "region"
	FieldEntry      EntryKind = "field"
	ValidationEntry EntryKind = "validation"
)

// EntryError blames one entry of a layout, so that a caller can point at the
// place where it was written. Several are reported together with errors.Join.
type EntryError struct {
	Kind EntryKind
	Name string
	// Key is the property at fault in lower case, such as "value", "over" or
	// "poly". It is empty if the entry as a whole is.
	Key string
	Err error
}

func (e *EntryError) Error() string { return fmt.Sprintf("%s %q: %v", e.Kind, e.Name, e.Err) }
func (e *EntryError) Unwrap() error { return e.Err }

// blame passes nil through, so that a result can be wrapped unseen.
func blame(kind EntryKind, name, key string, err error) error {
	if err == nil {
		return nil
	}
	return &EntryError{Kind: kind, Name: name, Key: key, Err: err}
}

func (f Field) fault(key string, err error) error { return blame(FieldEntry, f.Name, key, err) }

func (v Validation) fault(key string, err error) error {
	return blame(ValidationEntry, v.Name, key, err)
}

func regionFault(r region.Region, key string, err error) error {
	return blame(RegionEntry, r.Name, key, err)
}
