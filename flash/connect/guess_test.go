package connect

import (
	"testing"

	"github.com/fwpkg/fwpkg/boards"
)

func TestBoardIsGuessedOnlyWithoutDoubt(t *testing.T) {
	t.Parallel()
	rom := boards.USBID{Vendor: 0x0483, Product: 0xDF11}
	ports := []Port{
		{Name: "leonardo-port", USB: boards.USBID{Vendor: 0x2341, Product: 0x8036}},
		{Name: "usb:1-1", Path: "1-1", DFU: true, USB: rom},
		{Name: "usb:1-2", Path: "1-2", DFU: true, USB: rom},
	}
	if got := (address{}).likelyBoard([]Port{{Name: "usb:1-1", DFU: true, USB: boards.USBID{Vendor: 0x2341, Product: 0x0369}}}); got != "dfu" {
		t.Errorf("an UNO R4 that is not named gives %q", got)
	}
	for port, want := range map[string]string{
		"": "", "other-port": "", "usb:1-3": "", "leonardo-port": "leonardo",
		"usb": "stm32", "usb:1-2,alt=0": "stm32", "usb:0483:DF11": "stm32",
	} {
		parsed, err := parseAddress(port)
		if got := parsed.likelyBoard(ports); got != want || err != nil {
			t.Errorf("%q gives %q, %v; want %q", port, got, err, want)
		}
	}
}
