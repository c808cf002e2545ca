// Package serial is the serial port as bootloader drivers need it: reads that
// give up, modem lines, and a clock that a simulator can replace.
package serial

import (
	"context"
	"time"
)

// Port is an open serial port, real or simulated. A cable that is pulled gives
// an error with the code "disconnected" from any method.
type Port interface {
	// Read fills buffer. Once no byte has come for timeout it returns the count
	// so far and os.ErrDeadlineExceeded.
	Read(ctx context.Context, buffer []byte, timeout time.Duration) (int, error)
	// Write sends all of data. A port that takes none for a few seconds gives an
	// error with the code "port-stalled".
	Write(ctx context.Context, data []byte) error
	// Discard drops what has been received and not read.
	Discard() error
	// SetDTR and SetRTS assert or release a line. Both are asserted when the port
	// opens. A port without them, such as a pty, gives errors.ErrUnsupported.
	SetDTR(asserted bool) error
	SetRTS(asserted bool) error
	// SetLines sets both, and in the same instant where the system can.
	SetLines(lines Lines) error
	// SetBaud changes the rate. One that the port lacks gives errors.ErrUnsupported.
	SetBaud(baud int) error
	// Sleep and Now are the port's clock. Drivers use no other, so that a
	// simulated port can model time without spending it.
	Sleep(ctx context.Context, duration time.Duration) error
	Now() time.Time
	// Close leaves the lines as Mode.Idle says.
	Close() error
}

// Mode is how a port is set up. It always has eight data bits and one stop bit.
type Mode struct {
	Baud       int
	EvenParity bool
	// Idle holds the lines that stay asserted once the port is closed, where the
	// system can do that. Windows cannot.
	Idle Lines
}

// Lines says which modem lines are asserted.
type Lines struct{ DTR, RTS bool }

// ByteTime is how long one byte takes on the wire.
func (m Mode) ByteTime() time.Duration {
	bits := time.Duration(10)
	if m.EvenParity {
		bits++
	}
	return bits * time.Second / time.Duration(m.Baud)
}

// Sleep waits in real time, or until ctx is done.
func Sleep(ctx context.Context, duration time.Duration) error {
	timer := time.NewTimer(duration)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-timer.C:
		return nil
	}
}
