package deploy_test

import (
	"context"
	"fmt"
	"log"

	"github.com/fwpkg/fwpkg/deploy"
)

// Stamp a source in memory, and compose what would go into the chip.
func Example() {
	source, err := deploy.ReadSource("../testdata/blinky")
	if err != nil {
		log.Fatal(err)
	}
	product, err := source.Stamp(context.Background(), deploy.StampOptions{Version: "v2.0.1", Variant: "release"})
	if err != nil {
		log.Fatal(err)
	}
	images, err := deploy.Compose(product.Parts()...)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(product.Root.Ref())
	for _, composed := range images {
		fmt.Printf("%s of %s from 0x%08X\n", composed.Memory, composed.Board, composed.Image.Bounds().Start)
	}
	// Output:
	// blinky@2.0.1 (release)
	// flash of stm32f103xb from 0x08000000
}
