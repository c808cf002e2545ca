package sim

import (
	"context"
	"errors"
	"os"

	"github.com/creack/pty"
	"golang.org/x/term"

	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Terminal is a pseudo-terminal with a chip's bootloader behind it, for any
// program that can open a serial port. It has no modem lines and no parity, so
// the chip is put back into its bootloader for each new client.
type Terminal struct {
	chip   *simchip.Chip
	master *os.File
	// slave is held open so that the terminal outlives each client.
	slave   *os.File
	clients *clientWatch
	stop    context.CancelFunc
	done    chan struct{}
}

// Serve puts the chip on a new pseudo-terminal, until that is closed.
func (c *Chip) Serve() (*Terminal, error) {
	if err := c.core.NeedSerial(); err != nil {
		return nil, err
	}
	t := &Terminal{chip: c.core, done: make(chan struct{})}
	if err := t.open(); err != nil {
		return nil, problem.Failed("no-pty", "cannot make a pseudo-terminal: %w", err).
			WithHint("use --port sim, which needs none and works on Windows too")
	}
	ctx, stop := context.WithCancel(context.Background())
	t.stop = stop
	go t.serve(ctx)
	return t, nil
}

func (t *Terminal) open() (err error) {
	if t.master, t.slave, err = pty.Open(); err != nil {
		return err
	}
	if _, err = term.MakeRaw(int(t.slave.Fd())); err == nil {
		t.clients, err = watchClients(t.master, t.slave)
	}
	if err != nil {
		return errors.Join(err, t.master.Close(), t.slave.Close())
	}
	return nil
}

// Path is the port's name, such as /dev/pts/3.
func (t *Terminal) Path() string { return t.slave.Name() }

// Done is closed when the terminal has gone: by Close, or by the fault "unplug".
func (t *Terminal) Done() <-chan struct{} { return t.done }

// Close ends the terminal. The chip stays open.
func (t *Terminal) Close() error {
	t.stop()
	<-t.done
	return nil
}

func (t *Terminal) serve(ctx context.Context) {
	defer close(t.done)
	defer t.master.Close()
	defer t.slave.Close()
	defer t.clients.close()
	request, fresh := make([]byte, 4096), true
	for ctx.Err() == nil {
		count, left, err := t.clients.read(request)
		if err != nil {
			return
		}
		if fresh = fresh || left; count == 0 {
			continue
		}
		reply, connected := t.chip.Exchange(ctx, request[:count], fresh)
		if fresh = false; !connected || t.clients.write(reply) != nil {
			return
		}
	}
}
