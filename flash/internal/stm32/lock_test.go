package stm32_test

import (
	"bytes"
	"context"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/region"
)

func (b *bench) lock() error {
	session, err := b.open()
	if err != nil {
		b.Fatal(err)
	}
	defer session.Close()
	return session.Lock(b.Context())
}

func (b *bench) isLocked() bool {
	b.tap = nil
	session, err := b.open()
	if err != nil {
		b.Fatal(err)
	}
	defer session.Close()
	return session.Chip().Protected
}

// atLock has its own way with the command that locks.
type atLock struct {
	serial.Port
	instead func(ctx context.Context, port serial.Port, command []byte) error
}

func (p atLock) Write(ctx context.Context, data []byte) error {
	if bytes.Equal(data, []byte{0x82, 0x7D}) {
		return p.instead(ctx, p.Port, data)
	}
	return p.Port.Write(ctx, data)
}

func TestLockIsJudgedByARefusedRead(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		instead func(context.Context, serial.Port, []byte) error
		code    string
	}{
		"as sent": {func(ctx context.Context, port serial.Port, command []byte) error { return port.Write(ctx, command) }, ""},
		"its ACKs are lost": {func(ctx context.Context, port serial.Port, command []byte) error {
			err := port.Write(ctx, command)
			_, _ = port.Read(ctx, make([]byte, 2), 1e9)
			return err
		}, ""},
		// Write Unprotect is answered in the same way, with two ACKs and a reset.
		"acknowledged and not done": {func(ctx context.Context, port serial.Port, _ []byte) error {
			return port.Write(ctx, []byte{0x73, 0x8C})
		}, "lock-failed"},
	} {
		t.Run(name, func(t *testing.T) {
			b, program := newBench(t, "stm32f103xb"), conformance.Noise(1, 512)
			b.mustFlash(conformance.Image(start, program))
			b.tap = func(port serial.Port) serial.Port { return atLock{port, test.instead} }
			if err := b.lock(); (err != nil || test.code != "") && !problem.Is(err, test.code) {
				t.Fatalf("got %v, want %q", err, test.code)
			}
			if b.isLocked() != (test.code == "") || !bytes.Equal(b.Peek(region.Flash, region.Span(start, 512)), program) {
				t.Error("the chip's protection or its program is not as reported")
			}
		})
	}
}

func TestChipThatWouldNotComeBackIsNotLocked(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32g071xb")
	if err := b.lock(); !problem.Is(err, "cannot-lock") || b.isLocked() {
		t.Errorf("got %v", err)
	}
}

func TestSTM32FlashWitnessesTheLock(t *testing.T) {
	b := newBench(t, "stm32f103xb")
	port := b.serve()
	open := func() *flash.Session {
		session, err := flash.Open(t.Context(), b.connect(port), flash.Options{Board: b.board})
		if err != nil {
			t.Fatal(err)
		}
		return session
	}
	session := open()
	if err := session.Lock(t.Context()); err != nil || session.Close() != nil {
		t.Fatal(err)
	}
	read := []string{"-r", filepath.Join(t.TempDir(), "read.bin"), "-S", "0x08000000:256"}
	output, err := exec.CommandContext(t.Context(), testenv.Tool(t, "stm32flash"), append(read, "-m", "8n1", "-b", "115200", port)...).CombinedOutput()
	if err == nil || !bytes.Contains(output, []byte("Failed to read memory")) {
		t.Fatalf("stm32flash on a locked chip: %v\n%s", err, output)
	}
	b.stm32flash(port, "-k")
	b.stm32flash(port, read...)
	b.stm32flash(port, "-j")
	session = open()
	defer session.Close()
	if !session.Chip().Protected {
		t.Error("fwpkg does not see the lock that stm32flash set")
	}
}
