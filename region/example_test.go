package region_test

import (
	"fmt"

	"github.com/fwpkg/fwpkg/region"
)

// What would erasing a sector destroy, beyond the bytes that are written again?
func Example() {
	sector, _ := region.ParseRange("0x08000000+16K")
	written := region.NewSet(region.Span(0x08000000, 0x1000), region.Span(0x08003000, 0x800))

	lost := region.NewSet(sector).Subtract(written)
	fmt.Println(lost)
	fmt.Println(region.FormatSize(lost.Len()))
	// Output:
	// 0x08001000..0x08003000, 0x08003800..0x08004000
	// 10 KiB
}
