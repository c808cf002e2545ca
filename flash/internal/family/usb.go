package family

import (
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// USB names a device by its socket or its identity. It gives a USBAddress. Each
// family that uses it has a kind of port of its own, which lists its own devices.
var USB = &Scheme{Name: "usb", Parse: parseUSB}

// USBAddress is "usb", "usb:1-2.3" or "usb:0483:df11", with ",alt=" or without.
type USBAddress struct {
	// Text is the port as it was written.
	Text string
	// Alternate is the alternate setting, by number or name.
	Alternate string
	// path or id, if either is set, narrows the choice of devices.
	path string
	id   boards.USBID
}

func parseUSB(text string) (Address, error) {
	a := USBAddress{Text: text}
	head, settings, _ := strings.Cut(text, ",")
	_, rest, _ := strings.Cut(head, ":")
	if usb.ValidPath(rest) {
		a.path = rest
	}
	a.Alternate, _ = strings.CutPrefix(settings, "alt=")
	if head != text && (a.Alternate == settings || a.Alternate == "") || rest != a.path && a.id.UnmarshalText([]byte(rest)) != nil {
		return nil, problem.BadInput("bad-port", "%q is not a USB port", text).
			WithHint("write usb, a physical path such as usb:1-2.3, or an identity such as usb:0483:df11; ,alt=NUMBER may follow")
	}
	return a, nil
}

// Name leaves out the alternate setting.
func (a USBAddress) Name() string {
	name, _, _ := strings.Cut(a.Text, ",")
	return name
}

// Place is the name in lower case.
func (a USBAddress) Place() string { return strings.ToLower(a.Name()) }

// Selects allows a device that runs its program only if its path or identity is given.
func (a USBAddress) Selects(device Port) bool {
	if a.path == "" && a.id == (boards.USBID{}) {
		return !device.RunTime
	}
	return (a.path == "" || a.path == device.Path) && (a.id == boards.USBID{} || a.id == device.USB)
}

// Choose returns the one of a family's devices that the address allows. The errors
// call them by the protocol's name, and give the advice if there is none at all.
func (a USBAddress) Choose(all []Port, protocol, advice string) (Port, error) {
	switch allowed := slices.DeleteFunc(slices.Clone(all), func(device Port) bool { return !a.Selects(device) }); len(allowed) {
	case 1:
		return allowed[0], nil
	case 0:
		hint := advice + ", or add --wait"
		if len(all) > 0 {
			hint = "found " + Describe(all...) + "; name one with --port, and if it is running its program it is asked to detach"
		}
		return Port{}, problem.Failed("no-port", "found no %s bootloader at %s", protocol, a.Text).WithHint("%s", hint)
	default:
		return Port{}, problem.BadInput("several-ports", "%d %s devices match %s: %s", len(allowed), protocol, a.Text, Describe(allowed...)).
			WithHint("choose one, as in --port %s", allowed[0].Name)
	}
}

// CheckSocket asks for a physical path.
func (a USBAddress) CheckSocket() error {
	if a.path != "" {
		return nil
	}
	return problem.BadInput("usage", "%s could be a device in any socket, as bootloaders on USB look alike", a.Text).
		WithHint("name the socket by its physical path, such as usb:1-2.3; 'fwpkg devices' lists them")
}
