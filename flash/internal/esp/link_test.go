package esp

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// playback is a port that says the same whatever it is asked.
type playback struct {
	serial.Port
	input   []byte
	endless bool
	now     time.Time
}

func (p *playback) Write(context.Context, []byte) error { return nil }
func (p *playback) Now() time.Time                      { return p.now }

func (p *playback) Read(_ context.Context, buffer []byte, _ time.Duration) (int, error) {
	if len(p.input) == 0 {
		return 0, os.ErrDeadlineExceeded
	}
	buffer[0], p.input, p.now = p.input[0], p.input[1:], p.now.Add(time.Millisecond)
	if p.endless {
		p.input = append(p.input, buffer[0])
	}
	return 1, nil
}

func replyFrame(command espspec.Command, value uint32, data ...byte) []byte {
	header := binary.LittleEndian.AppendUint32([]byte{espspec.Reply, byte(command), byte(len(data)), byte(len(data) >> 8)}, value)
	return espspec.Frame(append(header, data...))
}

func TestOnlyTheStatusMeansFailure(t *testing.T) {
	t.Parallel()
	good := replyFrame(espspec.ReadRegister, 0xC0DB, 0, 5, 0x65, 0x22)
	for name, test := range map[string]struct {
		input []byte
		want  error
	}{
		"an error byte that is left over": {good, nil},
		"after a log and other replies":   {slices.Concat([]byte("boot\xC0\xC0\xDB"), replyFrame(espspec.Sync, 0, 0, 0, 0, 0), good), nil},
		"a refusal":                       {replyFrame(espspec.ReadRegister, 0, 1, 6, 0, 0), espspec.Failed},
		"a command that the ROM lacks":    {replyFrame(espspec.Attach, 0, 1, 5, 0, 0), espspec.Invalid},
		"a byte lost":                     {slices.Delete(slices.Clone(good), 9, 10), errGarbled},
		"nothing":                         {nil, errSilence},
	} {
		l := link{port: &playback{input: test.input}, baud: espspec.BootBaud}
		if got, err := l.call(t.Context(), espspec.ReadRegister, 0); !errors.Is(err, test.want) || err == nil && got.value != 0xC0DB {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestProgramThatNeverStopsTalking(t *testing.T) {
	t.Parallel()
	l := link{port: &playback{input: []byte("hello\r\n"), endless: true}, baud: espspec.BootBaud}
	if err := l.sync(t.Context(), syncs); !errors.Is(err, errGarbled) {
		t.Errorf("got %v", err)
	}
}

func TestESP8266IsNamed(t *testing.T) {
	t.Parallel()
	l := link{port: &playback{input: replyFrame(espspec.Sync, 0x20120707, 0, 0)}, baud: espspec.BootBaud}
	if err := failure(l.sync(t.Context(), syncs), "identifying"); !errors.Is(err, errNotROM) || !problem.Is(err, "unknown-chip") {
		t.Errorf("got %v", err)
	}
}

func TestCapacity(t *testing.T) {
	t.Parallel()
	for id, want := range map[uint32]uint64{0x1640EF: 4 << 20, 0x1840C8: 16 << 20, 0x3980C2: 32 << 20, 0x2040EF: 64 << 20, 0x01861F: 0} {
		if got := capacity(id); got != want {
			t.Errorf("%06X: got %d", id, got)
		}
	}
}

func FuzzReply(f *testing.F) {
	f.Add(replyFrame(espspec.ReadRegister, 0xDBC0, 0, 0, 0, 0))
	f.Add(replyFrame(espspec.SecurityInfo, 0, make([]byte, 24)...))
	f.Add(slices.Concat([]byte("rst:0x1,boot:0x3 (DOWNLOAD)\r\n"), replyFrame(espspec.Sync, 0, 1, 5, 0, 0)))
	f.Fuzz(func(t *testing.T, wire []byte) {
		// Whatever is taken for a success was there in full, with its status.
		for _, r := range Replies(wire) {
			if frame := replyFrame(r.Command, r.Value, slices.Concat(r.Body, make([]byte, espspec.StatusSize))...); r.Err == nil && !bytes.Contains(wire, frame[1:len(frame)-4]) {
				t.Errorf("read %+v", r)
			}
		}
		d := device{link: link{port: &playback{input: slices.Concat(wire, wire, wire, wire)}, baud: espspec.BootBaud}}
		if found, err := d.readKind(t.Context()); err == nil && len(found.Magics) == 0 || len(d.heard) > mostHeard+1 {
			t.Errorf("found %+v, and kept %d bytes", found, len(d.heard))
		}
	})
}
