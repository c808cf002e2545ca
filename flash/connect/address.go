package connect

import (
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
)

type portKind int

const (
	anyPort portKind = iota
	serialPort
	usbPort
	simulatedPort
)

// address is the text of a port, taken apart.
type address struct {
	text string
	kind portKind
	// name is a serial port's.
	name string
	// usbPath or usbID, if either is set, narrows the choice of DFU devices.
	usbPath string
	usbID   boards.USBID
	// alternate is the DFU alternate setting given as ",alt=".
	alternate string

	simulation     sim.Options
	simulatedBoard string
}

var windowsPort = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?i)^(?:\\\\\.\\)?(COM\d+):?$`) })

func parseAddress(text string) (address, error) {
	a := address{text: text}
	head, settings, _ := strings.Cut(text, ",")
	scheme, rest, _ := strings.Cut(head, ":")
	switch {
	case text == "":
	case strings.EqualFold(scheme, "sim"):
		a.kind, a.simulation.StateFile = simulatedPort, rest
		a.readSettings(settings)
	case strings.EqualFold(scheme, "usb"):
		a.kind = usbPort
		if usb.ValidPath(rest) {
			a.usbPath = rest
		}
		a.alternate, _ = strings.CutPrefix(settings, "alt=")
		if head != text && (a.alternate == settings || a.alternate == "") || rest != a.usbPath && a.usbID.UnmarshalText([]byte(rest)) != nil {
			return a, problem.BadInput("bad-port", "%q is not a USB port", text).
				WithHint("write usb, a physical path such as usb:1-2.3, or an identity such as usb:0483:df11; ,alt=NUMBER may follow")
		}
	default:
		a.kind, a.name = serialPort, serialName(text, runtime.GOOS)
	}
	return a, nil
}

func (a *address) readSettings(settings string) {
	for setting := range strings.SplitSeq(settings, ",") {
		switch key, value, _ := strings.Cut(setting, "="); {
		case setting == "":
		case setting == "paced":
			a.simulation.Paced = true
		case key == "chip":
			a.simulatedBoard = value
		case key == "alt":
			a.alternate = value
		case key == "protocol":
			a.simulation.Protocol = boards.Protocol(value)
		default:
			a.simulation.Faults = append(a.simulation.Faults, setting)
		}
	}
}

// serialName gives Windows's spellings of one port (com3, COM3:, \\.\COM3) one form.
func serialName(text, system string) string {
	if system == "windows" {
		if match := windowsPort().FindStringSubmatch(text); match != nil {
			return strings.ToUpper(match[1])
		}
	}
	return text
}

// canonical names the port in one way, so that two names of it compare equal.
func (a address) canonical() string {
	switch {
	case a.kind == simulatedPort && a.simulation.StateFile == "":
		return "sim"
	case a.kind == simulatedPort:
		return "sim:" + filepath.Clean(a.simulation.StateFile)
	case a.kind == serialPort && runtime.GOOS != "windows":
		if target, err := filepath.EvalSymlinks(a.name); err == nil {
			return target
		}
	}
	if a.kind == serialPort {
		return a.name
	}
	return a.text
}

// IsSimulated reports whether the port is the built-in simulator.
func IsSimulated(port string) bool {
	parsed, _ := parseAddress(port)
	return parsed.kind == simulatedPort
}
