package avr

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// touchDelay is well past the 120 ms in which a touched program resets. Opening
// the program's port before then would call that off.
const touchDelay = 500 * time.Millisecond

// enter finds Caterina, first asking the program to make way if it is running.
func (a *avr109) enter(ctx context.Context) (identity, error) {
	ports, _ := a.host.List() // without a list, the port's name is all there is to go by
	a.locate(ports)
	if !a.runsProgram(a.place) {
		if found, err := a.identify(ctx); !errors.Is(err, errOutOfStep) {
			return found, err
		}
	}
	if a.place.Path == "" {
		release, err := serial.AwaitBlindTouch(ctx)
		if err != nil {
			return identity{}, err
		}
		defer release()
		ports, _ = a.host.List()
	}
	_ = a.Close() // the port may have gone
	if err := serial.Touch(a.host.Open, a.name); err != nil {
		return identity{}, err
	}
	return a.awaitBootloader(ctx, ports)
}

// locate finds the board among the ports: by its socket once that is known,
// because its name changes.
func (a *avr109) locate(ports []serial.Info) {
	index := slices.IndexFunc(ports, func(port serial.Info) bool {
		if a.place.Path != "" {
			return port.Path == a.place.Path
		}
		return port.Name == a.name
	})
	if index >= 0 {
		a.moveTo(ports[index])
	}
}

func (a *avr109) moveTo(port serial.Info) {
	if port.Name != a.name {
		_ = a.Close() // it is a port that has gone
	}
	a.place, a.name = port, port.Name
}

// runsProgram reports a port that is known not to be the bootloader's.
func (a *avr109) runsProgram(port serial.Info) bool {
	loaders := a.board.AVR.BootloaderUSB
	return len(loaders) > 0 && slices.Contains(a.board.USB, port.USB) && !slices.Contains(loaders, port.USB)
}

// awaitBootloader waits out Caterina's whole window, in which a person may also
// press the reset button.
func (a *avr109) awaitBootloader(ctx context.Context, before []serial.Info) (identity, error) {
	touched, origin := a.host.Now(), a.place
	origin.Name = a.name
	var obstacle error
	for waited := time.Duration(0); waited < caterinaWindow; waited = a.host.Now().Sub(touched) {
		if err := a.host.Sleep(ctx, portPoll); err != nil {
			return identity{}, err
		}
		ports, _ := a.host.List()
		port, exists := a.successor(origin, before, ports)
		if !exists || a.runsProgram(port) || port == origin && waited < touchDelay {
			continue
		}
		a.moveTo(port)
		found, err := a.identify(ctx)
		switch {
		case problem.Is(err, "port-permission"), problem.Is(err, "port-busy"):
			obstacle = err // udev, or a modem manager, may still be at work on the new port
		case !errors.Is(err, errOutOfStep) && !problem.Is(err, "no-port") && !problem.Is(err, "disconnected"):
			return found, err
		}
		_ = a.Close()
	}
	if obstacle != nil {
		return identity{}, obstacle
	}
	return identity{}, problem.Failed("no-answer", "no bootloader appeared within %v of asking the program on %s to restart", caterinaWindow, origin.Name).
		WithHint("a program that has crashed cannot restart itself: run the command again, and press the board's reset button")
}

// successor is the port that the board at origin has become. Where the system
// does not tell the socket, that is the only new port, and never a guess.
func (a *avr109) successor(origin serial.Info, before, now []serial.Info) (serial.Info, bool) {
	loaders := a.knownLoaders()
	candidates := slices.DeleteFunc(slices.Clone(now), func(port serial.Info) bool {
		if origin.Path != "" {
			return port.Path != origin.Path
		}
		return a.isForeign(port.USB, origin.USB, loaders) || slices.Contains(before, port)
	})
	unknown := func(port serial.Info) bool { return !slices.Contains(loaders, port.USB) }
	if known := slices.DeleteFunc(slices.Clone(candidates), unknown); len(known) > 0 {
		candidates = known
	}
	// A port that was never listed, such as a pty, cannot have become a USB device,
	// and nor can one that is still there.
	if origin.Path == "" && (!slices.Contains(before, origin) || slices.Contains(now, origin)) {
		return origin, true
	}
	if len(candidates) == 0 || len(candidates) > 1 && origin.Path == "" {
		return serial.Info{}, false
	}
	return candidates[0], true
}

// builtInLoaders are the USB identities under which Caterina is known.
var builtInLoaders = sync.OnceValue(func() (loaders []boards.USBID) {
	for _, board := range boards.All() {
		loaders = append(loaders, board.AVR.BootloaderUSB...)
	}
	return loaders
})

// knownLoaders goes beyond the board's own, because a program takes its identity
// from the board that it was built for, which need not be the one that it runs on.
func (a *avr109) knownLoaders() []boards.USBID {
	return slices.Concat(a.board.AVR.BootloaderUSB, builtInLoaders())
}

// isForeign reports a device from another maker than the program's and the loaders'.
func (a *avr109) isForeign(device, program boards.USBID, loaders []boards.USBID) bool {
	sameMaker := func(other boards.USBID) bool { return other.Vendor == device.Vendor }
	return len(a.board.AVR.BootloaderUSB) > 0 && device != boards.USBID{} && !sameMaker(program) && !slices.ContainsFunc(loaders, sameMaker)
}
