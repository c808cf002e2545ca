//go:build unix

package sim

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// stopPoll bounds how long an idle terminal overlooks Close.
const stopPoll = 50 * time.Millisecond

// clientWatch is the master side of a terminal, and tells one client from the next.
type clientWatch struct {
	master, slave int
	departures
}

func watchClients(master, slave *os.File) (*clientWatch, error) {
	w := &clientWatch{master: int(master.Fd()), slave: int(slave.Fd())}
	if err := unix.SetNonblock(w.master, true); err != nil {
		return nil, err
	}
	return w, w.watch(slave.Name())
}

// read waits briefly for bytes. left says that a client has gone since the last call.
func (w *clientWatch) read(buffer []byte) (count int, left bool, err error) {
	if err := w.await(w.master); err != nil && !errors.Is(err, unix.EINTR) {
		return 0, false, err
	}
	count, err = unix.Read(w.master, buffer)
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
		count, err = 0, nil
	}
	// Asked after reading, so that a new client's bytes never go to the old conversation.
	if left = w.clientLeft(count > 0); left && count == 0 {
		// A client that was killed leaves the terminal in exclusive mode.
		_ = unix.IoctlSetInt(w.slave, unix.TIOCNXCL, 0)
	}
	return count, left, err
}

// write drops what does not fit, as a UART does when nobody reads.
func (w *clientWatch) write(data []byte) error {
	for len(data) > 0 {
		count, err := unix.Write(w.master, data)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return nil
		case err != nil && !errors.Is(err, unix.EINTR):
			return err
		}
		data = data[max(count, 0):]
	}
	return nil
}
