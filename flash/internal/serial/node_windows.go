package serial

import (
	"cmp"
	"context"
	"os"
	"slices"
	"strings"
	"time"

	native "go.bug.st/serial"
)

// node has nothing to do. Windows gives a port to one handle at a time, and its
// drivers release the lines at close whatever they are told.
type node struct{}

func claim(string) (*node, error) { return new(node), nil }
func (*node) close() error        { return nil }
func (*node) hangUpAtClose(bool)  {}

// setLines sets DTR twice, as some drivers pass one line on only when the other is set.
func (p *systemPort) setLines(lines Lines) error {
	return cmp.Or(p.port.SetDTR(lines.DTR), p.port.SetRTS(lines.RTS), p.port.SetDTR(lines.DTR))
}

// drained has nothing to wait for, since a write returns once its bytes are out.
func (*node) drained() bool { return true }

// writeSome gives up on a write from outside, as the library sets no time limit.
func (p *systemPort) writeSome(ctx context.Context, data []byte, deadline time.Time) (int, error) {
	type outcome struct {
		count int
		err   error
	}
	done, data := make(chan outcome, 1), slices.Clone(data) // the write may outlast this call
	go func() {
		count, err := p.port.Write(data)
		done <- outcome{count, err}
	}()
	limit := time.NewTimer(time.Until(deadline))
	defer limit.Stop()
	select {
	case written := <-done:
		return written.count, written.err
	case <-ctx.Done():
	case <-limit.C:
	}
	_ = p.port.ResetOutputBuffer() // this aborts the write; if not, closing the port does
	return 0, cmp.Or(ctx.Err(), os.ErrDeadlineExceeded)
}

func openNative(name string, mode *native.Mode) (native.Port, error) { return native.Open(name, mode) }

func isPseudoTerminal(string) bool { return false }

// Exists reports whether a port is there, without opening it.
func Exists(name string) bool {
	names, _ := native.GetPortsList()
	return slices.Contains(names, strings.ToUpper(strings.TrimPrefix(name, `\\.\`)))
}
