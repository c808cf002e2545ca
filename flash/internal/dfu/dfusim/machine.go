package dfusim

import (
	"encoding/binary"
	"slices"
	"time"
	"unicode/utf16"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

// dfuBootloader is what lies behind the state machine: plain DFU or DfuSe.
type dfuBootloader interface {
	// download accepts a block. Its work is done at the next status request.
	download(block uint16, data []byte) (dfuJob, error)
	upload(block uint16, length int) ([]byte, error)
	// conclude accepts the empty download.
	conclude() dfuJob
}

// dfuJob does the work of a download, and returns how it went and how long it took.
type dfuJob func() (dfuspec.Status, time.Duration)

// Indexes of the string descriptors. The names of the alternate settings follow.
const (
	nameIndex = iota + 1
	serialIndex
	firstSettingIndex
)

var unoR4 = boards.USBID{Vendor: 0x2341, Product: 0x0369}

// dfuMachine is the state machine of DFU 1.1. It stalls whatever the
// specification forbids, and counts that as a Violation.
type dfuMachine struct {
	bus        *simchip.USBBus
	bootloader dfuBootloader

	id         boards.USBID
	functional dfuspec.Functional
	name       string
	serial     []byte // as it goes over the wire
	settings   []string

	alternate uint8
	state     dfuspec.State
	status    dfuspec.Status
	job       dfuJob
	// outcome is told by the first status request after readyAt.
	outcome dfuspec.Status
	readyAt time.Duration
	// announced, if set by a job, is the wait that the device asks for instead of the true one.
	announced time.Duration
	// stuck, if set by a job, keeps the device busy until its status is cleared.
	stuck bool
}

func newDFUMachine(bus *simchip.USBBus, runTime bool) *dfuMachine {
	m := &dfuMachine{bus: bus, state: dfuspec.Idle, id: boards.USBID{Vendor: 0x1209, Product: 0x0001}}
	m.functional.Attributes, m.functional.DetachTimeout = dfuspec.CanDownload|dfuspec.CanUpload, 255*time.Millisecond
	if board := bus.Board; (board.Speaks(boards.STM32USART) || board.STM32.OptionBytes.Size != 0) && !bus.HasFault(faultSTM32duino) {
		m.bootloader = newDfuSe(m)
	} else {
		m.bootloader = newPlainDFU(m)
	}
	if bus.HasFault(faultNoUpload) {
		m.functional.Attributes &^= dfuspec.CanUpload
	}
	if bus.HasFault(faultStartError) {
		m.state, m.status = dfuspec.Error, dfuspec.BadFirmware
	}
	if runTime {
		m.id.Product ^= 0x8000
		m.name, m.serial, m.settings = "Program", utf16Bytes("PROGRAM"), []string{"Upgrade"}
		m.state, m.status = dfuspec.AppIdle, dfuspec.OK
		if m.functional.Attributes |= dfuspec.WillDetach; bus.HasFault(faultNeedsReset) {
			m.functional.Attributes &^= dfuspec.WillDetach
		}
	}
	return m
}

func utf16Bytes(text string) []byte {
	raw, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(text)))
	return raw
}

func (m *dfuMachine) Describe() usb.Info {
	info := usb.Info{ID: usb.ID(m.id), Release: 0x2200, Name: m.name, NameIndex: nameIndex, SerialIndex: serialIndex}
	protocol := uint8(dfuspec.ProtocolDFUMode)
	if m.state < dfuspec.Idle {
		protocol = dfuspec.ProtocolRunTime
	}
	for i := range uint8(len(m.settings)) {
		info.Interfaces = append(info.Interfaces, usb.Interface{
			Alternate: i, Class: dfuspec.Class, SubClass: dfuspec.SubClass, Protocol: protocol, NameIndex: firstSettingIndex + i,
		})
	}
	f := m.functional
	info.Interfaces[len(info.Interfaces)-1].Extra, _ = binary.Append([]byte{9, dfuspec.TypeFunctional, f.Attributes}, binary.LittleEndian,
		[]uint16{uint16(f.DetachTimeout.Milliseconds()), uint16(f.TransferSize), f.Version})
	return info
}

