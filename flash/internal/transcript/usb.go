package transcript

import (
	"fmt"

	"github.com/fwpkg/fwpkg/flash/internal/usb"
)

func (h *tappedHost) USB() usb.Bus {
	var bus usb.Bus
	if h.Host != nil {
		bus = h.Host.USB()
	}
	return &tappedBus{tappedClock{h, bus}, bus}
}

type tappedBus struct {
	tappedClock
	bus usb.Bus
}

func (b *tappedBus) List() ([]usb.Info, error) {
	return list(b.host, "list usb devices", func() ([]usb.Info, error) { return b.bus.List() })
}

func (b *tappedBus) Open(device usb.Info) (usb.Conn, error) {
	c := &tappedConn{host: b.host}
	err := b.host.act(fmt.Sprint("open ", device), func() (err error) {
		c.conn, err = b.bus.Open(device)
		return err
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

type tappedConn struct {
	host *tappedHost
	conn usb.Conn
}

func (c *tappedConn) Claim(number uint8) error {
	return c.host.act(fmt.Sprint("claim interface ", number), func() error { return c.conn.Claim(number) })
}

func (c *tappedConn) SelectAlternate(number, alternate uint8) error {
	return c.host.act(fmt.Sprintf("select interface %d alt=%d", number, alternate), func() error { return c.conn.SelectAlternate(number, alternate) })
}

func (c *tappedConn) Control(setup usb.Setup, data []byte) (int, error) {
	request := fmt.Sprintf("control type=%02X request=%d value=%04X index=%04X", setup.RequestType, setup.Request, setup.Value, setup.Index)
	return c.transfer(request, setup.RequestType&usb.In != 0, data, func() (int, error) { return c.conn.Control(setup, data) })
}

func (c *tappedConn) Bulk(endpoint uint8, data []byte) (int, error) {
	return c.transfer(fmt.Sprintf("bulk endpoint=%02X", endpoint), endpoint&usb.In != 0, data, func() (int, error) { return c.conn.Bulk(endpoint, data) })
}

// tookOnly is the reply to a transfer of which the device did not take all.
const tookOnly = "took %d bytes"

func (c *tappedConn) transfer(request string, isIn bool, data []byte, do func() (int, error)) (int, error) {
	if isIn {
		return c.host.fill(fmt.Sprintf("%s read %d", request, len(data)), data, do)
	}
	short, err := c.host.Exchange(request+" write", data, func() (short []byte, err error) {
		count, err := do()
		if count != len(data) {
			short = fmt.Appendf(nil, tookOnly, count)
		}
		return short, err
	})
	count := len(data)
	_, _ = fmt.Sscanf(string(short), tookOnly, &count) // without that reply, all was taken
	return count, err
}

func (c *tappedConn) ClearHalt(endpoint uint8) error {
	return c.host.act(fmt.Sprintf("clear halt endpoint=%02X", endpoint), func() error { return c.conn.ClearHalt(endpoint) })
}

func (c *tappedConn) Reset() error {
	return c.host.act("reset", func() error { return c.conn.Reset() })
}

func (c *tappedConn) Close() error {
	return c.host.act("close", func() error { return c.conn.Close() })
}
