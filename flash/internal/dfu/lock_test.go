package dfu_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func (b *bench) lock() error {
	session := must(b.open())
	defer session.Close()
	return session.Lock(b.Context())
}

func TestLockChangesNothingButTheLevel(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	b.poke(f4Options, []byte{0xE3, 0xAA, 0x1C, 0x55, 0xE3, 0xAA, 0x1C, 0x55, 0xFE, 0x3F, 0x01, 0xC0, 0xFE, 0x3F, 0x01, 0xC0})
	if err := b.lock(); err != nil || !b.identify().Protected {
		t.Fatalf("got %v", err)
	}
	b.holds(f4Options, []byte{0xE3, 0x55, 0x1C, 0xAA, 0xE3, 0x55, 0x1C, 0xAA, 0xFE, 0x3F, 0x01, 0xC0, 0xFE, 0x3F, 0x01, 0xC0})
}

func TestUnknownOptionBytesAreNeverWritten(t *testing.T) {
	t.Parallel()
	odd := newBench(t, "stm32f407xg")
	odd.poke(f4Options, noise(1, 16))
	for _, b := range []*bench{odd, newBench(t, "stm32f767xi"), newBench(t, "dfu-256k"), newBench(t, "stm32f407xg", "half-pages")} {
		b.identify() // a new chip gets its option bytes as it is plugged in
		options := b.expected.STM32.OptionBytes.Range()
		before := b.chip.Peek(region.Flash, options)
		if err := b.lock(); !problem.Is(err, "cannot-lock") || !bytes.Equal(b.chip.Peek(region.Flash, options), before) {
			t.Errorf("%s: got %v", b.expected.Name, err)
		}
	}
}

func TestLockThatDoesNotTakeIsAFailure(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	b.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		if setup.RequestType&usb.In == 0 && len(data) == 16 {
			data[1] = 0xAA
		}
		return conn.Control(setup, data)
	}
	if err := b.lock(); !problem.Is(err, "lock-failed") {
		t.Errorf("got %v", err)
	}
}

func TestRigLock(t *testing.T) {
	r := newRig(t, "usbfs")
	o := r.shell(quickF407, flashF407+" --lock")
	if o.Exit != 0 || !strings.Contains(o.Stdout, `"locked": true`) || !bytes.HasPrefix(o.flash, r.image) || o.Devices[0].OptionBytes != "ef5510aaef5510aaff3f00c0ff3f00c0" {
		t.Errorf("exit %d, %+v\n%s%s", o.Exit, o.Devices, o.Stdout, o.Stderr)
	}
	if o := r.fails(quickF407+"--fault bitflip", flashF407+" --lock", 1, "verify-failed"); o.Devices[0].OptionBytes[:4] != "efaa" {
		t.Errorf("a wrong program was locked in: %s", o.Devices[0].OptionBytes)
	}
}
