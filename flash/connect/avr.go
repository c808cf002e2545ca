package connect

import (
	"context"
	"errors"

	"github.com/fwpkg/fwpkg/flash"
)

func openAVR(context.Context, endpoint) (flash.Device, error) { return nil, errors.ErrUnsupported }
