//go:build !linux

package ledgertest

import (
	"errors"
	"os"
	"os/exec"
)

var immediateShutdown = os.Kill

func handOver(string) error        { return errors.ErrUnsupported }
func unprivileged(*exec.Cmd) error { return errors.ErrUnsupported }
