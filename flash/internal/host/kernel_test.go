package host_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/kernelrig"
	"github.com/fwpkg/fwpkg/region"
)

const verified = " verified in "

var app, large = conformance.Noise(1, 5000), conformance.Noise(2, 32<<10)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// boot runs a script from testdata beside app.bin and large.bin.
func boot(t *testing.T, script string, devices ...string) (run kernelrig.Run, folder string) {
	t.Helper()
	steps, err := os.ReadFile(filepath.Join("testdata", script))
	check(t, err)
	folder = t.TempDir()
	check(t, os.WriteFile(filepath.Join(folder, "app.bin"), app, 0o644))
	check(t, os.WriteFile(filepath.Join(folder, "large.bin"), large, 0o644))
	if run = kernelrig.Boot(t, folder, string(steps), devices...); len(run.FirstViolations) > 0 {
		t.Errorf("violations: %q", run.FirstViolations)
	}
	return run, folder
}

// servedChip is a simulated chip behind one of the rig's adapters.
type servedChip struct {
	*sim.Chip
	// setting tells the rig where the chip is.
	setting string
}

func serve(t *testing.T, name string) servedChip {
	t.Helper()
	board, err := boards.Find(name)
	check(t, err)
	chip, err := sim.New(board, sim.Options{})
	check(t, err)
	terminal, err := chip.Serve()
	check(t, err)
	t.Cleanup(func() { _ = terminal.Close() })
	return servedChip{chip, "pty=" + terminal.Path()}
}

func (c servedChip) wantProgram(t *testing.T, program []byte) {
	t.Helper()
	if !bytes.Equal(c.Peek(region.Flash, region.Span(uint64(c.Board().Flash.Start), uint64(len(program)))), program) {
		t.Error("the chip does not hold the program")
	}
}

// rises counts how often DTR was asserted.
func rises(lines []kernelrig.Lines) (count int) {
	for i := 1; i < len(lines); i++ {
		if lines[i].DTR && !lines[i-1].DTR {
			count++
		}
	}
	return count
}

// wantBootloaderThenProgram plays the lines to the pins of a chip with the wiring.
func wantBootloaderThenProgram(t *testing.T, text string, lines []kernelrig.Lines) {
	t.Helper()
	wiring, err := serial.ParseWiring(text)
	check(t, err)
	var reset, boot, entered bool
	for _, now := range lines {
		wasReset := reset
		reset, boot = wiring.Reset.Active(now.DTR, now.RTS), wiring.Boot.Active(now.DTR, now.RTS)
		entered = entered || wasReset && !reset && boot && now.Frame == "8E1"
	}
	if !entered || reset || boot {
		t.Errorf("entered the ROM: %v; left in reset: %v; left BOOT0 high: %v; lines %+v", entered, reset, boot, lines)
	}
}

