package probe

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

// wire carries bytes to a server and back.
type wire interface {
	// receive returns some bytes, or os.ErrDeadlineExceeded if none came in time.
	receive(ctx context.Context, timeout time.Duration) ([]byte, error)
	Write(ctx context.Context, data []byte) error
	Now() time.Time
	Close() error
}

// errHungUp says that the server has closed the connection, or has ended.
var errHungUp = errors.New("the GDB server has hung up")

const receiveSize = 4 << 10

// serialWire leads to a probe that is its own server, or to the simulator.
type serialWire struct{ serial.Port }

// burstGap ends a reply's run of bytes: it is one frame of USB.
const burstGap = time.Millisecond

func (w serialWire) receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	buffer := make([]byte, receiveSize)
	if _, err := w.Read(ctx, buffer[:1], timeout); err != nil {
		return nil, err
	}
	count, _ := w.Read(ctx, buffer[1:], burstGap) // a real failure comes again with the next read
	return buffer[:1+count], nil
}

// streamWire is a socket or a pair of pipes. Windows's pipes have no deadlines,
// so goroutines do the waiting.
type streamWire struct {
	out      io.WriteCloser
	received chan []byte
	closed   chan struct{}
}

// newStreamWire reads in to its end, which closing out has to bring about.
func newStreamWire(in io.Reader, out io.WriteCloser) *streamWire {
	w := &streamWire{out: out, received: make(chan []byte), closed: make(chan struct{})}
	go func() {
		defer close(w.received)
		for {
			buffer := make([]byte, receiveSize)
			count, err := in.Read(buffer)
			select {
			case w.received <- buffer[:count]:
			case <-w.closed:
			}
			if err != nil {
				return
			}
		}
	}()
	return w
}

func (w *streamWire) receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	select {
	case data, open := <-w.received:
		if !open {
			return nil, errHungUp
		}
		return data, nil
	case <-time.After(timeout):
		return nil, os.ErrDeadlineExceeded
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (w *streamWire) Write(ctx context.Context, data []byte) error {
	done := make(chan error, 1)
	go func() {
		_, err := w.out.Write(data)
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil {
			return errHungUp
		}
		return nil
	case <-time.After(replyTimeout):
		return os.ErrDeadlineExceeded
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (*streamWire) Now() time.Time { return time.Now() }

func (w *streamWire) Close() error {
	select {
	case <-w.closed:
		return nil
	default:
		close(w.closed)
		return w.out.Close()
	}
}
