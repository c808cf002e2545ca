package host

// Tap is a Host that records or replays all that passes through it.
type Tap interface {
	Host
	// Exchange has the meaning of the function of that name.
	Exchange(request string, sent []byte, do func() ([]byte, error)) ([]byte, error)
}

// Exchange is for what a driver does past its Host's ports and bus, as on a
// socket or a drive. It calls do, and a trace shows the request, the bytes sent
// and the outcome. A replay gives the recorded outcome and never calls do, so all
// that the driver learns there has to be in the result.
func Exchange(computer Host, request string, sent []byte, do func() ([]byte, error)) ([]byte, error) {
	if tap, tapped := computer.(Tap); tapped {
		return tap.Exchange(request, sent, do)
	}
	return do()
}
