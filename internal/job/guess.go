package job

import (
	"context"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/connect"
)

// GuessBoard finds a target's board from the USB identity of its port, or of
// the only port that has a known one. It refuses whenever there is any doubt.
func (a Access) GuessBoard(ctx context.Context, target string) (*boards.Board, error) {
	wanted, _, _ := strings.Cut(a.Ports.For(target), ",")
	if connect.IsSimulated(wanted) {
		return nil, NoBoard(target)
	}
	ports, _ := connect.List(ctx) // what cannot be listed gives no guess
	var likely []string
	for _, port := range ports {
		named := wanted == port.Name || port.DFU && strings.EqualFold(wanted, "usb:"+port.USB.String())
		if named || !port.RunTime && (wanted == "" || wanted == "usb" && port.DFU) {
			likely = append(likely, port.LikelyBoards()...)
		}
	}
	if likely = slices.Compact(likely); len(likely) != 1 {
		return nil, NoBoard(target)
	}
	return boards.Find(likely[0])
}
