package probe

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

// stream carries bytes to a server and back.
type stream interface {
	// receive returns some bytes, or os.ErrDeadlineExceeded if none came in time.
	receive(ctx context.Context, timeout time.Duration) ([]byte, error)
	Write(ctx context.Context, data []byte) error
	Close() error
}

// wire is a stream with the clock that its timeouts go by.
type wire interface {
	stream
	Now() time.Time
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

// hostedWire shows a stream to the Host, which may be recording it. In a replay
// the Host answers by itself, and there is no stream.
type hostedWire struct {
	host.Host
	stream stream
}

func openHosted(computer host.Host, open func() (stream, error)) (wire, error) {
	w := &hostedWire{Host: computer}
	return w, w.exchange("gdb open", nil, func() (err error) {
		w.stream, err = open()
		return err
	})
}

func (w *hostedWire) exchange(request string, sent []byte, do func() error) error {
	_, err := host.Exchange(w.Host, request, sent, func() ([]byte, error) { return nil, do() })
	return err
}

func (w *hostedWire) receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	return host.Exchange(w.Host, "gdb read", nil, func() ([]byte, error) { return w.stream.receive(ctx, timeout) })
}

func (w *hostedWire) Write(ctx context.Context, data []byte) error {
	return w.exchange("gdb write", data, func() error { return w.stream.Write(ctx, data) })
}

func (w *hostedWire) Close() error {
	return w.exchange("gdb close", nil, func() error { return w.stream.Close() })
}

// pipe is a socket or a pair of pipes. Windows's pipes have no deadlines,
// so goroutines do the waiting.
type pipe struct {
	out      io.WriteCloser
	received chan []byte
	closed   chan struct{}
	// hungUp gives the error for a server that has gone.
	hungUp func() error
}

// newPipe reads in to its end, which closing out has to bring about.
func newPipe(in io.Reader, out io.WriteCloser, hungUp func() error) *pipe {
	w := &pipe{out: out, hungUp: hungUp, received: make(chan []byte), closed: make(chan struct{})}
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

func (w *pipe) receive(ctx context.Context, timeout time.Duration) ([]byte, error) {
	select {
	case data, open := <-w.received:
		if !open {
			return nil, w.hungUp()
		}
		return data, nil
	case <-time.After(timeout):
		return nil, os.ErrDeadlineExceeded
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (w *pipe) Write(ctx context.Context, data []byte) error {
	done := make(chan error, 1)
	go func() {
		_, err := w.out.Write(data)
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil {
			return w.hungUp()
		}
		return nil
	case <-time.After(replyTimeout):
		return os.ErrDeadlineExceeded
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w *pipe) Close() error {
	select {
	case <-w.closed:
		return nil
	default:
		close(w.closed)
		return w.out.Close()
	}
}
