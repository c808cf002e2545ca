package boards

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// Number is an address or a size. A file gives it as 2048, "0x800" or "2K".
type Number uint64

// UnmarshalJSON reads a JSON number or string.
func (n *Number) UnmarshalJSON(text []byte) error {
	number, err := region.ParseNumber(strings.Trim(string(text), `"`))
	*n = Number(number)
	return err
}

// Span is a range of addresses as a board file gives it.
type Span struct {
	Start Number `json:"start"`
	Size  Number `json:"size"`
}

// Range returns the addresses of s.
func (s Span) Range() region.Range { return region.Span(uint64(s.Start), uint64(s.Size)) }

// USBID is a vendor and product pair, written "0483:df11".
type USBID struct {
	Vendor, Product uint16
}

func (id USBID) String() string { return fmt.Sprintf("%04x:%04x", id.Vendor, id.Product) }

// MarshalText gives the form of String.
func (id USBID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads the form of String.
func (id *USBID) UnmarshalText(text []byte) error {
	left, right, _ := strings.Cut(string(text), ":")
	vendor, vendorErr := strconv.ParseUint(left, 16, 16)
	product, productErr := strconv.ParseUint(right, 16, 16)
	if vendorErr != nil || productErr != nil {
		return problem.BadInput("bad-usb-id", "%q is not a USB identity", text).
			WithHint("write vendor and product in hexadecimal, such as 0483:df11")
	}
	*id = USBID{uint16(vendor), uint16(product)}
	return nil
}
