package connect_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// wantReplayWithout traces a flash on a port of the system, and replays it once that is gone.
func wantReplayWithout(t *testing.T, port string, board *boards.Board, shows string, remove func() error) {
	t.Helper()
	var text bytes.Buffer
	ctx, _ := connect.WithTrace(t.Context(), &text)
	if err := errors.Join(flashNoise(ctx, t, port, board, nil), remove(), connect.Replay(t, text.Bytes())); err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(text.String(), shows) {
		t.Errorf("the trace lacks %q", shows)
	}
}

func servedOnTerminal(t *testing.T, board *boards.Board, protocol boards.Protocol) *sim.Terminal {
	t.Helper()
	testenv.Linux(t)
	chip, err := sim.New(board, sim.Options{Protocol: protocol})
	if err != nil {
		t.Fatal(err)
	}
	terminal, err := chip.Serve()
	if err != nil {
		t.Fatal(err)
	}
	return terminal
}

func TestATraceOfASerialPortReplaysWithoutIt(t *testing.T) {
	for _, name := range []string{"bluepill", "uno", "esp32c3"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			board := boardNamed(t, name)
			terminal, link := servedOnTerminal(t, board, board.Protocols[0]), filepath.Join(t.TempDir(), "by-id")
			if err := os.Symlink(terminal.Path(), link); err != nil {
				t.Fatal(err)
			}
			wantReplayWithout(t, link, board, "> write ", func() error { return errors.Join(terminal.Close(), os.Remove(link)) })
		})
	}
}

func TestATraceOfASocketReplaysWithoutIt(t *testing.T) {
	t.Parallel()
	board := boardNamed(t, "bluepill")
	terminal := servedOnTerminal(t, board, boards.GDB)
	defer terminal.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server, err := os.OpenFile(terminal.Path(), os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	go func() {
		if client, err := listener.Accept(); err == nil {
			defer client.Close()
			go func() { _, _ = io.Copy(client, server) }()
			_, _ = io.Copy(server, client)
		}
	}()
	wantReplayWithout(t, "gdb:"+listener.Addr().String(), board, "qSupported", listener.Close)
}

func TestATraceOfADriveReplaysWithoutIt(t *testing.T) {
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "INFO_UF2.TXT"), []byte("UF2 Bootloader v3.0\nModel: Raspberry Pi RP2\nBoard-ID: RPI-RP2\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	wantReplayWithout(t, "uf2:"+folder, boardNamed(t, "uf2"), "> drive write 5546320A", func() error { return os.RemoveAll(folder) })
}
