package boards_test

import (
	"fmt"
	"log"

	"github.com/fwpkg/fwpkg/boards"
)

func Example() {
	board, err := boards.Parse("sensor.json", []byte(`{"inherits": "stm32f411xe", "flash": {"size": "128K"}}`))
	if err != nil {
		log.Fatal(err)
	}
	for _, sector := range board.Flash.Layout() {
		fmt.Println(board.Name, sector.Number, sector.Range)
	}
	// Output:
	// sensor 0 0x08000000..0x08004000
	// sensor 1 0x08004000..0x08008000
	// sensor 2 0x08008000..0x0800C000
	// sensor 3 0x0800C000..0x08010000
	// sensor 4 0x08010000..0x08020000
}
