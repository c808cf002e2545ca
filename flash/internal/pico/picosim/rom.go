// Package picosim simulates the USB boot ROMs of the RP2040 and RP2350.
package picosim

import (
	"cmp"

	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

const (
	faultRunTime  = "run-time"
	faultCrashed  = "crashed"
	faultHalted   = "start-error"
	faultBusReset = "bus-reset"
	faultClosed   = "not-permitted"
	faultSmall    = "small-flash"
	faultOTPSize  = "otp-size"
	faultStays    = "no-reboot"
)

// Model is the ROM of the board's chip.
func Model() simchip.Model {
	return simchip.Model{USB: newBus, Firmware: newProgram, SerialPort: programPort, Faults: []simchip.Fault{
		{Name: faultRunTime, Description: "a program is running, and restarts into the ROM when its serial port is set to 1200 baud"},
		{Name: faultCrashed, Description: "like run-time, but the program does not restart"},
		{Name: faultHalted, Description: "an earlier program has left both endpoints stalled"},
		{Name: faultBusReset, Default: 1, Description: "the system resets the bus after write N, which cuts the ROM off from its flash"},
		{Name: faultClosed, Default: 1 << 20, Description: "the flash from offset N upwards is closed, as by an RP2350's partition table"},
		{Name: faultOTPSize, Default: 1 << 20, Description: "an RP2350's OTP says that the flash has N bytes, a power of two"},
		{Name: faultSmall, Default: 1 << 20, Description: "the flash has only N bytes, a power of two"},
		{Name: faultStays, Description: "the ROM acknowledges a restart, and stays"},
		{Name: simchip.FaultSlowUdev, Default: 300, Description: "the device cannot be opened for N ms after it appears"},
	}}
}

const (
	interfaceNumber = 1
	bulkOut, bulkIn = 0x03, 0x84
	// sharedSerial is that of every RP2040 of one ROM revision.
	sharedSerial = "E0C9125B0D9B"
)

// phase is what the interface waits for.
type phase int

const (
	awaitCommand phase = iota
	awaitData
	awaitAcknowledgement
)

type rom struct {
	*simchip.USBBus
	chip    *picospec.Chip
	phase   phase
	command picospec.Command
	status  picospec.Status
	halted  map[uint8]bool
	// reachesFlash says that XIP has been left.
	reachesFlash, rebooting bool
}

func chipOf(c *simchip.Chip) *picospec.Chip {
	return cmp.Or(picospec.ByID(uint64(c.Board.ChipID)), picospec.RP2040)
}

func newBus(c simchip.Computer) usb.Bus {
	return simchip.NewUSBBus(c, func(bus *simchip.USBBus, _ bool) simchip.USBDevice {
		stalled := c.HasFault(faultHalted)
		return &rom{USBBus: bus, chip: chipOf(c.Chip), halted: map[uint8]bool{bulkIn: stalled, bulkOut: stalled}}
	})
}

func (r *rom) Describe() usb.Info {
	if runsProgram(r.Chip) {
		return usb.Info{ID: usb.ID(r.chip.Program), Name: "Pico"}
	}
	const massStorage = 8
	return usb.Info{ID: usb.ID(r.chip.Loader), Name: "RP2 Boot", Serial: sharedSerial, Interfaces: []usb.Interface{
		{Class: massStorage, BulkIn: 0x81, BulkOut: 0x02},
		{Number: interfaceNumber, Class: picospec.InterfaceClass, BulkIn: bulkIn, BulkOut: bulkOut},
	}}
}

func (r *rom) SelectAlternate(uint8) error { return usb.ErrStall }

func (r *rom) BusReset() { r.phase, r.reachesFlash = awaitCommand, false }

func (r *rom) ClearHalt(endpoint uint8) { r.halted[endpoint] = false }

func (r *rom) Control(setup usb.Setup, data []byte) ([]byte, error) {
	switch setup {
	case usb.Setup{RequestType: usb.In | usb.ToEndpoint, Request: usb.GetStatus, Index: setup.Index}:
		if r.halted[uint8(setup.Index)] {
			return []byte{1, 0}, nil
		}
		return []byte{0, 0}, nil
	case usb.Setup{RequestType: usb.VendorToInterface, Request: picospec.ResetRequest, Index: interfaceNumber}:
		r.phase, r.command, r.status = awaitCommand, picospec.Command{}, picospec.OK
		return nil, nil
	case usb.Setup{RequestType: usb.In | usb.VendorToInterface, Request: picospec.StatusRequest, Index: interfaceNumber}:
		if len(data) == picospec.StatusSize {
			return picospec.Words(r.command.Token, uint32(r.status), uint32(r.command.Opcode), 0), nil
		}
	}
	r.Violation("sent the unknown request %+v", setup)
	return nil, usb.ErrStall
}

func (r *rom) Bulk(endpoint uint8, data []byte) ([]byte, error) {
	// Data goes the command's way, and the acknowledgement the other.
	inward := r.phase != awaitCommand && r.command.Opcode.Inward() == (r.phase == awaitData)
	switch {
	case r.halted[endpoint]:
		return nil, usb.ErrStall
	case inward && endpoint != bulkIn, !inward && endpoint != bulkOut:
		r.Violation("used the endpoint 0x%02X out of turn", endpoint)
		return nil, usb.ErrTimeout
	case r.phase == awaitCommand:
		r.begin(data)
		return nil, nil
	case r.phase == awaitAcknowledgement:
		if r.phase = awaitCommand; !inward && len(data) > 1 {
			r.Violation("%d bytes were taken for an acknowledgement", len(data))
		}
		return nil, nil
	case len(data) != int(r.command.Length):
		r.Violation("moved %d bytes for a command that announced %d", len(data), r.command.Length)
	}
	reply, status := r.run(data)
	if r.conclude(status); status != picospec.OK {
		return nil, usb.ErrStall
	}
	return reply, nil
}

func (r *rom) begin(packet []byte) {
	command, isCommand := picospec.ParseCommand(packet)
	r.command, r.phase = command, awaitData
	switch {
	case !isCommand:
		r.conclude(picospec.UnknownCommand)
	case command.Length == 0:
		_, status := r.run(nil)
		r.conclude(status)
	}
}

func (r *rom) conclude(status picospec.Status) {
	r.status, r.phase = status, awaitAcknowledgement
	if status == picospec.OK {
		return
	}
	if status != picospec.NotPermitted { // which the host cannot foresee
		r.Violation("command 0x%02X with the arguments % X: %v", r.command.Opcode, r.command.Arguments, status)
	}
	// An RP2040 acknowledges a failed command without data as if all were well.
	if r.chip == picospec.RP2350 || r.command.Length > 0 {
		r.halted[bulkIn], r.halted[bulkOut] = true, true
	}
}
