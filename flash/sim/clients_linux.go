package sim

import "golang.org/x/sys/unix"

// departures learns from inotify that a client has closed the terminal.
type departures struct{ events int }

func (d *departures) watch(path string) (err error) {
	if d.events, err = unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC); err != nil {
		return err
	}
	if _, err = unix.InotifyAddWatch(d.events, path, unix.IN_CLOSE_WRITE); err != nil {
		d.close()
	}
	return err
}

func (d *departures) await(master int) error {
	sources := []unix.PollFd{{Fd: int32(master), Events: unix.POLLIN}, {Fd: int32(d.events), Events: unix.POLLIN}}
	_, err := unix.Poll(sources, int(stopPoll.Milliseconds()))
	return err
}

func (d *departures) clientLeft(bool) bool {
	var events [1024]byte
	count, _ := unix.Read(d.events, events[:])
	return count > 0
}

func (d *departures) close() { _ = unix.Close(d.events) }
