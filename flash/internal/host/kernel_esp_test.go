package host_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/kernelrig"
	"github.com/fwpkg/fwpkg/region"
)

// changes lists the states of DTR and RTS, each as two digits, and the rates.
func changes(lines []kernelrig.Lines) (states string, rates []int) {
	digit := map[bool]int{true: 1}
	var all []string
	for _, now := range lines {
		all, rates = append(all, fmt.Sprintf("%d%d", digit[now.DTR], digit[now.RTS])), append(rates, now.Baud)
	}
	return strings.Join(slices.Compact(all), " "), rates
}

func TestESP32UnderTheKernel(t *testing.T) {
	testenv.Linux(t)
	behindAdapter, onOwnPort := serve(t, "esp32"), serve(t, "esp32c3")
	run, _ := boot(t, "esp.sh", "serial,id=10c4:ea60,"+behindAdapter.setting, "serial,id=303a:1001,"+onOwnPort.setting)
	run.Step(t, "adapter", 0, verified)
	run.Step(t, "devices", 0, "303a:1001  1-2   esp ")
	run.Step(t, "own", 0, "to esp32c3", verified)
	for _, chip := range []servedChip{behindAdapter, onOwnPort} {
		if !bytes.Equal(chip.Peek(region.Flash, region.Span(0x10000, uint64(len(app)))), app) {
			t.Errorf("the %s does not hold the program", chip.Board().Name)
		}
	}
	// Both lines change at once, and a change of rate leaves them alone.
	if states, rates := changes(run.Devices[0].Lines); !strings.HasSuffix(states, "11 01 10 00 01 00") || !slices.Contains(rates, 460800) {
		t.Errorf("the adapter saw %s at %v", states, rates)
	}
	if states, rates := changes(run.Devices[1].Lines); !strings.HasSuffix(states, "11 00 10 11 01 00 01 00") || slices.Contains(rates, 460800) {
		t.Errorf("the chip's own port saw %s at %v", states, rates)
	}
}
