package transcript

import (
	"context"
	"fmt"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

func (h *tappedHost) Open(name string, mode serial.Mode) (serial.Port, error) {
	frame := "8N1"
	if mode.EvenParity {
		frame = "8E1"
	}
	var port serial.Port
	err := h.act(fmt.Sprintf("open %q %d %s, idle %s", name, mode.Baud, frame, formatLines(mode.Idle)), func() (err error) {
		port, err = h.Host.Open(name, mode)
		return err
	})
	if err != nil {
		return nil, err
	}
	return &tappedPort{tappedClock{h, port}, port}, nil
}

func formatLine(name string, asserted bool) string {
	if asserted {
		return name + "=1"
	}
	return name + "=0"
}

func formatLines(lines serial.Lines) string {
	return words(formatLine("dtr", lines.DTR), formatLine("rts", lines.RTS))
}

type tappedPort struct {
	tappedClock
	port serial.Port
}

func (p *tappedPort) Read(ctx context.Context, buffer []byte, timeout time.Duration) (int, error) {
	return p.host.fill(fmt.Sprintf("read %d within %v", len(buffer), timeout), buffer, func() (int, error) {
		return p.port.Read(ctx, buffer, timeout)
	})
}

func (p *tappedPort) Write(ctx context.Context, data []byte) error {
	return p.host.act(words("write", formatBytes(data)), func() error { return p.port.Write(ctx, data) })
}

func (p *tappedPort) Discard() error {
	return p.host.act("discard", func() error { return p.port.Discard() })
}

func (p *tappedPort) SetDTR(asserted bool) error {
	return p.host.act("set "+formatLine("dtr", asserted), func() error { return p.port.SetDTR(asserted) })
}

func (p *tappedPort) SetRTS(asserted bool) error {
	return p.host.act("set "+formatLine("rts", asserted), func() error { return p.port.SetRTS(asserted) })
}

func (p *tappedPort) SetLines(lines serial.Lines) error {
	return p.host.act("set "+formatLines(lines), func() error { return p.port.SetLines(lines) })
}

func (p *tappedPort) SetBaud(baud int) error {
	return p.host.act(fmt.Sprint("set baud=", baud), func() error { return p.port.SetBaud(baud) })
}

func (p *tappedPort) Close() error {
	return p.host.act("close", func() error { return p.port.Close() })
}
