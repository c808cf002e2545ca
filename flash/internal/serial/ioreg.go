package serial

import (
	"strconv"
	"strings"
)

// parseIORegistry reads macOS's `ioreg -l` listing of USB devices, in which a
// serial port follows the device that it belongs to. The result is keyed by port name.
func parseIORegistry(listing string) map[string]Info {
	ports := map[string]Info{}
	var device Info
	for line := range strings.Lines(listing) {
		if strings.Contains(line, "<class IOUSBHostDevice") {
			device = Info{}
		}
		key, value, _ := strings.Cut(strings.Trim(line, "| \r\n"), " = ")
		value = strings.Trim(value, `"`)
		number, _ := strconv.ParseUint(value, 10, 32)
		switch strings.Trim(key, `"`) {
		case "idVendor":
			device.USB.Vendor = uint16(number)
		case "idProduct":
			device.USB.Product = uint16(number)
		case "locationID":
			device.Path = locationPath(uint32(number))
		case "USB Product Name":
			device.Product = value
		case "USB Serial Number":
			device.SerialNumber = value
		case "IOCalloutDevice":
			ports[value] = device
		}
	}
	return ports
}

// locationPath spells out a location ID: the bus in its top byte, then a hub port in each nibble.
func locationPath(location uint32) string {
	var hops []string
	for rest := location << 8; rest != 0; rest <<= 4 {
		hops = append(hops, strconv.Itoa(int(rest>>28)))
	}
	return strconv.Itoa(int(location>>24)) + "-" + strings.Join(hops, ".")
}
