package flash_test

import (
	"context"
	"fmt"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

func Example() {
	must := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx := context.Background()
	var image hex.Image
	must(image.Add(0x08000000, []byte("a very small program")))

	board, err := boards.Find("bluepill")
	must(err)
	device, err := connect.Open(ctx, "sim", board, connect.Options{})
	must(err)
	session, err := flash.Open(ctx, device, flash.Options{Board: board, Port: device.Port})
	must(err)
	defer session.Close()

	plan, err := session.Plan(ctx, flash.Request{Contents: []flash.Content{{Space: region.Flash, Image: &image}}})
	must(err)
	fmt.Println("erasing", plan.Steps[0].Sectors[0].Range)
	result, err := session.Execute(ctx, plan)
	must(err)
	fmt.Println(result.Bytes, "bytes", result.State)
	// Output:
	// erasing 0x08000000..0x08000400
	// 20 bytes verified
}
