package serial

import (
	"slices"
	"strings"

	"go.bug.st/serial/enumerator"
)

// List returns the serial ports, sorted by name.
func List() ([]Info, error) {
	found, err := enumerator.GetDetailedPortsList()
	if err != nil {
		return nil, err
	}
	ports := make([]Info, len(found))
	for i, port := range found {
		ports[i] = Info{Name: port.Name, Product: port.Product, SerialNumber: port.SerialNumber}
		_ = ports[i].USB.UnmarshalText([]byte(port.VID + ":" + port.PID)) // not every port is on USB
	}
	slices.SortFunc(ports, func(a, b Info) int { return strings.Compare(a.Name, b.Name) })
	return ports, nil
}
