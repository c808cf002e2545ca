package avr_test

import (
	"context"
	"fmt"
	"log"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/connect"
)

// Package connect picks this driver for an Arduino board.
func Example() {
	ctx := context.Background()
	board, err := boards.Find("uno")
	if err != nil {
		log.Fatal(err)
	}
	device, err := connect.Open(ctx, "sim", board, connect.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer device.Close()
	chip, err := device.Identify(ctx)
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Printf("%06X with %s\n", chip.ID, chip.Bootloader)
	for _, memory := range chip.Memories {
		fmt.Println(memory.Name, memory.Range, "writable:", memory.Unwritable == "")
	}
	// Output:
	// 1E950F with Optiboot 4.4
	// flash 0x00000000..0x00008000 writable: true
	// eeprom 0x00000000..0x00000400 writable: false
}
