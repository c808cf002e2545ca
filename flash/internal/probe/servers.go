package probe

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// server is what one kind of GDB server needs beyond the protocol, which has no
// packet for a reset.
type server struct {
	name string
	// is tells it by its features, and by its answer to the monitor command "version".
	is func(f features, version string) bool
	// attach finds the chip. halt resets and holds it, which also empties the
	// server's caches. start resets it and lets it run.
	attach, halt, start []action
	// watches says that the core's state can be read while it runs, without stopping it.
	watches bool
	// erasesApart says that an erase happens at once, and that a write needs none before it.
	erasesApart bool
	// plainWrites says that the server has no memory map and no flash packets, but
	// takes ordinary writes to flash and programs them at the next reset.
	plainWrites bool
	// caches says that it may answer a read from an earlier one, even from one that failed.
	caches bool
	// dumps says that its ordinary reads may come from an ELF file rather than the chip.
	dumps bool
	// unlocker, if set, finds out how this chip's read protection is removed.
	unlocker func(context.Context, *link) []action
}

type action func(context.Context, *link) error

func says(text string) func(features, string) bool {
	return func(_ features, version string) bool { return strings.Contains(version, text) }
}

// stUtilPacket is all that tells st-util, which has no answer to "version".
const stUtilPacket = 0x3FFF

// servers are tried in order, and the last fits any.
var servers = []server{
	{
		name: "OpenOCD", is: says("Open On-Chip Debugger"),
		// A server that has seen another chip, or this one protected, remembers that one's size.
		attach: []action{optional(monitor("flash probe 0"))},
		// Unlike "reset halt", this also runs the script's set-up, such as mapping an LPC's flash over its ROM.
		halt: []action{monitor("reset init")}, start: []action{monitor("reset run")},
		watches: true, erasesApart: true, unlocker: openOCDUnlocker,
	},
	{
		name: "Black Magic Probe", is: says("Black Magic"),
		attach: []action{scan},
		// Its monitor command "reset" would drop the target.
		halt: []action{unanswered("R00")}, start: []action{unanswered("k")},
	},
	{
		name: "pyOCD", is: func(f features, _ string) bool { return f.nonStop },
		halt: []action{wordy("reset halt")}, start: []action{wordy("reset")}, watches: true, dumps: true,
	},
	{
		name: "probe-rs", is: says("reset halt - reset target"),
		halt: []action{wordy("reset halt")}, start: []action{wordy("reset")}, watches: true,
	},
	{
		name: "st-util", is: func(f features, version string) bool { return f.packetSize == stUtilPacket && version == "" },
		halt: []action{monitor("reset")}, start: []action{monitor("reset"), monitor("resume")}, watches: true,
	},
	{
		name: "J-Link", is: func(f features, _ string) bool { return !f.memoryMap },
		attach: []action{optional(monitor("exec SetAllowFlashCache = 0"))},
		halt:   []action{wordy("reset")}, start: []action{wordy("reset"), wordy("go")}, plainWrites: true, caches: true,
	},
	{
		name: "an unknown GDB server", is: func(features, string) bool { return true },
		halt: []action{wordy("reset halt")}, start: []action{wordy("reset")}, watches: true, caches: true,
	},
}

// recognise returns the kind of server, and its name with the version if it gives one.
func recognise(ctx context.Context, l *link) (server, string, error) {
	version, err := l.monitor(ctx, "version")
	if err != nil && !errors.Is(err, errRefused) {
		return server{}, "", err
	}
	found := 0
	for !servers[found].is(l.features, version) {
		found++
	}
	name := servers[found].name
	if number := regexp.MustCompile(`(?:Debugger|Probe).*? v?(\d+\.\d+[\w.+-]{0,40})`).FindStringSubmatch(version); number != nil {
		name += " " + number[1]
	}
	return servers[found], name, nil
}

func (l *link) perform(ctx context.Context, actions ...action) error {
	for _, act := range actions {
		if err := act(ctx, l); err != nil {
			return err
		}
	}
	return nil
}

func monitor(command string) action {
	return func(ctx context.Context, l *link) error {
		_, err := l.monitor(ctx, command)
		return err
	}
}

// wordy is monitor for a server that reports a failure only in words.
func wordy(command string) action {
	return func(ctx context.Context, l *link) error {
		text, err := l.monitor(ctx, command)
		if complaint := regexp.MustCompile(`(?im)^(error|.*\bfailed).*`).FindString(text); err == nil && complaint != "" {
			return fmt.Errorf("%q: %w", command, reply{console: complaint}.refusal())
		}
		return err
	}
}

func optional(act action) action {
	return func(ctx context.Context, l *link) error {
		if err := act(ctx, l); !errors.Is(err, errRefused) {
			return err
		}
		return nil
	}
}

// unanswered follows a packet that gets no reply with one that does, to see it done.
func unanswered(packet string) action {
	return func(ctx context.Context, l *link) error {
		err := l.tell(ctx, packet)
		if err == nil {
			_, err = l.ask(ctx, "qC", replyTimeout)
		}
		return err
	}
}

// scan attaches a Black Magic Probe to the first chip on its SWD lines.
func scan(ctx context.Context, l *link) error {
	err := l.perform(ctx, wordy("swd_scan"))
	if errors.Is(err, errRefused) && l.perform(ctx, wordy("swdp_scan")) == nil { // as older firmware calls it
		err = nil
	}
	if err != nil {
		return err
	}
	answer, err := l.ask(ctx, "vAttach;1", replyTimeout)
	if err == nil && answer.failed() {
		return answer.refusal()
	}
	return err
}

// openOCDUnlocker takes the flash driver's name from the server, so that no text
// from a board's file ever becomes a command.
func openOCDUnlocker(ctx context.Context, l *link) []action {
	banks, _ := l.monitor(ctx, "flash list") // without the list there is no way
	driver := regexp.MustCompile(`\b(?:driver|name) (stm32(?:f1x|f2x|h7x|l4x|lx))\s`).FindStringSubmatch(banks)
	if driver == nil {
		return nil
	}
	actions := []action{monitor(driver[1] + " unlock 0")}
	// Some chips load their options only when told to, and lose the connection over it.
	if reload := map[string]string{"stm32f1x": "stm32f1x options_load 0", "stm32l4x": "stm32l4x option_load 0"}[driver[1]]; reload != "" {
		actions = append(actions, optional(monitor(reload)))
	}
	return actions
}
