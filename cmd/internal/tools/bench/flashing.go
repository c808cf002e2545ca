package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/avrrig"
	"github.com/fwpkg/fwpkg/region"
)

// portWord stands for the pty in a command, as it does for the AVR rig.
const portWord = "{port}"

// serialTarget is a board, and its usual tool's command for a verified flash.
type serialTarget struct {
	board string
	size  int
	// rigPart names the real bootloader under the AVR rig. Without one, both tools
	// talk to our simulator.
	rigPart string
	peer    []string
}

func serialTargets() []serialTarget {
	avrdude := func(flags ...string) []string {
		return slices.Concat([]string{"avrdude", "-P", portWord, "-U", "flash:w:app.bin:r"}, flags)
	}
	// A pty has no parity. The simulator still counts eleven bits a byte.
	stm32flash := []string{"stm32flash", "-m", "8n1", "-b", "115200", "-w", "app.bin", "-v", "-g", "0", portWord}
	return []serialTarget{
		{"uno", 30 << 10, "m328p", avrdude("-c", "arduino", "-p", "m328p", "-b", "115200", "-D")},
		{"nano-old", 30 << 10, "m328p-old", avrdude("-c", "arduino", "-p", "m328p", "-b", "57600", "-D")},
		{"mega2560", 30 << 10, "m2560", avrdude("-c", "wiring", "-p", "m2560", "-b", "115200", "-D")},
		{"leonardo", 28 << 10, "", avrdude("-c", "avr109", "-p", "m32u4", "-b", "57600")},
		{"stm32f103xb", 64 << 10, "", stm32flash},
		{"stm32g071xb", 64 << 10, "", stm32flash},
		{"stm32f407xg", 64 << 10, "", stm32flash},
	}
}

// serialCost is the time of wire and flash, which is exact, and that on the clock.
type serialCost struct{ modelled, wall time.Duration }

// benchFlashing compares verified flashes over a serial line. The chips take
// their real time, which dwarfs the machine's noise, so each case runs once.
func benchFlashing(b *bench) error {
	rig := filepath.Join(os.Getenv(testenv.SharedVariable), avrrig.Program)
	heading("Verified flash, one run each", "Peer", "fwpkg modelled", "Peer modelled", "Speed-up", "fwpkg wall", "Peer wall", "Speed-up")
	var failures []error // one stalled rig should not cost the other figures
	for _, target := range serialTargets() {
		if !installed(target.peer[0]) || target.rigPart != "" && !installed(rig) {
			continue
		}
		if err := b.flashBothWays(target, rig); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", target.board, err))
		}
	}
	return errors.Join(failures...)
}

func (b *bench) flashBothWays(target serialTarget, rig string) error {
	board, err := boards.Find(target.board)
	if err != nil {
		return err
	}
	image := make([]byte, target.size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(image)
	if err := os.WriteFile(b.path("app.bin"), image, 0o644); err != nil {
		return err
	}
	older := slices.Clone(image)
	older[len(older)/2+100] ^= 1
	ours := []string{b.fwpkg, "flash", fmt.Sprintf("app.bin@0x%X", board.Flash.Start), "--board", board.Name, "--port", portWord}
	for _, start := range []struct {
		title  string
		before []byte
	}{{"blank", nil}, {"one page changed", older}} {
		var costs [2]serialCost
		for i, command := range [][]string{ours, target.peer} {
			var after []byte
			if target.rigPart != "" {
				costs[i], after, err = b.underAVRRig(rig, target.rigPart, start.before, command)
			} else {
				costs[i], after, err = b.onSimulator(board, start.before, command)
			}
			if err != nil {
				return err
			}
			if !bytes.HasPrefix(after, image) {
				return fmt.Errorf("%v did not flash the image", command)
			}
		}
		row(slices.Concat(
			[]string{fmt.Sprintf("%s, %s, %s", board.Name, region.FormatSize(uint64(target.size)), start.title), target.peer[0]},
			sideBySide(costs[0].modelled, costs[1].modelled), sideBySide(costs[0].wall, costs[1].wall))...)
	}
	return nil
}

func sideBySide(ours, theirs time.Duration) []string {
	return []string{figure{wall: ours}.time(), figure{wall: theirs}.time(), fmt.Sprintf("%.2f×", theirs.Seconds()/ours.Seconds())}
}

// output runs a command in the suite's folder, and returns all that it printed.
func (b *bench) output(words []string) (string, error) {
	command := exec.Command(words[0], words[1:]...)
	command.Dir, command.Env = b.folder, append(os.Environ(), testenv.Isolated(b.folder)...)
	output, err := command.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%v: %w\n%s", words, err, output)
	}
	return string(output), err
}

func (b *bench) underAVRRig(rig, part string, before []byte, command []string) (cost serialCost, after []byte, err error) {
	if err := os.WriteFile(b.path("before.bin"), before, 0o644); err != nil {
		return cost, nil, err
	}
	options := []string{rig, "--part", part, "--timeout", "60", "--preload", "before.bin", "--dump", "after.bin", "--"}
	output, err := b.output(append(options, command...))
	if err != nil {
		return cost, nil, fmt.Errorf("%w(the rig runs in real time, and fails either tool on a busy machine)", err)
	}
	report, err := avrrig.Parse(output)
	if err != nil {
		return cost, nil, err
	}
	cost.modelled = time.Duration(report.ModelledSeconds * float64(time.Second))
	cost.wall = time.Duration(report.WallSeconds * float64(time.Second))
	after, err = os.ReadFile(b.path("after.bin"))
	return cost, after, err
}

func (b *bench) onSimulator(board *boards.Board, before []byte, command []string) (cost serialCost, after []byte, err error) {
	chip, err := sim.New(board, sim.Options{Paced: true})
	if err != nil {
		return cost, nil, err
	}
	defer chip.Close()
	if len(before) > 0 {
		if err := chip.Poke(region.Flash, uint64(board.Flash.Start), before); err != nil {
			return cost, nil, err
		}
	}
	terminal, err := chip.Serve()
	if err != nil {
		return cost, nil, err
	}
	command = slices.Clone(command)
	command[slices.Index(command, portWord)] = terminal.Path()
	started := time.Now()
	_, err = b.output(command)
	cost.wall = time.Since(started)
	stats := chip.Stats()
	cost.modelled = stats.Wire + stats.Busy
	return cost, chip.Peek(region.Flash, board.Flash.Range()), errors.Join(err, terminal.Close())
}
