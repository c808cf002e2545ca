package dfu_test

import (
	"context"
	"fmt"
	"log"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/connect"
)

// A DfuSe device says which memories it has. For a real one the port is "usb".
func Example() {
	ctx := context.Background()
	board, err := boards.Find("stm32f407xg")
	if err != nil {
		log.Fatal(err)
	}
	device, err := connect.Open(ctx, "sim,protocol=dfu", board, connect.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer device.Close()

	chip, err := device.Identify(ctx)
	if err != nil {
		log.Print(err)
		return
	}
	for _, memory := range chip.Memories {
		fmt.Println(memory.Range, memory.Name)
	}
	// Output:
	// 0x08000000..0x08100000 flash
	// 0x1FFF7800..0x1FFF7A10 otp
	// 0x1FFFC000..0x1FFFC010 option-bytes
}