func (m *dfuMachine) descriptor(kind, index uint8) ([]byte, error) {
	texts := [][]byte{{0x09, 0x04}, utf16Bytes(m.name), m.serial}
	for _, setting := range m.settings {
		texts = append(texts, utf16Bytes(setting))
	}
	if kind != usb.TypeString || int(index) >= len(texts) {
		return nil, usb.ErrStall
	}
	return append([]byte{byte(2 + len(texts[index])), kind}, texts[index]...), nil
}

func (m *dfuMachine) SelectAlternate(alternate uint8) error {
	if int(alternate) >= len(m.settings) || m.state != dfuspec.Idle {
		return m.forbid("selected alternate setting %d in %v", alternate, m.state)
	}
	m.alternate = alternate
	return nil
}

// refuse stalls a request that was proper, but cannot be met.
func (m *dfuMachine) refuse(status dfuspec.Status) error {
	if m.state >= dfuspec.Idle && m.state != dfuspec.Error {
		m.state, m.status, m.job = dfuspec.Error, status, nil
	}
	return usb.ErrStall
}

// forbid stalls a request that the host should not have made.
func (m *dfuMachine) forbid(format string, args ...any) error {
	m.bus.Violation(format, args...)
	return m.refuse(dfuspec.Stalled)
}

func (m *dfuMachine) startsOnDetach() bool {
	return m.state >= dfuspec.Idle && (m.bus.HasFault(faultNeedsDetach) || m.id == unoR4)
}

func (m *dfuMachine) allows(request uint8) bool {
	var legal []uint8
	switch m.state {
	case dfuspec.AppIdle:
		legal = []uint8{dfuspec.Detach}
	case dfuspec.Idle:
		legal = []uint8{dfuspec.Download, dfuspec.Upload, dfuspec.Abort}
	case dfuspec.DownloadIdle:
		legal = []uint8{dfuspec.Download, dfuspec.Abort}
	case dfuspec.UploadIdle:
		legal = []uint8{dfuspec.Upload, dfuspec.Abort}
	case dfuspec.Error:
		legal = []uint8{dfuspec.ClearStatus}
	}
	return request == dfuspec.GetStatus || slices.Contains(legal, request)
}

func (m *dfuMachine) Control(setup usb.Setup, data []byte) ([]byte, error) {
	if setup.RequestType == usb.In && setup.Request == usb.GetDescriptor {
		return m.descriptor(uint8(setup.Value>>8), uint8(setup.Value))
	}
	if m.state == dfuspec.DownloadBusy || m.state == dfuspec.Manifest {
		if reply, busy, err := m.whileBusy(setup.Request); busy {
			return reply, err
		}
	}
	if setup.Request == dfuspec.Detach && m.state >= dfuspec.Idle {
		// The specification has no such request here, but dfu-util sends it before its last reset.
		if !m.startsOnDetach() {
			return nil, m.refuse(dfuspec.Stalled)
		}
		m.bus.Leave(detachDelay, false)
		return nil, nil
	}
	direction := uint8(0)
	if setup.Request == dfuspec.Upload || setup.Request == dfuspec.GetStatus {
		direction = usb.In
	}
	if setup.RequestType != direction|usb.ClassToInterface || !m.allows(setup.Request) || len(data) > m.functional.TransferSize {
		return nil, m.forbid("sent request %d of type %#02x with %d bytes in %v", setup.Request, setup.RequestType, len(data), m.state)
	}
	switch setup.Request {
	case dfuspec.GetStatus:
		return m.report()
	case dfuspec.Upload:
		return m.upload(setup.Value, len(data))
	case dfuspec.Download:
		return nil, m.download(setup.Value, slices.Clone(data))
	case dfuspec.Detach:
		if m.state = dfuspec.AppDetach; m.functional.Has(dfuspec.WillDetach) {
			m.bus.Leave(0, true)
		}
	default:
		m.state, m.status = dfuspec.Idle, dfuspec.OK
	}
	return nil, nil
}

