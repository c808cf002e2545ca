package station

import (
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Trouble is a failure told twice: in a few words for the operator's tile, and
// in full for whoever is called to help.
type Trouble struct {
	Code    string `json:"code"`
	Summary string `json:"summary"`
	Step    string `json:"step"`
	Message string `json:"message"`
	Hint    string `json:"hint"`
}

// TroubleOf words an error. There is always a next step.
func TroubleOf(err error) *Trouble {
	first := problem.List(err)[0]
	trouble := &Trouble{Code: first.Code(), Message: err.Error(), Hint: first.Hint()}
	trouble.Summary, trouble.Step = inBrief(first)
	if trouble.Hint == "" {
		trouble.Hint = trouble.Step
	}
	return trouble
}

func inBrief(failure *problem.Error) (summary, step string) {
	const (
		reseat   = "seat it again and retry"
		setAside = "set the board aside"
		getHelp  = "call the line's engineer"
	)
	switch failure.Code() {
	case "no-answer", "no-port":
		return "no board answers", reseat
	case "disconnected", "chip-changed":
		return "contact was lost", reseat
	case "timeout":
		return "it took too long", reseat
	case "interrupted":
		return "it was interrupted", "flash it again"
	case "verify-failed":
		return "verification failed", "retry, or set it aside"
	case "wrong-chip", "unknown-chip", "validation":
		return "wrong board for this product", setAside
	case "read-protected":
		return "the chip is locked", setAside
	case "other-firmware":
		return "it lacks this firmware", "send it back for flashing"
	case job.CodeChanged:
		return "its firmware has changed", "flash it again"
	case codeTestFailed:
		return "the test failed", "retry, or set it aside"
	case codeTestTimeout:
		return "the test took too long", "retry, or set it aside"
	case codeProvisionFailed, "bad-provision":
		return "provisioning failed", getHelp
	case "cannot-lock", "not-back", "lock-failed", "lock-unproved", "locked-early":
		return "locking failed", getHelp
	case "value-taken":
		return "the label is used already", "check the label"
	case "label-changed":
		return "it has had another label", "check the label"
	case "port-busy", "port-permission", "usb-busy", "usb-permission", "usb-driver", "usb-library", "bad-port":
		return "the port cannot be used", getHelp
	case ledger.CodeUnavailable:
		return "it could not be recorded", getHelp
	}
	if failure.Status() == problem.StatusFailed {
		return "flashing failed", reseat
	}
	return failure.Error(), getHelp
}

// isSilence tells an empty fixture from a port that cannot be used.
func isSilence(code string) bool {
	return code == "no-answer" || code == "no-port" || code == "disconnected"
}

// adviseForStation mends advice that names a flag which only flash has: a
// station must not unlock, or restore a backup, for every board to come.
func adviseForStation(err error) error {
	switch {
	case problem.Is(err, "no-port"):
		return problem.From(err).WithHint("check the cable; 'fwpkg devices' lists the ports")
	case problem.Is(err, "read-protected"), problem.Is(err, "backup-in-doubt"), problem.Is(err, "backup-damaged"):
		return problem.From(err).WithHint("use 'fwpkg flash' on this port: %s", problem.From(err).Hint())
	}
	return err
}
