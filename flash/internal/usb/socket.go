package usb

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// ReturnLimit is how long a restarting device may stay away. Windows takes
	// seconds to bind a driver to an identity that it has not seen on this port.
	ReturnLimit = 8 * time.Second
	// UdevLimit is how long after a device's arrival its permissions may be set.
	UdevLimit = time.Second
	// WatchInterval is between looks at the bus, which cost the device nothing.
	WatchInterval = 20 * time.Millisecond
)

// ErrAbsent says that a socket is empty.
var ErrAbsent = errors.New("nothing is plugged in there")

// At returns what is in the socket with that path now.
func At(bus Bus, path string) (Info, error) {
	devices, err := bus.List()
	if err != nil {
		return Info{}, err
	}
	at := slices.IndexFunc(devices, func(info Info) bool { return info.Path == path })
	if at < 0 {
		return Info{}, ErrAbsent
	}
	return devices[at], nil
}

// Settling reports an error that a new device may give until the system has set it up.
func Settling(err error) bool {
	return errors.Is(err, fs.ErrPermission) || problem.Is(err, "usb-driver")
}

// Retry waits and tries for as long as the error may pass, and returns the last.
func Retry(ctx context.Context, clock Clock, limit time.Duration, mayPass func(error) bool, try func() error) error {
	for deadline := clock.Now().Add(limit); ; {
		if err := clock.Sleep(ctx, WatchInterval); err != nil {
			return err
		}
		if err := try(); err == nil || !mayPass(err) || clock.Now().After(deadline) {
			return err
		}
	}
}

// Closed stands for no connection: at first, and after a restart from which nothing came back.
var Closed Conn = closed{}

type closed struct{}

func (closed) Claim(uint8) error                  { return ErrGone }
func (closed) SelectAlternate(_, _ uint8) error   { return ErrGone }
func (closed) Control(Setup, []byte) (int, error) { return 0, ErrGone }
func (closed) Bulk(uint8, []byte) (int, error)    { return 0, ErrGone }
func (closed) ClearHalt(uint8) error              { return ErrGone }
func (closed) Reset() error                       { return ErrGone }
func (closed) Close() error                       { return nil }