// whileBusy answers for a device that is still at work, or moves it on.
func (m *dfuMachine) whileBusy(request uint8) (reply []byte, busy bool, err error) {
	switch {
	case m.bus.Link == simchip.LinkPaused, m.stuck && request == dfuspec.GetStatus:
		return m.statusBytes(time.Second / 10), true, nil
	case m.stuck && request == dfuspec.ClearStatus:
		m.state, m.status, m.stuck = dfuspec.Error, dfuspec.Unknown, false
		return nil, true, nil
	case m.bus.HostTime < m.readyAt && m.announced != 0:
		return nil, true, usb.ErrStall
	case m.bus.HostTime < m.readyAt:
		return nil, true, m.forbid("sent a request %v before the poll timeout ended", m.readyAt-m.bus.HostTime)
	case m.state == dfuspec.DownloadBusy:
		m.state = dfuspec.DownloadSync
	case m.functional.Has(dfuspec.ManifestationTolerant):
		m.state = dfuspec.ManifestSync
	default:
		m.state = dfuspec.ManifestWaitReset
	}
	return nil, false, nil
}

func (m *dfuMachine) upload(block uint16, length int) ([]byte, error) {
	switch {
	case !m.functional.Has(dfuspec.CanUpload):
		return nil, m.forbid("asked for an upload, which the device does not have")
	case m.bus.Protected():
		return nil, m.refuse(dfuspec.Vendor)
	}
	data, err := m.bootloader.upload(block, length)
	if err != nil {
		return nil, err
	}
	if m.state = dfuspec.UploadIdle; len(data) < length {
		m.state = dfuspec.Idle
	}
	return data, nil
}

func (m *dfuMachine) download(block uint16, data []byte) (err error) {
	next := dfuspec.DownloadSync
	switch {
	case len(data) > 0:
		m.job, err = m.bootloader.download(block, data)
	case m.state == dfuspec.Idle:
		return m.forbid("sent an empty download in %v", m.state)
	case m.bus.FaultAt(faultHastyLeave, 1):
		m.bus.Leave(0, false)
		return usb.ErrGone
	default:
		m.job, next = m.bootloader.conclude(), dfuspec.ManifestSync
	}
	if err == nil {
		m.state = next
	}
	return err
}

// report answers a status request, which is also what starts and ends a job.
func (m *dfuMachine) report() ([]byte, error) {
	switch {
	case m.job != nil && m.state == dfuspec.ManifestSync && m.bus.FaultAt(faultHastyLeave, 2):
		m.bus.Leave(0, false)
		return nil, usb.ErrGone
	case m.job != nil:
		job, took := m.job, time.Duration(0)
		m.job, m.announced, m.state = nil, 0, m.state+1 // each busy state follows its sync state
		m.outcome, took = job()
		m.bus.Stats.Busy += took
		m.readyAt = m.bus.HostTime + took
		if m.announced != 0 {
			took = m.announced
		}
		return m.statusBytes(took), nil
	case m.state != dfuspec.DownloadSync && m.state != dfuspec.ManifestSync:
	case m.outcome != dfuspec.OK:
		m.state, m.status = dfuspec.Error, m.outcome
	case m.state == dfuspec.DownloadSync:
		m.state = dfuspec.DownloadIdle
	default:
		m.state = dfuspec.Idle
	}
	return m.statusBytes(0), nil
}

func (m *dfuMachine) statusBytes(poll time.Duration) []byte {
	ms := (poll + time.Millisecond - 1).Milliseconds()
	return []byte{byte(m.status), byte(ms), byte(ms >> 8), byte(ms >> 16), byte(m.state), 0}
}
