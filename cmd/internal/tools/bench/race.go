package main

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// contender is one way to do a job.
type contender struct {
	command []string
	// prepare, if set, runs before each run and is not timed.
	prepare func() error
}

// figure is a contender's median time, lowest processor time and highest peak of resident memory.
type figure struct {
	wall, cpu time.Duration
	peak      uint64
}

// race runs the contenders in turn, round after round, so that a change in the
// machine's load falls on all alike. The first round only warms the caches.
func (b *bench) race(contenders ...contender) ([]figure, error) {
	figures := make([]figure, len(contenders))
	walls := make([][]time.Duration, len(contenders))
	for round := range 1 + b.runs {
		for i, one := range contenders {
			measured, err := b.measure(one)
			if err != nil {
				return nil, err
			}
			if round > 0 {
				walls[i] = append(walls[i], measured.wall)
				figures[i].cpu = min(cmp.Or(figures[i].cpu, measured.cpu), measured.cpu)
				figures[i].peak = max(figures[i].peak, measured.peak)
			}
		}
	}
	for i := range figures {
		slices.Sort(walls[i])
		figures[i].wall = walls[i][len(walls[i])/2]
	}
	return figures, nil
}

// launchWord makes this program a small go-between that runs one command. A
// process's peak memory starts from its parent's, and ours is large.
const launchWord = "launch"

// measure runs a contender once.
func (b *bench) measure(one contender) (measured figure, err error) {
	if one.prepare != nil {
		if err := one.prepare(); err != nil {
			return measured, err
		}
	}
	self, err := os.Executable()
	if err != nil {
		return measured, err
	}
	var output bytes.Buffer
	launcher := exec.Command(self, append([]string{launchWord}, one.command...)...)
	launcher.Dir, launcher.Stderr = b.folder, &output
	report, err := launcher.Output()
	if err != nil {
		return measured, fmt.Errorf("%s: %w\n%s", strings.Join(one.command, " "), err, &output)
	}
	_, err = fmt.Sscan(string(report), &measured.wall, &measured.cpu, &measured.peak)
	return measured, err
}

func launch(words []string) int {
	command := exec.Command(words[0], words[1:]...)
	command.Stderr = os.Stderr
	start := time.Now()
	if err := command.Run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	state := command.ProcessState
	fmt.Println(time.Since(start).Nanoseconds(), (state.UserTime() + state.SystemTime()).Nanoseconds(), peakMemory(state))
	return 0
}

func (f figure) time() string {
	switch {
	case f.wall >= time.Second:
		return fmt.Sprintf("%.2f s", f.wall.Seconds())
	case f.wall >= 20*time.Millisecond:
		return fmt.Sprintf("%.0f ms", 1000*f.wall.Seconds())
	default:
		return fmt.Sprintf("%.1f ms", 1000*f.wall.Seconds())
	}
}

func (f figure) memory() string {
	if f.peak == 0 {
		return "unknown"
	}
	return fmt.Sprintf("%.0f MiB", float64(f.peak)/(1<<20))
}

// speedup words how many times as fast f is as peer.
func (f figure) speedup(peer figure) string {
	return fmt.Sprintf("%.1f×", peer.wall.Seconds()/f.wall.Seconds())
}
