package supply

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// addressSpace holds all MAC addresses, whatever their names.
const addressSpace = "address"

// field turns values into the bytes by which they are told apart. Text needs
// none, as the ledger tells texts apart by itself.
type field struct {
	names []string
	// encoding is the same for fields that encode alike, in whichever product.
	encoding string
	// space is where its bytes must be unique.
	space    string
	isNumber bool
	// alone is a layout that has just this field.
	alone trace.Layout
}

type fieldSet []field

func newFieldSet(readings []trace.Reading) (all fieldSet) {
	for _, reading := range readings {
		format, room := reading.Format, reading.At.Len()
		isNumber := slices.Contains([]trace.Format{trace.U8, trace.U16, trace.U32, trace.U64}, format)
		if isNumber {
			format, room = trace.U64, 8 // a number stays the same in a wider field
		}
		f := field{names: reading.UnitNames(), encoding: string(format) + " " + reading.Value, isNumber: isNumber}
		if f.space = f.encoding; format == trace.MAC {
			f.space = addressSpace
		}
		f.alone = trace.Layout{
			Regions: []region.Region{{Name: "value", Range: region.Span(0, room)}},
			Fields:  []trace.Field{{Name: "value", Region: "value", Format: format, Value: reading.Value}},
		}
		if format != trace.String && !slices.ContainsFunc(all, func(other field) bool { return other.encoding == f.encoding }) {
			all = append(all, f)
		}
	}
	return all
}

// encode gives nil unless values has all that the field needs, and they fit.
func (f field) encode(values map[string]string) []byte {
	image, err := f.alone.FillUnit(&hex.Image{}, values, nil)
	if err != nil {
		return nil
	}
	return image.Read(region.Span(0, image.Size()), hex.Erased)
}

// claims are those of the fields that use a name and can be filled from values.
// A field that mixes in another name's secret has none, as it might give that away.
func (s fieldSet) claims(name string, values map[string]string, isSecret func(string) bool) (all []ledger.Claim) {
	for _, f := range s {
		if !slices.Contains(f.names, name) || slices.ContainsFunc(f.names, func(other string) bool { return other != name && isSecret(other) }) {
			continue
		}
		if encoded := f.encode(values); encoded != nil {
			all = append(all, ledger.NewClaim(f.space, encoded))
		}
	}
	return all
}

// respell gives a value's fingerprint as plain hexadecimal. An earlier secret
// may have no claim, and the ledger has no text from which to make one.
func (s fieldSet) respell(name, value string) (fingerprints []string) {
	for _, f := range s {
		if encoded := f.encode(map[string]string{name: value}); !f.isNumber && slices.Equal(f.names, []string{name}) && encoded != nil {
			fingerprints = append(fingerprints, ledger.Fingerprint(fmt.Sprintf("%x", encoded)))
		}
	}
	return fingerprints
}

// claimsOfRecord is for an earlier attempt, perhaps of another product, in
// which anything that is written like an address is taken for one.
func (f field) claimsOfRecord(values map[string]string) (all []ledger.NamedClaim) {
	var encoded []byte
	if !slices.ContainsFunc(f.names, func(name string) bool { return values[name] == ledger.Hidden || values[name] == "" }) {
		encoded = f.encode(values)
	}
	for name, value := range values {
		if encoded != nil && slices.Contains(f.names, name) {
			all = append(all, ledger.NamedClaim{Name: name, Claim: ledger.NewClaim(f.space, encoded)})
		} else if f.space == addressSpace && strings.ContainsAny(value, ":-.") {
			if address, err := net.ParseMAC(value); err == nil && !bytes.Equal(address, encoded) {
				all = append(all, ledger.NamedClaim{Name: name, Claim: ledger.NewClaim(f.space, address)})
			}
		}
	}
	return all
}
