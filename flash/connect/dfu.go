package connect

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/flash"
)

// openDFU also returns the port's canonical name.
func openDFU(context.Context, endpoint) (flash.Device, string, error) {
	return nil, "", errors.ErrUnsupported
}

func listDFU(context.Context) ([]Port, error) { return nil, nil }
