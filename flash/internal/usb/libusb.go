//go:build !linux || libusb

package usb

import (
	"bytes"
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"unsafe"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// System returns the bus of this computer. The library is loaded on first use.
func System() Bus { return libusbBus{} }

type libusbBus struct{ realTime }

// deepestChain is the most tiers of hubs that USB allows.
const deepestChain = 7

func (libusbBus) List() ([]Info, error) {
	var devices []Info
	err := eachDevice(func(api *libusbAPI, device libusbDevice, path string) {
		if info, ok := api.describe(device); ok {
			info.Path = path
			devices = append(devices, info)
		}
	})
	sortByPath(devices)
	return devices, err
}

func (libusbBus) Open(wanted Info) (Conn, error) {
	var conn Conn
	openErr := ErrGone
	if err := eachDevice(func(api *libusbAPI, device libusbDevice, path string) {
		if conn == nil && path == wanted.Path && api.address(device) == wanted.Address {
			conn, openErr = api.connect(device, wanted)
		}
	}); err != nil {
		return nil, err
	}
	return conn, openErr
}

// eachDevice visits everything but root hubs. A device is valid only during its visit.
func eachDevice(visit func(api *libusbAPI, device libusbDevice, path string)) error {
	api, err := loadLibusb()
	if err != nil {
		return err
	}
	var list *libusbDevice
	count := api.deviceList(api.context, &list)
	if count < 0 {
		return problem.Failed("usb-list", "cannot list USB devices: %s", api.errorName(int32(count)))
	}
	defer api.freeDeviceList(list, 1)
	for _, device := range unsafe.Slice(list, count) {
		var ports [deepestChain]uint8
		var chain []string
		for _, port := range ports[:max(0, api.portNumbers(device, &ports[0], deepestChain))] {
			chain = append(chain, strconv.Itoa(int(port)))
		}
		if len(chain) > 0 {
			visit(api, device, fmt.Sprintf("%d-%s", api.busNumber(device), strings.Join(chain, ".")))
		}
	}
	return nil
}

func (api *libusbAPI) describe(device libusbDevice) (Info, bool) {
	// On a little-endian host, libusb's structure is the descriptor as sent.
	raw := make([]byte, deviceLength)
	var configuration *libusbConfiguration
	if api.deviceDescriptor(device, &raw[0]) < 0 ||
		api.activeConfiguration(device, &configuration) < 0 && api.configuration(device, 0, &configuration) < 0 {
		return Info{}, false
	}
	defer api.freeConfiguration(configuration)
	info, ok := ParseDescriptors(raw, 0)
	info.Address = api.address(device)
	for _, settings := range unsafe.Slice(configuration.interfaces, configuration.interfaceCount) {
		for _, s := range unsafe.Slice(settings.settings, settings.count) {
			setting := Interface{
				Number: s.number, Alternate: s.alternate, Class: s.class, SubClass: s.subClass, Protocol: s.protocol,
				NameIndex: s.name, Extra: bytes.Clone(unsafe.Slice(s.extra, s.extraLength)),
			}
			for _, endpoint := range unsafe.Slice(s.endpoints, s.endpointCount) {
				setting.addEndpoint(endpoint.address, endpoint.attributes)
			}
			info.Interfaces = append(info.Interfaces, setting)
		}
	}
	return info, ok
}

func (api *libusbAPI) connect(device libusbDevice, info Info) (Conn, error) {
	conn := &libusbConn{api: api, device: info}
	if err := conn.accessFailure(api.open(device, &conn.handle)); err != nil {
		return nil, err
	}
	// macOS leaves a device unconfigured when no driver of its own wants it.
	var configuration *libusbConfiguration
	if api.activeConfiguration(device, &configuration) == libusbNotFound && api.configuration(device, 0, &configuration) >= 0 {
		api.configure(conn.handle, int32(configuration.value)) // if this fails, so does Claim
	}
	api.freeConfiguration(configuration)
	return conn, nil
}

type libusbConn struct {
	api     *libusbAPI
	handle  libusbHandle
	device  Info
	claimed []uint8
}

// accessFailure explains a failure to open or to claim.
func (c *libusbConn) accessFailure(code int32) error {
	switch code {
	case libusbAccess:
		return errDenied(runtime.GOOS, c.device)
	case libusbBusy:
		return errBusy(c.device)
	case libusbNotSupported, libusbNotFound:
		return errNoDriver(runtime.GOOS, c.device)
	}
	return c.api.failure(code)
}

func (c *libusbConn) Claim(number uint8) error {
	if err := c.accessFailure(c.api.claim(c.handle, int32(number))); err != nil {
		return err
	}
	c.claimed = append(c.claimed, number)
	return nil
}

func (c *libusbConn) SelectAlternate(number, alternate uint8) error {
	return c.api.failure(c.api.selectAlternate(c.handle, int32(number), int32(alternate)))
}

func (c *libusbConn) Control(setup Setup, data []byte) (int, error) {
	result := c.api.control(c.handle, setup.RequestType, setup.Request, setup.Value, setup.Index,
		unsafe.SliceData(data), uint16(len(data)), uint32(TransferTimeout.Milliseconds()))
	return max(0, int(result)), c.api.failure(result)
}

func (c *libusbConn) Bulk(endpoint uint8, data []byte) (int, error) {
	var moved int32
	result := c.api.bulk(c.handle, endpoint, unsafe.SliceData(data), int32(len(data)), &moved, uint32(TransferTimeout.Milliseconds()))
	return int(moved), c.api.failure(result)
}

func (c *libusbConn) ClearHalt(endpoint uint8) error {
	return c.api.failure(c.api.clearHalt(c.handle, endpoint))
}

func (c *libusbConn) Reset() error {
	code := c.api.reset(c.handle)
	switch {
	case code == libusbNotFound:
		return ErrGone
	case code >= 0 && runtime.GOOS == "windows":
		// WinUSB only clears the pipes, and libusb calls that a success.
		return ErrUnsupported
	}
	return c.api.failure(code)
}

func (c *libusbConn) Close() error {
	for _, number := range c.claimed {
		c.api.release(c.handle, int32(number)) // fails when the device has left, which is no loss
	}
	c.api.close(c.handle)
	c.claimed, c.handle = nil, 0 // libusb ignores a second close of null
	return nil
}
