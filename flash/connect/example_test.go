package connect_test

import (
	"context"
	"fmt"
	"log"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/connect"
)

func Example() {
	board, err := boards.Find("uno")
	if err != nil {
		log.Fatal(err)
	}
	device, err := connect.Open(context.Background(), "sim", board, connect.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer device.Close()
	chip, err := device.Identify(context.Background())
	fmt.Printf("%s has the signature %X: %v\n", device.Port, chip.ID, err)
	// Output: sim has the signature 1E950F: <nil>
}
