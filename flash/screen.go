package flash

import (
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// Screen is what a driver knows of the data that its chip would not boot, or
// not survive. It is given the image's part for one Memory, which it must not
// change, and the sectors that may be erased for it. An error refuses the plan.
// It decides by what Identify found, and never talks to the device.
type Screen func(image *hex.Image, erased region.Set) (warnings []string, err error)

func (s Step) screen() (warnings []string, err error) {
	if s.Memory.Screen == nil || len(s.Sectors) == 0 {
		return nil, nil
	}
	return s.Memory.Screen(s.content, rangesOf(s.Sectors))
}
