package stm32_test

import (
	"context"
	"fmt"
	"log"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/connect"
)

// The board "stm32" asks the chip what it is. Package connect opens the port and calls New.
func Example() {
	board, err := boards.Find("stm32")
	if err != nil {
		log.Fatal(err)
	}
	device, err := connect.Open(context.Background(), "sim,chip=stm32g071xb", board, connect.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer device.Close()
	chip, err := device.Identify(context.Background())
	fmt.Println(chip.Name, chip.Memories[0].Range, err)
	// Output: stm32g071xb 0x08000000..0x08020000 <nil>
}
