package stm32_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/region"
)

func (b *bench) serve() (port string) {
	b.Helper()
	testenv.Linux(b)
	terminal, err := b.Serve()
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = terminal.Close() })
	return terminal.Path()
}

func (b *bench) connect(port string) flash.Device {
	b.Helper()
	connection, err := connect.Open(b.Context(), port, b.board, connect.Options{})
	if err != nil {
		b.Fatal(err)
	}
	return connection
}

// Tests on a terminal do not run in parallel: a forked child holds every port
// for a moment, which would blur where one client ends and the next begins.
func TestConformanceOnAPseudoTerminal(t *testing.T) {
	b := newBench(t, "stm32g431xb")
	port := b.serve()
	conformance.Run(t, func(*testing.T) flash.Device { return b.connect(port) })
}

func (b *bench) stm32flash(port string, args ...string) string {
	b.Helper()
	args = append(append([]string{"-m", "8n1", "-b", "115200"}, args...), port)
	output, err := exec.CommandContext(b.Context(), testenv.Tool(b, "stm32flash"), args...).CombinedOutput()
	if err != nil {
		b.Fatalf("stm32flash %q: %v\n%s", args, err, output)
	}
	return string(output)
}

// The simulator was written beside the driver, so a tool by others has to agree with both.
func TestSTM32FlashWitnessesTheSimulator(t *testing.T) {
	for name, identity := range map[string]string{"stm32f103xb": "0x0410", "stm32f407xg": "0x0413", "stm32g071xb": "0x0460"} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, name)
			port, file := b.serve(), filepath.Join(t.TempDir(), "image.bin")
			const size = 72 << 10 // into the F407's large sectors
			theirs, ours := conformance.Noise(1, size), conformance.Noise(2, size-5)
			if err := os.WriteFile(file, theirs, 0o644); err != nil {
				t.Fatal(err)
			}
			if output := b.stm32flash(port, "-w", file, "-v"); !strings.Contains(output, identity) {
				t.Errorf("stm32flash found another chip:\n%s", output)
			}
			// Again by page, which holds our sector numbers against theirs.
			b.stm32flash(port, "-w", file, "-v", "-S", "0x08000000:73728")

			session, err := flash.Open(t.Context(), b.connect(port), flash.Options{Board: b.board, StateFolder: b.state})
			if err != nil {
				t.Fatal(err)
			}
			if got, err := session.Read(t.Context(), region.Flash, region.Span(start, size)); err != nil || !bytes.Equal(got, theirs) {
				t.Errorf("fwpkg does not read what stm32flash wrote: %v", err)
			}
			plan, err := session.Plan(t.Context(), flash.Request{Contents: []flash.Content{{Space: region.Flash, Image: conformance.Image(start, ours)}}})
			if err == nil {
				_, err = session.Execute(t.Context(), plan)
			}
			if err != nil || session.Close() != nil {
				t.Fatal(err)
			}

			b.stm32flash(port, "-r", file, "-S", "0x08000000:73728")
			if got, err := os.ReadFile(file); err != nil || !bytes.Equal(got, append(ours, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF)) {
				t.Errorf("stm32flash does not read what fwpkg wrote: %v", err)
			}
			if violations := b.Stats().Violations; len(violations) > 0 {
				t.Errorf("the chip saw: %q", violations)
			}
		})
	}
}
