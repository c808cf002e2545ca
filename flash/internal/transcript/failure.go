package transcript

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// failure is as much of an error as a driver can tell from another.
type failure struct {
	Message string `json:"error"`
	Code    string `json:"code,omitempty"`
	Status  int    `json:"status,omitempty"`
	// Causes has the messages of the other errors that errors.Is finds in it.
	Causes []string `json:"is,omitempty"`
}

func (f failure) Error() string { return f.Message }

// Is goes by the message, which is all that is left of a sentinel in a file.
func (f failure) Is(target error) bool {
	return target.Error() == f.Message || slices.Contains(f.Causes, target.Error())
}

// An error can be one of these without wrapping it, as an errno is.
var sentinels = []error{
	context.Canceled, context.DeadlineExceeded, os.ErrDeadlineExceeded, errors.ErrUnsupported,
	fs.ErrPermission, fs.ErrNotExist, usb.ErrStall, usb.ErrGone, usb.ErrTimeout, usb.ErrUnsupported,
}

// formatFailure is empty for nil.
func formatFailure(err error) string {
	if err == nil {
		return ""
	}
	f := failure{Message: err.Error()}
	if known, ok := errors.AsType[*problem.Error](err); ok {
		f.Code, f.Status = known.Code(), known.Status()
	}
	innermost := err
	for errors.Unwrap(innermost) != nil {
		innermost = errors.Unwrap(innermost)
	}
	for _, cause := range append(slices.Clip(sentinels), innermost) {
		if text := cause.Error(); errors.Is(err, cause) && text != f.Message && !slices.Contains(f.Causes, text) {
			f.Causes = append(f.Causes, text)
		}
	}
	text, _ := json.Marshal(f) // it has only texts and a number
	return "! " + string(text)
}

// reply is what a request came to.
type reply struct {
	data []byte
	err  error
}

func (r reply) String() string { return words(formatBytes(r.data), formatFailure(r.err)) }

func parseReply(text string) (reply, error) {
	data, rest, err := cutBytes(text)
	if err != nil || rest == "" {
		return reply{data: data}, err
	}
	var f failure
	if err := json.Unmarshal([]byte(strings.TrimPrefix(rest, "!")), &f); err != nil {
		return reply{}, err
	}
	return reply{data, f.restore()}, nil
}

func (f failure) restore() error {
	switch f.Status {
	case problem.StatusRefused:
		return problem.Refused(f.Code, "%w", f)
	case problem.StatusBadInput:
		return problem.BadInput(f.Code, "%w", f)
	case problem.StatusFailed:
		return problem.Failed(f.Code, "%w", f)
	default:
		return f
	}
}
