//go:build unix && !linux

package sim

import (
	"time"

	"golang.org/x/sys/unix"
)

// longestPause is more than any driver leaves between its retries.
const longestPause = 3 * time.Second

// departures has no word of a closed terminal here, and goes by silence.
type departures struct{ lastHeard time.Time }

func (d *departures) watch(string) error { return nil }

// await uses select, because poll does not work on macOS's terminals.
func (d *departures) await(master int) error {
	var sources unix.FdSet
	sources.Set(master)
	timeout := unix.NsecToTimeval(stopPoll.Nanoseconds())
	_, err := unix.Select(master+1, &sources, nil, nil, &timeout)
	return err
}

func (d *departures) clientLeft(heard bool) bool {
	if heard {
		d.lastHeard = time.Now()
	}
	return time.Since(d.lastHeard) > longestPause
}

func (d *departures) close() {}
