package transcript

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

// tappedHost is a host.Tap. In a replay it and all that it opens wrap nil, so
// they touch what they wrap only inside the functions that they give to the tape.
// Drives is passed on as it is, since its user goes through Exchange.
type tappedHost struct {
	host.Host
	tape tape
	// lists has the last reply to each request for a list.
	lists map[string][]byte
}

func (h *tappedHost) Exchange(request string, sent []byte, do func() ([]byte, error)) ([]byte, error) {
	return h.tape.exchange(words(request, formatBytes(sent)), do)
}

// act is an exchange that can only fail or not.
func (h *tappedHost) act(request string, do func() error) error {
	_, err := h.tape.exchange(request, func() ([]byte, error) { return nil, do() })
	return err
}

// fill is an exchange that reads into a buffer.
func (h *tappedHost) fill(request string, buffer []byte, do func() (int, error)) (int, error) {
	data, err := h.tape.exchange(request, func() ([]byte, error) {
		count, err := do()
		return buffer[:min(max(count, 0), len(buffer))], err
	})
	return copy(buffer, data), err
}

// unchanged stands for a list that is as it was, since drivers ask many times a second.
var unchanged = []byte("as before")

func list[Item any](h *tappedHost, request string, do func() ([]Item, error)) (items []Item, err error) {
	data, err := h.tape.exchange(request, func() (data []byte, err error) {
		items, err = do()
		if data, _ = json.Marshal(items); bytes.Equal(data, h.lists[request]) {
			return unchanged, err
		}
		return data, err
	})
	if !bytes.Equal(data, unchanged) {
		h.lists[request] = data
	}
	if items == nil && err == nil {
		err = json.Unmarshal(h.lists[request], &items)
	}
	return items, err
}

func (h *tappedHost) List() ([]serial.Info, error) {
	return list(h, "list serial ports", func() ([]serial.Info, error) { return h.Host.List() })
}

func (h *tappedHost) Sleep(ctx context.Context, duration time.Duration) error {
	return tappedClock{h, h.Host}.Sleep(ctx, duration)
}

func (h *tappedHost) Now() time.Time { return tappedClock{h, h.Host}.Now() }

// tappedClock is the clock of a host, a port or a bus.
type tappedClock struct {
	host  *tappedHost
	clock usb.Clock
}

func (c tappedClock) Sleep(ctx context.Context, duration time.Duration) error {
	return c.host.act(fmt.Sprint("sleep ", duration), func() error { return c.clock.Sleep(ctx, duration) })
}

func (c tappedClock) Now() time.Time {
	return c.host.tape.now(func() time.Time { return c.clock.Now() })
}
