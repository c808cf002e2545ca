package avr

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Host is a computer's serial ports and its clock. The driver needs more than
// one open port, because a Leonardo comes back from a reset as another device.
type Host interface {
	Open(name string, mode serial.Mode) (serial.Port, error)
	List() ([]serial.Info, error)
	Sleep(ctx context.Context, duration time.Duration) error
	Now() time.Time
}

const (
	// replyTimeout is several times the longest request, an EEPROM write.
	replyTimeout = time.Second
	// udevTime is how long a new port may still lack its permissions.
	udevTime = time.Second
	// portPoll is the pause between looks for a port.
	portPoll = 20 * time.Millisecond
)

const hintBadLine = "try a shorter cable, and disconnect whatever else is on the RX and TX pins"

// link is the port to a board, which is closed and opened as the board restarts.
type link struct {
	host  Host
	name  string
	board *boards.Board
	// port is nil while closed. It is untouched until something has been sent.
	port      serial.Port
	untouched bool
	// noModemLines is found out by the first reset.
	noModemLines bool
}

// claim opens the port for the first time.
func (l *link) claim(ctx context.Context) error {
	for deadline := l.host.Now().Add(udevTime); ; {
		err := l.reopen()
		if !problem.Is(err, "port-permission") || l.host.Now().After(deadline) {
			return err
		}
		if err := l.host.Sleep(ctx, portPoll); err != nil {
			return err
		}
	}
}

func (l *link) reopen() error {
	_ = l.Close() // the port may have gone, which is why it is opened again
	port, err := l.host.Open(l.name, serial.Mode{Baud: l.board.Baud, Idle: serial.IdleLines(l.board.Reset)})
	if err == nil {
		l.port, l.untouched = port, true
	}
	return err
}

func (l *link) Close() error {
	port := l.port
	if l.port = nil; port == nil {
		return nil
	}
	return port.Close()
}

func (l *link) send(ctx context.Context, request ...byte) error {
	l.untouched = false
	return l.port.Write(ctx, request)
}

// receive fills reply, or reports the bootloader out of step.
func (l *link) receive(ctx context.Context, reply []byte, timeout time.Duration) error {
	count, err := l.port.Read(ctx, reply, timeout)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("%w: %d of %d bytes of its reply came", errOutOfStep, count, len(reply))
	}
	return err
}

// skipTo drops input up to and including marker. The deadline holds even for a
// program that prints without a pause.
func (l *link) skipTo(ctx context.Context, deadline time.Time, marker ...byte) error {
	var next [1]byte
	for matched := 0; matched < len(marker); {
		left := deadline.Sub(l.host.Now())
		if left <= 0 {
			return fmt.Errorf("%w: its reply never began", errOutOfStep)
		}
		if err := l.receive(ctx, next[:], left); err != nil {
			return err
		}
		switch next[0] {
		case marker[matched]:
			matched++
		case marker[0]:
			matched = 1
		default:
			matched = 0
		}
	}
	return nil
}

func unexpected(what string, expected, found []byte) error {
	return fmt.Errorf("%w: expected % X for %s, found % X", errOutOfStep, expected, what, found)
}

func (l *link) byteTime() time.Duration { return serial.Mode{Baud: l.board.Baud}.ByteTime() }
