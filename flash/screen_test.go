package flash_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

func TestScreenWarnsOrRefusesBeforeAnyErase(t *testing.T) {
	t.Parallel()
	var refusal error
	chip := pagedChip(flash.Capabilities{})
	chip.Memories[0].Screen = func(image *hex.Image, erased region.Set) ([]string, error) {
		if !slices.Equal(image.Ranges(), set(1, 9)) || !slices.Equal(erased, region.Set{chip.Memories[0].Sectors[0].Range}) {
			t.Errorf("was shown %s in %s", image.Ranges(), erased)
		}
		return []string{"a doubt"}, refusal
	}
	request := requestFor(imageOver(set(1, 9)), nil)
	if plan, err := flash.NewPlan(chip, request); err != nil || !slices.Equal(plan.Warnings, []string{"a doubt"}) {
		t.Errorf("got %+v, %v", plan, err)
	}
	refusal = errors.New("it would not boot")
	device := newModel(chip)
	if _, err := flashOnce(t.Context(), device, flash.Options{StateFolder: t.TempDir()}, request); !errors.Is(err, refusal) || len(device.log) > 0 {
		t.Errorf("got %v after %q", err, device.log)
	}
}
