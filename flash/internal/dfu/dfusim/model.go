// Package dfusim simulates USB DFU bootloaders, plain and with DfuSe.
package dfusim

import (
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

const (
	faultStartError    = "start-error"
	faultNoUpload      = "no-upload"
	faultWaitReset     = "wait-reset"
	faultSelfStart     = "self-start"
	faultTwoAlternates = "two-alternates"
	faultRunTime       = "run-time"
	faultNeedsReset    = "needs-reset"
	faultNoReset       = "no-reset"
	faultNeedsDetach   = "needs-detach"
	faultSTM32duino    = "stm32duino"
	faultHastyLeave    = "hasty-leave"
	faultDualBank      = "dual-bank"
	faultDoublePages   = "double-pages"
	faultHalfPages     = "half-pages"
	faultStretch       = "stretch-writes"
	faultStuckBusy     = "stuck-busy"
	faultShortPoll     = "short-poll"
	faultLengthStride  = "length-stride"
)

// Model is a DFU device: DfuSe if the board is an STM32 or like one, and otherwise plain.
func Model() simchip.Model {
	return simchip.Model{USB: newBus, Faults: []simchip.Fault{
		simchip.ReadProtected,
		{Name: faultStartError, Description: "the bootloader starts in dfuERROR"},
		{Name: faultNoUpload, Description: "the bootloader has no upload"},
		{Name: faultRunTime, Description: "the program is running, and restarts into the bootloader when asked to detach"},
		{Name: faultNeedsReset, Description: "like run-time, but the program also waits for a bus reset"},
		{Name: faultNoReset, Description: "a bus reset does nothing, as under WinUSB"},
		{Name: faultNeedsDetach, Description: "the bootloader starts the program only when it is asked to detach, as on an UNO R4"},
		{Name: simchip.FaultSlowUdev, Default: 300, Description: "the device cannot be opened for N ms after it appears"},
		{Name: faultHastyLeave, Default: 1, Description: "the device vanishes during the empty download (N=1) or the status request after it (N=2)"},
		{Name: faultWaitReset, Description: "plain DFU: after a download the device only waits for a bus reset"},
		{Name: faultSelfStart, Description: "plain DFU: after a download the device starts the program by itself"},
		{Name: faultTwoAlternates, Description: "plain DFU: alternate setting 0 is RAM, and 1 is the flash"},
		{Name: faultSTM32duino, Description: "plain DFU: an STM32 has the Blue Pill's usual bootloader, which takes a program at 0x08002000 or 0x08005000"},
		{Name: simchip.FaultNoInfo, Description: "DfuSe: the unique ID cannot be read"},
		{Name: faultDualBank, Description: "DfuSe: an STM32F767 is set to two banks, and describes one"},
		{Name: faultDoublePages, Description: "DfuSe: the layout claims 512 pages of 2 KiB, as on some GD32VF103"},
		{Name: faultHalfPages, Description: "DfuSe: a custom bootloader claims pages half as large as the real ones"},
		{Name: faultStretch, Description: "DfuSe: a custom bootloader stretches every write to 4 KiB, as Arduino's does on an STM32H7"},
		{Name: faultStuckBusy, Default: 1 << 20, Description: "DfuSe: an erase from flash offset N upwards stays busy until the status is cleared twice"},
		{Name: faultShortPoll, Description: "DfuSe: an erase announces 5 ms, and stalls status requests for 15 ms"},
		{Name: faultLengthStride, Description: "DfuSe: blocks step by the length of the request, not by the transfer size"},
	}}
}

// detachDelay is how long an UNO R4 stays after it was asked to detach.
const detachDelay = 100 * time.Millisecond

func newBus(c simchip.Computer) usb.Bus {
	return simchip.NewUSBBus(c, func(bus *simchip.USBBus, restarted bool) simchip.USBDevice {
		return newDFUMachine(bus, !restarted && (c.HasFault(faultRunTime) || c.HasFault(faultNeedsReset)))
	})
}

func (m *dfuMachine) BusReset() {
	switch {
	case m.bus.HasFault(faultNoReset):
	case m.state == dfuspec.AppDetach:
		m.bus.Leave(0, true)
	case m.startsOnDetach():
		m.state = dfuspec.Idle
	case m.state != dfuspec.AppIdle:
		m.bus.Leave(0, false) // into the program
	}
}
