// Package problem is the one error type of fwpkg: a stable code, a message with
// the actual values, advice on what to do next, and the exit status it earns.
//
// Messages and hints are lower case and have no final full stop.
package problem

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

// Exit statuses of the command line.
const (
	StatusRefused     = 1
	StatusBadInput    = 2
	StatusFailed      = 3
	StatusInterrupted = 130
)

// Error is a failure that a user can act on. Outside this module it is reached
// with errors.As and an interface that has its Code and Hint methods.
type Error struct {
	status int
	code   string
	hint   string
	cause  error
}

// Refused reports that a check said no. The format may use %w.
func Refused(code, format string, args ...any) *Error {
	return &Error{status: StatusRefused, code: code, cause: fmt.Errorf(format, args...)}
}

// BadInput reports bad usage or unreadable input. The format may use %w.
func BadInput(code, format string, args ...any) *Error {
	return &Error{status: StatusBadInput, code: code, cause: fmt.Errorf(format, args...)}
}

// Failed reports that a device, a network or a disk let us down. The format may use %w.
func Failed(code, format string, args ...any) *Error {
	return &Error{status: StatusFailed, code: code, cause: fmt.Errorf(format, args...)}
}

// Interrupted words a Ctrl-C. It matches context.Canceled.
func Interrupted(message string) *Error {
	return &Error{status: StatusInterrupted, code: "interrupted", cause: interruption(message)}
}

type interruption string

func (i interruption) Error() string { return string(i) }
func (interruption) Unwrap() error   { return context.Canceled }

// WithHint returns a copy that carries the next step.
func (e *Error) WithHint(format string, args ...any) *Error {
	advised := *e
	advised.hint = fmt.Sprintf(format, args...)
	return &advised
}

func (e *Error) Error() string { return e.cause.Error() }
func (e *Error) Unwrap() error { return e.cause }

// Code names the kind of failure in kebab case. Scripts depend on it.
func (e *Error) Code() string { return e.code }

// Hint says what to do next. Without advice of its own, an error gives its cause's.
func (e *Error) Hint() string {
	if inner, ok := errors.AsType[*Error](e.cause); ok && e.hint == "" {
		return inner.Hint()
	}
	return e.hint
}

// Status is the exit status that the failure earns.
func (e *Error) Status() int { return e.status }

// From classifies any error. The result has err's whole message, so context
// added with fmt.Errorf and %w is kept.
func From(err error) *Error {
	known, isKnown := errors.AsType[*Error](err)
	switch {
	case errors.Is(err, context.Canceled):
		// "context canceled" is Go's word for it, not a user's.
		interrupted := Interrupted(strings.ReplaceAll(err.Error(), context.Canceled.Error(), "interrupted"))
		if isKnown {
			interrupted.hint = known.Hint()
		}
		return interrupted
	case isKnown:
		return &Error{status: known.status, code: known.code, hint: known.Hint(), cause: err}
	default:
		return fromSystem(err)
	}
}

// Is reports whether err, or any error joined into it, has the code.
func Is(err error, code string) bool {
	for _, one := range List(err) {
		if one.code == code {
			return true
		}
	}
	return false
}

// List takes apart what errors.Join put together and classifies each part.
func List(err error) []*Error {
	if err == nil {
		return nil
	}
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok || err.Error() != errors.Join(joined.Unwrap()...).Error() {
		// The second test keeps a fmt.Errorf with several %w in one piece.
		return []*Error{From(err)}
	}
	var list []*Error
	for _, part := range joined.Unwrap() {
		list = append(list, List(part)...)
	}
	return list
}

// Within puts a place, such as a file or a package, before each problem in err.
func Within(place string, err error) error {
	var placed []error
	for _, one := range List(err) {
		placed = append(placed, fmt.Errorf("%s: %w", place, one))
	}
	return errors.Join(placed...)
}
