package serial

import (
	"maps"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
)

func TestParseIORegistry(t *testing.T) {
	const listing = `+-o Hub@14200000  <class IOUSBHostDevice, id 0x100000a01, registered>
  | {
  |   "idVendor" = 1507
  |   "USB Serial Number" = "hub"
  | }
  +-o USB Serial@14230000  <class IOUSBHostDevice, id 0x100000a02, registered>
    | {
    |   "idProduct" = 29987
    |   "USB Product Name" = "USB Serial"
    |   "locationID" = 337838080
    |   "idVendor" = 6790
    | }
    +-o IOSerialBSDClient  <class IOSerialBSDClient, id 0x100000a09, registered>
        {
          "IOCalloutDevice" = "/dev/cu.usbserial-1423"
        }
`
	want := map[string]Info{"/dev/cu.usbserial-1423": {USB: boards.USBID{Vendor: 0x1A86, Product: 0x7523}, Path: "20-2.3", Product: "USB Serial"}}
	if got := parseIORegistry(listing); !maps.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}
