package trace_test

import (
	"fmt"
	"log"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

func Example() {
	layout := trace.Layout{
		Regions: []region.Region{
			{Name: "app", Range: region.Span(0x8000, 256)},
			{Name: "version", Range: region.Span(0x8040, 3)},
			{Name: "serial", Range: region.Span(0x8050, 8)},
			{Name: "crc", Range: region.Span(0x8100, 4)},
		},
		Fields: []trace.Field{
			{Name: "version", Format: trace.SemverMin8, Value: "1.4.0", Region: "version"},
			{Name: "serial", Format: trace.String, Value: "${unit.serial}", Region: "serial"},
			{Name: "crc", Format: trace.CRC32, Over: []string{"app"}, Region: "crc"},
		},
	}
	image := new(hex.Image)
	if err := image.Add(0x8000, []byte("the program")); err != nil {
		log.Fatal(err)
	}

	// Once, when building.
	if _, err := layout.Stamp(image, trace.StampOptions{}); err != nil {
		log.Fatal(err)
	}
	// For each device, when flashing.
	unit, err := layout.FillUnit(image, map[string]string{"serial": "SN0042"}, nil)
	if err != nil {
		log.Fatal(err)
	}

	for _, reading := range layout.Decode(unit) {
		fmt.Println(reading.Name, reading.Text)
	}
	// Output:
	// version 1.4.0
	// serial SN0042
	// crc 0xA6F4FBFC
}
