package serial

import "context"

// TouchBaud is the rate that asks a program on a USB serial port for its bootloader.
const TouchBaud = 1200

// Touch makes that request. Some programs act on the rate, and others once DTR falls.
func Touch(open func(name string, mode Mode) (Port, error), name string) error {
	port, err := open(name, Mode{Baud: TouchBaud})
	if err != nil {
		return err
	}
	// The board may be gone before either returns.
	_ = port.SetDTR(false)
	_ = port.Close()
	return nil
}

var blindTouch = make(chan struct{}, 1)

// AwaitBlindTouch takes the turn to touch a board whose socket the system does not
// tell. Such a board is known afterwards only as the device that is new, so two
// that restart side by side could be taken for each other.
func AwaitBlindTouch(ctx context.Context) (release func(), err error) {
	select {
	case blindTouch <- struct{}{}:
		return func() { <-blindTouch }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
