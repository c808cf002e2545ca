package pico

import (
	"errors"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/pico/picospec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

// babbler answers each transfer with as many bytes as its script says, and stalls once that ends.
type babbler struct {
	usb.Conn
	script    []byte
	transfers int
}

func (b *babbler) Control(_ usb.Setup, data []byte) (int, error) { return b.Bulk(usb.In, data) }

func (b *babbler) Bulk(endpoint uint8, data []byte) (int, error) {
	if b.transfers++; endpoint&usb.In == 0 {
		return len(data), nil
	}
	if len(b.script) == 0 {
		return 0, usb.ErrStall
	}
	size, rest := min(int(b.script[0]), len(data)), b.script[1:]
	n := copy(data[:size], rest)
	b.script = rest[n:]
	return n, nil
}

func linkTo(script []byte) (*link, *babbler) {
	conn := &babbler{Conn: usb.Closed, script: script}
	return &link{conn: conn, setting: usb.Interface{BulkIn: 0x84, BulkOut: 3}}, conn
}

func TestWrongRepliesAreErrors(t *testing.T) {
	for name, script := range map[string][]byte{
		"a short read":                {0, 3, 1, 2, 3},
		"data for an acknowledgement": {1, 9, 4, 1, 2, 3, 4},
	} {
		l, _ := linkTo(script)
		if data, err := l.read(t.Context(), start, 4); err == nil {
			t.Errorf("%s gave % X", name, data)
		}
	}
	for token, isOurs := range map[uint32]bool{2: true, 1: false} {
		l, _ := linkTo(append([]byte{0, 0, picospec.StatusSize}, picospec.Words(token, 6, 0x84, 0)...))
		if _, err := l.read(t.Context(), start, 4); err == nil || errors.Is(err, picospec.DriveWritten) != isOurs {
			t.Errorf("the status for token %d gave %v", token, err)
		}
	}
}

func FuzzReplies(f *testing.F) {
	f.Add([]byte{0, 4, 1, 2, 3, 4})
	f.Add(append([]byte{0, 0, picospec.StatusSize}, picospec.Words(2, 4, 0x84, 0)...))
	f.Fuzz(func(t *testing.T, script []byte) {
		l, conn := linkTo(script)
		data, err := l.read(t.Context(), start, 4)
		const mostTransfers = 10
		if conn.transfers > mostTransfers || err == nil && string(data) != string(script[2:6]) && script[0] == 0 {
			t.Errorf("%d transfers gave % X, %v", conn.transfers, data, err)
		}
	})
}
