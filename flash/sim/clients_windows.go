package sim

import (
	"errors"
	"os"
)

// clientWatch is never made on Windows, which has no pseudo-terminals to open as ports.
type clientWatch struct{}

func watchClients(_, _ *os.File) (*clientWatch, error) { return nil, errors.ErrUnsupported }

func (*clientWatch) read([]byte) (int, bool, error) { return 0, false, errors.ErrUnsupported }
func (*clientWatch) write([]byte) error             { return errors.ErrUnsupported }
func (*clientWatch) close()                         {}
