package problem

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"syscall"
	"testing"
)

func TestFromClassifies(t *testing.T) {
	advised := Refused("overlap", "bytes differ").WithHint("relink")
	for _, test := range []struct {
		err                 error
		status              int
		code, message, hint string
	}{
		{fmt.Errorf("a.hex: %w", advised), 1, "overlap", "a.hex: bytes differ", "relink"},
		{Failed("outer", "composing: %w", advised), 3, "outer", "composing: bytes differ", "relink"},
		{Failed("device", "erased: %w", context.Canceled).WithHint("flash again"), 130, "interrupted", "erased: interrupted", "flash again"},
		{fs.ErrNotExist, 2, "not-found", "file does not exist", "check the path and the current folder"},
	} {
		got := From(test.err)
		if got.Status() != test.status || got.Code() != test.code || got.Error() != test.message || got.Hint() != test.hint {
			t.Errorf("%v: got %d %s %q %q", test.err, got.Status(), got.Code(), got, got.Hint())
		}
	}
	diskFull := syscall.ENOSPC
	if runtime.GOOS == "windows" {
		diskFull = windowsDiskFull
	}
	if got := From(&fs.PathError{Op: "write", Path: "a.hex", Err: diskFull}); got.Status() != StatusFailed {
		t.Errorf("a full disk is %s", got.Code())
	}
}

func TestWithinPlacesEachJoinedProblem(t *testing.T) {
	twoCauses := fmt.Errorf("%w after %w", errors.New("b"), errors.New("c"))
	list := List(Within("f.json", errors.Join(BadInput("first", "a"), errors.Join(twoCauses))))
	if len(list) != 2 || list[0].Error() != "f.json: a" || list[0].Code() != "first" || list[1].Error() != "f.json: b after c" {
		t.Errorf("got %q", list)
	}
	if Within("f.json", nil) != nil {
		t.Error("no error became one")
	}
}