func TestSerialPortsUnderTheKernel(t *testing.T) {
	testenv.Linux(t)
	const adapter, adapter8E1 = "serial,dtr-resets,", "serial,dtr-resets,frame=8E1,"
	straight, inverted, unwired := serve(t, "stm32f103xb"), serve(t, "stm32f103xb"), serve(t, "stm32f103xb")
	uno, contested, leonardo := serve(t, "uno"), serve(t, "stm32f103xb"), serve(t, "leonardo")
	run, _ := boot(t, "serial.sh",
		adapter8E1+straight.setting, adapter8E1+inverted.setting, adapter8E1+unwired.setting, "serial",
		adapter+uno.setting, adapter8E1+contested.setting, "leonardo,"+leonardo.setting)
	lines := func(socket int) []kernelrig.Lines { return run.Devices[socket-1].Lines }

	t.Run("the default wiring", func(t *testing.T) {
		run.Step(t, "default", 0, verified)
		straight.wantProgram(t, app)
		wantBootloaderThenProgram(t, "reset=dtr,boot=-rts", lines(1))
	})
	t.Run("inverted wiring", func(t *testing.T) {
		run.Step(t, "inverted", 0, verified)
		inverted.wantProgram(t, app)
		wantBootloaderThenProgram(t, "reset=-dtr,boot=rts", lines(2))
	})
	t.Run("no wiring leaves the lines to the system", func(t *testing.T) {
		run.Step(t, "none", 0, verified)
		unwired.wantProgram(t, app)
		apart := func(now kernelrig.Lines) bool { return now.DTR != now.RTS }
		if all := lines(3); rises(all) != 1 || all[len(all)-1].DTR || slices.ContainsFunc(all, apart) {
			t.Errorf("lines %+v", all)
		}
	})
	t.Run("a failure leaves the lines idle too", func(t *testing.T) {
		run.Step(t, "unanswered", problem.StatusFailed, "found no STM32 bootloader")
		wantBootloaderThenProgram(t, "reset=-dtr,boot=rts", lines(4))
	})
	t.Run("an Arduino is reset by each later open", func(t *testing.T) {
		run.Step(t, "uno", 0, verified)
		uno.wantProgram(t, app)
		// stty raises DTR, and fwpkg's pulse and the two monitors do so again.
		if all := lines(5); rises(all) < 4 || all[len(all)-1].DTR || all[len(all)-1].RTS {
			t.Errorf("lines %+v", all)
		}
	})
	t.Run("a second fwpkg resets nothing", func(t *testing.T) {
		run.Step(t, "second", problem.StatusFailed, "is in use")
		run.Step(t, "first", 0, verified)
		contested.wantProgram(t, large)
		// Only an open asserts both lines, which fwpkg's own resets never do with this wiring.
		all, opened := lines(6), func(now kernelrig.Lines) bool { return now.DTR && now.RTS }
		if driven := slices.IndexFunc(all, func(now kernelrig.Lines) bool { return now.DTR && !now.RTS }); driven < 0 || slices.ContainsFunc(all[driven:], opened) {
			t.Errorf("lines %+v", all)
		}
	})
	t.Run("the touch", func(t *testing.T) {
		run.Step(t, "leonardo", 0, verified)
		if leonardo.wantProgram(t, app); run.Devices[6].Touches != 1 || run.Devices[6].InBootloader {
			t.Errorf("the board is left as %+v", run.Devices[6])
		}
	})
	t.Run("a port that accepts no bytes", func(t *testing.T) {
		run.Step(t, "stalled", problem.StatusFailed, "has accepted no bytes")
	})
}

func TestUSBUnderTheKernel(t *testing.T) {
	run, folder := boot(t, "usb.sh",
		"f407,dump=dfuse", "plain,dump=plain", "run-time,dump=detaches", "run-time,needs-reset,dump=needs-reset",
		"f407,disconnect=2,dump=replugged", "f407,hang=1", "serial,id=1b4f:9205", "serial")

	for i, name := range []string{"dfuse", "plain", "detaches", "needs-reset", "replugged"} {
		t.Run(name, func(t *testing.T) {
			run.Step(t, name, 0, verified)
			flash, err := os.ReadFile(filepath.Join(folder, name))
			if check(t, err); !bytes.HasPrefix(flash, app) || !run.Devices[i].Booted {
				t.Errorf("the device holds the program: %v; it has started it: %v", bytes.HasPrefix(flash, app), run.Devices[i].Booted)
			}
		})
	}
	t.Run("a pulled cable", func(t *testing.T) {
		run.Step(t, "pulled", problem.StatusFailed, "no longer connected", "left incomplete")
	})
	t.Run("Ctrl-C in a hung transfer", func(t *testing.T) {
		run.Step(t, "hung", problem.StatusInterrupted, "interrupted", "left incomplete")
	})
	t.Run("the udev rules", func(t *testing.T) {
		run.Step(t, "devices", 0, "usb:1-1", "usb:1-2", "pro-micro")
		run.Step(t, "stranger", problem.StatusFailed, "permission denied")
		run.Step(t, "program-shut", problem.StatusFailed, "permission denied")
		run.Step(t, "pro-micro", 0, "ID_MM_DEVICE_IGNORE=1", ":uaccess:")
		run.Step(t, "other-adapter", 1)
	})
}
