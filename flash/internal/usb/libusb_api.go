//go:build !linux || libusb

package usb

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"structs"
	"sync"

	"github.com/ebitengine/purego"
)

// Pointers that only libusb looks behind.
type (
	libusbContext uintptr
	libusbDevice  uintptr
	libusbHandle  uintptr
)

// The leading fields of the structures in libusb.h.
type (
	libusbConfiguration struct {
		_                         structs.HostLayout
		length, kind              uint8
		totalLength               uint16
		interfaceCount, value     uint8
		name, attributes, current uint8
		interfaces                *libusbInterface
	}
	libusbInterface struct {
		_        structs.HostLayout
		settings *libusbSetting
		count    int32
	}
	libusbSetting struct {
		_                         structs.HostLayout
		length, kind              uint8
		number, alternate         uint8
		endpointCount             uint8
		class, subClass, protocol uint8
		name                      uint8
		endpoints                 *libusbEndpoint
		extra                     *byte
		extraLength               int32
	}
	// libusbEndpoint is whole, because these lie side by side.
	libusbEndpoint struct {
		_                          structs.HostLayout
		length, kind               uint8
		address, attributes        uint8
		packetSize                 uint16
		interval, refresh, partner uint8
		extra                      *byte
		extraLength                int32
	}
)

// Values of enum libusb_error.
const (
	libusbIO           = -1
	libusbAccess       = -3
	libusbNoDevice     = -4
	libusbNotFound     = -5
	libusbBusy         = -6
	libusbTimeout      = -7
	libusbPipe         = -9
	libusbNotSupported = -12
)

// libusbAPI is the loaded library and the one context that a process needs.
type libusbAPI struct {
	context libusbContext

	start               func(*libusbContext) int32
	errorName           func(int32) string
	deviceList          func(libusbContext, **libusbDevice) int
	freeDeviceList      func(list *libusbDevice, unref int32)
	busNumber           func(libusbDevice) uint8
	portNumbers         func(device libusbDevice, ports *uint8, room int32) int32
	address             func(libusbDevice) uint8
	deviceDescriptor    func(libusbDevice, *byte) int32
	activeConfiguration func(libusbDevice, **libusbConfiguration) int32
	configuration       func(device libusbDevice, index uint8, into **libusbConfiguration) int32
	freeConfiguration   func(*libusbConfiguration)
	open                func(libusbDevice, *libusbHandle) int32
	close               func(libusbHandle)
	configure           func(handle libusbHandle, value int32) int32
	claim               func(handle libusbHandle, number int32) int32
	release             func(handle libusbHandle, number int32) int32
	selectAlternate     func(handle libusbHandle, number, alternate int32) int32
	reset               func(libusbHandle) int32
	clearHalt           func(handle libusbHandle, endpoint uint8) int32
	bulk                func(handle libusbHandle, endpoint uint8, data *byte, length int32, moved *int32, milliseconds uint32) int32
	control             func(handle libusbHandle, requestType, request uint8, value, index uint16, data *byte, length uint16, milliseconds uint32) int32
}

var loadLibusb = sync.OnceValues(func() (*libusbAPI, error) {
	names := libraryNames()
	if chosen := os.Getenv(libraryVariable); chosen != "" {
		names = []string{chosen}
	}
	api := new(libusbAPI)
	if err := api.bind(names); err != nil {
		return nil, errNoLibrary(runtime.GOOS, err)
	}
	if code := api.start(&api.context); code < 0 {
		return nil, errNoLibrary(runtime.GOOS, fmt.Errorf("libusb_init: %s", api.errorName(code)))
	}
	return api, nil
})

// bind takes its functions from the first library that loads.
func (api *libusbAPI) bind(names []string) error {
	library, err := openLibrary(names[0])
	for _, name := range names[1:] {
		if err == nil {
			break
		}
		if other, otherErr := openLibrary(name); otherErr == nil {
			library, err = other, nil
		}
	}
	if err != nil {
		return err
	}
	for name, function := range map[string]any{
		"init": &api.start, "error_name": &api.errorName,
		"get_device_list": &api.deviceList, "free_device_list": &api.freeDeviceList,
		"get_bus_number": &api.busNumber, "get_port_numbers": &api.portNumbers, "get_device_address": &api.address,
		"get_device_descriptor": &api.deviceDescriptor, "get_active_config_descriptor": &api.activeConfiguration,
		"get_config_descriptor": &api.configuration, "free_config_descriptor": &api.freeConfiguration,
		"open": &api.open, "close": &api.close, "set_configuration": &api.configure,
		"claim_interface": &api.claim, "release_interface": &api.release, "set_interface_alt_setting": &api.selectAlternate,
		"reset_device": &api.reset, "control_transfer": &api.control, "bulk_transfer": &api.bulk, "clear_halt": &api.clearHalt,
	} {
		address, err := findSymbol(library, "libusb_"+name)
		if err != nil {
			return fmt.Errorf("it has no libusb_%s: %w", name, err)
		}
		purego.RegisterFunc(function, address)
	}
	return nil
}

// failure turns a result of libusb into an error, or nil.
func (api *libusbAPI) failure(code int32) error {
	switch {
	case code >= 0:
		return nil
	case code == libusbPipe:
		return ErrStall
	case code == libusbTimeout:
		return ErrTimeout
	case code == libusbNoDevice, code == libusbIO:
		// A transfer that is under way when the device leaves ends as an I/O error.
		return ErrGone
	case code == libusbNotSupported:
		return ErrUnsupported
	}
	return errors.New(api.errorName(code))
}
