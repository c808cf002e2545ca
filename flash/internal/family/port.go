package family

import (
	"context"
	"fmt"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/host"
)

// Scheme is one way of writing a port. Several kinds of port may share one.
type Scheme struct {
	// Name is the word that the port begins with, in either case, up to a colon or
	// a comma. A port that begins with no scheme's name is a serial port.
	Name string
	// Parse takes the whole text apart, without looking for the port.
	Parse func(text string) (Address, error)
	// AnyBoard names the board, if there is one, that suits every such address, listed or not.
	AnyBoard string
}

// Address is the text of a port, taken apart.
type Address interface {
	// Name is the port as it was written, without its settings.
	Name() string
	// Place names the port in one way, so that two names of it compare equal.
	Place() string
	// Selects reports whether the address allows a listed port of its scheme.
	Selects(Port) bool
	// CheckSocket fails, with advice, if the address may mean any of several sockets.
	CheckSocket() error
}

// PortKind is a kind of thing that can be plugged in or reached.
type PortKind struct {
	// Name is what a list of devices shows, such as "serial".
	Name   string
	Scheme *Scheme
	// Advice tells a user who gave another port what to give: "DFU takes --port usb".
	Advice string
	// List returns the ports that are plugged in, without disturbing any. It is
	// nil for a kind that cannot be listed. The caller fills in Port.Kind.
	List func(host.Host) ([]Port, error)
	// Present reports whether a port is at the address, without opening it.
	Present func(context.Context, host.Host, Address) (bool, error)
	// AnyBoard names the board, if there is one, that suits a port of unknown identity.
	AnyBoard string
	// Settings are the keys that "sim,KEY=VALUE" passes on, and does not take for faults.
	Settings []string
}

// Port is converted to connect.Port, which explains the fields.
type Port struct {
	Name                        string
	DFU, RunTime                bool
	USB                         boards.USBID
	Path, Product, SerialNumber string
	Kind                        string
}

// Describe lists ports for a message.
func Describe(ports ...Port) string {
	described := make([]string, len(ports))
	for i, p := range ports {
		about := p.Product
		if p.USB != (boards.USBID{}) {
			about = p.USB.String() + " " + about
		}
		described[i] = fmt.Sprintf("%s (%s)", p.Name, strings.TrimSpace(about))
	}
	return strings.Join(described, ", ")
}
