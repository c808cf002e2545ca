package dfuspec

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

// Function is the DFU interface of a device.
type Function struct {
	// Settings are the interface's alternate settings; there is at least one.
	Settings []usb.Interface
	Functional
}

// Functional is the content of the functional descriptor.
type Functional struct {
	Attributes    uint8
	DetachTimeout time.Duration
	// TransferSize is zero if the descriptor is missing.
	TransferSize int
	Version      uint16
}

// Find returns the first DFU interface of a device.
func Find(device usb.Info) (Function, bool) {
	var found Function
	for _, setting := range device.Interfaces {
		if setting.Class != Class || setting.SubClass != SubClass ||
			len(found.Settings) > 0 && setting.Number != found.Settings[0].Number {
			continue
		}
		found.Settings = append(found.Settings, setting)
		// It may follow any of the settings; ST puts it after the last.
		for kind, descriptor := range usb.Descriptors(setting.Extra) {
			if kind == TypeFunctional {
				found.Functional = ParseFunctional(descriptor[2:])
			}
		}
	}
	return found, len(found.Settings) > 0
}

// ParseFunctional reads what follows the descriptor's length and type. DFU 1.0
// ends before the version.
func ParseFunctional(body []byte) Functional {
	const length = 7
	body = slices.Concat(body, make([]byte, length))
	return Functional{
		Attributes:    body[0],
		DetachTimeout: time.Duration(binary.LittleEndian.Uint16(body[1:])) * time.Millisecond,
		TransferSize:  int(binary.LittleEndian.Uint16(body[3:])),
		Version:       binary.LittleEndian.Uint16(body[5:]),
	}
}

// Has reports whether the device has an attribute.
func (f Functional) Has(attribute uint8) bool { return f.Attributes&attribute != 0 }

// RunTime reports whether the descriptors are those of a running program, which
// has to detach first. Some DfuSe bootloaders leave the protocol at zero.
func (f Function) RunTime() bool {
	protocol := f.Settings[0].Protocol
	return protocol != ProtocolDFUMode && (protocol != 0 || f.Version != VersionDfuSe)
}
