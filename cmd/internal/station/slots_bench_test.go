package station

import (
	"fmt"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/stationtest"
)

// BenchmarkSlots times the whole command on chips that take a real chip's time
// over 32 KiB at 115200 baud: one slot, 32 slots, and one slot's neighbours
// while it hangs or is unplugged.
func BenchmarkSlots(b *testing.B) {
	testenv.Binary(b)
	folder := b.TempDir()
	source, _ := writeProduct(b, folder, "stm32f103xb", 32<<10)
	untilAllPass := func(slots int, more ...string) float64 {
		args := append([]string{source, "--serial", "SN{n:06}", "--ledger", "line.db", "--no-page", "--settle", "1h"}, more...)
		for i := range slots {
			args = append(args, "--slot", fmt.Sprintf("%d=sim,paced", i))
		}
		started := time.Now()
		line := stationtest.Start(b, folder, args...)
		defer line.Kill()
		line.Await("all slots to pass", func() bool { return len(line.Passed()) == slots })
		return time.Since(started).Seconds()
	}
	var one, many, besideFaults float64
	for b.Loop() {
		one += untilAllPass(1)
		many += untilAllPass(32)
		besideFaults += untilAllPass(30, "--slot", "hung=sim,paced,hang", "--slot", "unplugged=sim,paced,unplug")
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(one/float64(b.N), "s/1-slot")
	b.ReportMetric(many/float64(b.N), "s/32-slots")
	b.ReportMetric(many/one, "32-slots/1-slot")
	b.ReportMetric(besideFaults/one, "beside-faults/1-slot")
}
