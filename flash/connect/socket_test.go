package connect

import (
	"testing"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func TestHowAUnitArrives(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		port, board string
		want        Socket
	}{
		{"adapter:2,1", "stm32f407xg", Socket{Name: "adapter:2,1", Place: "adapter:2,1", HidesWhenStarted: true}},
		{"USB:1-2,alt=1", "stm32f407xg", Socket{Name: "USB:1-2", Place: "usb:1-2", ComesWithUnit: true, HidesWhenStarted: true}},
		{"on-board", "uno", Socket{Name: "on-board", Place: "on-board", ComesWithUnit: true}},
		{"sim:./a.sim,paced", "uno", Socket{Name: "sim:./a.sim", Place: "sim:a.sim", HidesWhenStarted: true}},
	} {
		if got, err := SocketOf(test.port, builtInBoard(t, test.board)); got != test.want || err != nil {
			t.Errorf("%s on %s: got %+v, %v", test.board, test.port, got, err)
		}
	}
	for _, port := range []string{"usb", "usb:0483:df11", "usb,alt=slot-b"} {
		if got, err := SocketOf(port, builtInBoard(t, "dfu")); got.Ambiguity == nil || err != nil {
			t.Errorf("%s was taken for one socket: %v", port, err)
		}
	}
	for port, code := range map[string]string{"": "bad-port", "usb:1-": "bad-port", "usb:1-2": "wrong-port"} {
		if _, err := SocketOf(port, builtInBoard(t, "uno")); !problem.Is(err, code) {
			t.Errorf("%q: got %v", port, err)
		}
	}
}

func TestSimulatorWithoutAFileIsFresh(t *testing.T) {
	t.Parallel()
	for port, want := range map[string]bool{
		"sim": true, "SIM": true, "sim:": true, "sim,paced": true, "sim:,paced": true,
		"sim:a.sim": false, "sim:a.sim,paced": false, "simulator": false, "usb": false, "": false,
	} {
		if IsFreshSimulator(port) != want {
			t.Errorf("%q: want %v", port, want)
		}
	}
}
