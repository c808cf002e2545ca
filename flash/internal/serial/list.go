package serial

import "github.com/fwpkg/fwpkg/boards"

// Info is what the system tells of a port without opening it. All but Name may be zero.
type Info struct {
	Name string
	USB  boards.USBID
	// Path is the physical USB port, such as "1-2.3".
	Path         string
	Product      string
	SerialNumber string
}
