// Package dfuspec holds the numbers of USB DFU 1.1 and of ST's DfuSe extension
// (AN3156), which the driver and the simulated device both use.
package dfuspec

import "fmt"

// The class, subclass and protocols of a DFU interface.
const (
	Class           = 0xFE
	SubClass        = 0x01
	ProtocolRunTime = 0x01
	ProtocolDFUMode = 0x02
)

// TypeFunctional is the type of the descriptor that says what the device can do.
const TypeFunctional = 0x21

// Attributes in the functional descriptor.
const (
	CanDownload = 1 << iota
	CanUpload
	// ManifestationTolerant devices still answer after taking new firmware.
	ManifestationTolerant
	// WillDetach devices leave the bus without being reset.
	WillDetach
)

// Versions in the functional descriptor.
const (
	VersionDFU11 = 0x0110
	VersionDfuSe = 0x011A
)

// Class requests.
const (
	Detach = iota
	Download
	Upload
	GetStatus
	ClearStatus
	GetState
	Abort
)

// DfuSe commands, which are downloads to CommandBlock. Data starts at FirstDataBlock.
const (
	CommandSetAddress = 0x21
	CommandErase      = 0x41
	CommandUnprotect  = 0x92

	CommandBlock   = 0
	FirstDataBlock = 2
)

// State is where a device is in the DFU state machine.
type State uint8

// The states, in the order of their numbers.
const (
	AppIdle State = iota
	AppDetach
	Idle
	DownloadSync
	DownloadBusy
	DownloadIdle
	ManifestSync
	Manifest
	ManifestWaitReset
	UploadIdle
	Error
)

var stateNames = [...]string{
	"appIDLE", "appDETACH", "dfuIDLE", "dfuDNLOAD-SYNC", "dfuDNBUSY", "dfuDNLOAD-IDLE",
	"dfuMANIFEST-SYNC", "dfuMANIFEST", "dfuMANIFEST-WAIT-RESET", "dfuUPLOAD-IDLE", "dfuERROR",
}

// String gives the specification's name, which is what people search for.
func (s State) String() string {
	if int(s) < len(stateNames) {
		return stateNames[s]
	}
	return fmt.Sprintf("state %d", uint8(s))
}

// Status is the result of the last request.
type Status uint8

// The statuses, in the order of their numbers.
const (
	OK Status = iota
	BadTarget
	BadFile
	WriteFailed
	EraseFailed
	NotErased
	ProgramFailed
	VerifyFailed
	BadAddress
	NotDone
	BadFirmware
	// Vendor means read protection on an STM32.
	Vendor
	UnexpectedReset
	UnexpectedPowerOn
	Unknown
	Stalled
)

var statusTexts = [...]string{
	"OK",
	"errTARGET: wrong address, or firmware for another device",
	"errFILE: the firmware failed the device's own check",
	"errWRITE: the memory cannot be written",
	"errERASE: erasing failed",
	"errCHECK_ERASED: the memory is not blank",
	"errPROG: programming failed",
	"errVERIFY: the memory did not take the data",
	"errADDRESS: beyond the end of the memory",
	"errNOTDONE: the device expects more data",
	"errFIRMWARE: the present firmware is damaged",
	"errVENDOR: a reason of the vendor's own, often read protection",
	"errUSBR: unexpected bus reset",
	"errPOR: unexpected loss of power",
	"errUNKNOWN",
	"errSTALLEDPKT: unexpected request",
}

// String gives the specification's name and its meaning.
func (s Status) String() string {
	if int(s) < len(statusTexts) {
		return statusTexts[s]
	}
	return fmt.Sprintf("status %d", uint8(s))
}
