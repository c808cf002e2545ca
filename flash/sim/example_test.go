package sim_test

import (
	"fmt"
	"log"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/region"
)

// With a StateFile, the port "sim:FILE" would then find the calibrated chip.
func Example() {
	board, err := boards.Find("bluepill")
	if err != nil {
		log.Fatal(err)
	}
	chip, err := sim.New(board, sim.Options{})
	if err != nil {
		log.Fatal(err)
	}
	if err := chip.Poke(region.Flash, 0x0800FC00, []byte{3, 7}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("% X\n", chip.Peek(region.Flash, region.Span(0x0800FC00, 4)))
	// Output: 03 07 FF FF
}
