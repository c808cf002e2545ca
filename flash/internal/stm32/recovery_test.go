package stm32_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func TestRecoversWithoutWritingAWordTwice(t *testing.T) {
	t.Parallel()
	for _, faults := range []string{
		"noise", "noise=40", "synced", "synced no-modem-lines", "noise no-modem-lines", "lost-ack", "lost-ack=12", "nack", "nack=12",
		"torn-write=3", "bitflip", "bitflip=0x900", "read-glitch=2", "read-glitch=9", "lost-ack=2 nack=4 torn-write=6 bitflip=3000",
	} {
		for _, name := range []string{"stm32f103xb", "stm32f407xg", "stm32g071xb", "stm32l053x8"} {
			t.Run(name+"/"+faults, func(t *testing.T) {
				newBench(t, name, strings.Fields(faults)...).mustFlash(program(3 << 10))
			})
		}
	}
}

func TestLostACKIsSettledByReadingNotWriting(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32g071xb", "lost-ack=2")
	if result := b.mustFlash(program(1024)); b.Stats().BytesWritten != 1024 || result.SectorsRepaired != 0 {
		t.Errorf("got %+v after %+v", result, b.Stats())
	}
}

func TestAnyOneByteFromTheHostMayBeLost(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"bluepill", "stm32c031x6"} {
		for n := 1; n < 510; n++ {
			newBench(t, name, fmt.Sprint("lost-byte=", n)).mustFlash(program(300))
		}
	}
}

// lossyPort drops or damages one byte from the chip.
type lossyPort struct {
	serial.Port
	left   int
	damage bool
}

func (p *lossyPort) Read(ctx context.Context, buffer []byte, timeout time.Duration) (int, error) {
	for i := range buffer {
		if _, err := p.Port.Read(ctx, buffer[i:i+1], timeout); err != nil {
			return i, err
		}
		if p.left--; p.left == 0 && p.damage {
			buffer[i] = 0 // as a parity error arrives
		} else if p.left == 0 {
			count, err := p.Read(ctx, buffer[i:], timeout)
			return i + count, err
		}
	}
	return len(buffer), nil
}

func TestAnyOneByteFromTheChipMayBeLostOrWrong(t *testing.T) {
	t.Parallel()
	for _, damage := range []bool{false, true} {
		for n := 1; n < 220; n++ {
			b := newBench(t, "stm32g071xb")
			b.tap = func(port serial.Port) serial.Port { return &lossyPort{port, n, damage} }
			b.mustFlash(program(40))
			if chip := b.plan.Chip; chip.UniqueID != b.UniqueID() || chip.Memories[0].Len() != 128<<10 {
				t.Fatalf("byte %d: identified %s with %s", n, chip.UniqueID, chip.Memories[0].Range)
			}
		}
	}
}

func TestFindsABootloaderThatWasLeftInMidFrame(t *testing.T) {
	t.Parallel()
	write := slices.Concat([]byte{0x7F, 0x31, 0xCE, 0x08, 0x00, 0x10, 0x00, 0x18, 0xFF}, conformance.Noise(2, 200))
	for _, cut := range []int{1, 2, 3, 5, 8, 9, 10, 11, 100, 101} {
		b := newBench(t, "stm32g071xb", "no-modem-lines")
		port, _ := b.Host().OpenSerial(serial.Mode{Baud: 115200, EvenParity: true})
		if err := port.Write(t.Context(), write[:cut]); err != nil || port.Close() != nil {
			t.Fatal(err)
		}
		if b.mustFlash(program(256)); b.Stats().BytesWritten != 256 {
			t.Errorf("after %d bytes, the filler was written to flash", cut)
		}
	}
}

func TestWrongBitIsRepairedOrReported(t *testing.T) {
	t.Parallel()
	if result := newBench(t, "stm32f103xb", "bitflip=0x500").mustFlash(program(4096)); result.SectorsRepaired != 1 || len(result.Warnings) != 1 {
		t.Errorf("got %+v", result)
	}
	for fault, address := range map[string]string{"stuck-bit=0x500": "0x08000500", "write-protected": "0x08000000"} {
		result, err := newBench(t, "stm32f103xb", fault).flash(program(4096))
		if !problem.Is(err, "verify-failed") || !strings.Contains(err.Error(), address) || result.Verified || result.Started || result.State != flash.Incomplete {
			t.Errorf("%s: got %+v, %v", fault, result, err)
		}
	}
	// The control: only verification stands between that bit and success.
	result, err := newBench(t, "stm32f103xb", "stuck-bit").flash(program(4096), func(r *flash.Request) { r.NoVerify = true })
	if err != nil || result.Verified || result.State != flash.Written {
		t.Errorf("got %+v, %v", result, err)
	}
}

func TestLostChipFailsWithinSeconds(t *testing.T) {
	t.Parallel()
	for fault, code := range map[string]string{"unplug=3": "disconnected", "hang=3": "no-answer", "silent": "no-answer"} {
		b := newBench(t, "stm32f103xb", fault)
		_, err := b.flash(program(4096))
		if !problem.Is(err, code) || problem.From(err).Status() != problem.StatusFailed || b.Stats().Elapsed > 5*time.Second {
			t.Errorf("%s: got %v after %v", fault, err, b.Stats().Elapsed)
		}
	}
}
