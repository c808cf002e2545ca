package pico

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// errRunning says that the ROM is not what answers.
var errRunning = errors.New("the board is running its program")

// enter leaves the ROM open and waiting, first asking a running program to make way.
func (d *device) enter(ctx context.Context) error {
	if d.path == "" {
		return d.restartBlindly(ctx)
	}
	err := d.attach(ctx)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return usb.Retry(ctx, d.bus, usb.UdevLimit, usb.Settling, func() error { return d.attach(ctx) })
	case !errors.Is(err, errRunning):
		return err
	}
	d.program = boards.USBID(d.info.ID)
	name, err := d.programPort()
	if err != nil {
		return err
	}
	return d.restart(ctx, name, func() error { return d.attach(ctx) })
}

// attach opens what is in the socket now.
func (d *device) attach(ctx context.Context) (err error) {
	_ = d.Close() // of a device that may be long gone
	if d.info, err = usb.At(d.bus, d.path); err != nil {
		return err
	}
	setting, isROM := picobootOf(d.info)
	if !isROM {
		return errRunning
	}
	conn, err := d.bus.Open(d.info)
	if err != nil {
		return err
	}
	d.link = link{conn: conn, setting: setting}
	if err := conn.Claim(setting.Number); err != nil {
		return err
	}
	if err := d.reset(); err != nil {
		return err
	}
	err = d.lockDrive(ctx, true)
	d.inStep = err == nil
	return err
}

// programPort finds the serial port of the program in the socket. Where the system
// does not tell sockets, it has to be the only one with the program's identity.
func (d *device) programPort() (string, error) {
	if d.serialName != "" {
		return d.serialName, nil
	}
	ports, err := d.host.List()
	if err != nil {
		return "", err
	}
	ports = slices.DeleteFunc(ports, func(port serial.Info) bool {
		return port.Path != d.path && (port.Path != "" || port.USB != d.program)
	})
	if len(ports) == 0 || len(ports) > 1 && ports[0].Path == "" {
		return "", problem.Failed("no-port", "%v is running its program, and no serial port is known to be its own", d.info).
			WithHint("name that port with --port, or %s", holdBootsel)
	}
	return ports[0].Name, nil
}

// restart touches the program's port, and tries to reach the ROM until that works.
func (d *device) restart(ctx context.Context, name string, reach func() error) error {
	// The SDK restarts as soon as the rate is set, which can fail the rest of opening the port.
	touchErr := serial.Touch(d.host.Open, name)
	if touchErr != nil && (!problem.Is(touchErr, "bad-port") || problem.From(touchErr).Status() != problem.StatusFailed) {
		return touchErr
	}
	away := func(err error) bool {
		return errors.Is(err, errRunning) || errors.Is(err, usb.ErrAbsent) || errors.Is(err, usb.ErrGone)
	}
	switch err := usb.Retry(ctx, d.bus, usb.ReturnLimit, func(err error) bool { return away(err) || usb.Settling(err) }, reach); {
	case !away(err):
		return err
	case touchErr != nil:
		return touchErr
	}
	return problem.Failed("no-answer", "no bootloader appeared within %v of asking the program on %s to restart", usb.ReturnLimit, name).
		WithHint("a program that has crashed, or has no USB serial port of its own, cannot restart itself: %s", holdBootsel)
}

// restartBlindly is for a serial port whose socket is not known. The chip is the only
// ROM that is new after the touch, and never a guess.
func (d *device) restartBlindly(ctx context.Context) error {
	release, err := serial.AwaitBlindTouch(ctx)
	if err != nil {
		return err
	}
	defer release()
	before, err := list(d.bus)
	if err != nil {
		return err
	}
	return d.restart(ctx, d.serialName, func() error {
		now, err := list(d.bus)
		fresh := slices.DeleteFunc(now, func(port family.Port) bool { return port.RunTime || slices.Contains(before, port) })
		switch {
		case err != nil:
			return err
		case len(fresh) == 0:
			return usb.ErrAbsent
		case len(fresh) > 1:
			return problem.BadInput("several-ports", "%d boards entered their ROM when %s was asked to: %s", len(fresh), d.serialName, family.Describe(fresh...)).
				WithHint("choose one, as in --port %s", fresh[0].Name)
		}
		d.path = fresh[0].Path
		return d.attach(ctx)
	})
}
