package avr_test

import (
	"bufio"
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/region"
)

// probe is a request that the driver would never send, with the length of its reply.
type probe struct {
	request []byte
	reply   int
}

func v1(reply int, parts ...string) probe {
	return probe{[]byte(strings.Join(parts, "") + " "), reply + 2}
}

func v2(reply int, parts ...string) probe {
	body := strings.Join(parts, "")
	frame := append([]byte{0x1B, 1, byte(len(body) >> 8), byte(len(body)), 0x0E}, body...)
	var sum byte
	for _, b := range frame {
		sum ^= b
	}
	return probe{append(frame, sum), reply + 8}
}

func quirks(board string) []probe {
	page, padding := string(noise(1, 128)), strings.Repeat("\x00", 7)
	if board == "mega2560" {
		return []probe{
			v2(9, "\x01"), v2(1, "\x03\x92"), v2(0, "\x7F"),
			// Writing page 4 erases page 0, and the next write erases page 1.
			v2(0, "\x06\x00\x00\x02\x00"), v2(0, "\x13\x01\x00", padding, page, page), v2(0, "\x13\x00\x80", padding, page),
			// Chip erase fails, and sends the erasing back to page 0.
			v2(0, "\x12"), v2(0, "\x06\x00\x00\x00\x00"), v2(0, "\x13\x00\x80", padding, page), v2(5, "\x14\x00\x04\x00"),
			// The same EEPROM address means one place to a write, and another to a read.
			v2(0, "\x06\x00\x00\x00\x10"), v2(0, "\x15\x00\x03", padding, "abc"), v2(0, "\x15\x00\x01", padding, "d"),
			v2(0, "\x06\x00\x00\x00\x10"), v2(5, "\x16\x00\x04\x00"), v2(5, "\x16\x00\x04\x00"),
		}
	}
	probes := []probe{
		v1(0, "0"), v1(1, "A\x81"), v1(1, "A\x82"), v1(3, "u"),
		// Chip erase does nothing.
		v1(1, "V\xAC\x80\x00\x00"),
		// A short page is filled up, by Optiboot with the page before.
		v1(0, "U\x80\x00"), v1(0, "d\x00\x80F", page), v1(0, "U\x00\x01"), v1(0, "d\x00\x04F", "abcd"),
		// A second read goes on from the first, by ATmegaBOOT with the address doubled.
		v1(0, "U\x10\x00"), v1(4, "t\x00\x04F"), v1(4, "t\x00\x04F"),
		// Optiboot takes the EEPROM for flash.
		v1(0, "U\xC0\x00"), v1(0, "d\x00\x08E", "settings"), v1(0, "U\xC0\x00"), v1(8, "t\x00\x08E"),
	}
	if board == "mega1280" { // a read wraps round at 64 KiB
		probes = append(probes, v1(0, "U\xFE\x7F"), v1(8, "t\x00\x08F"))
	}
	return probes
}

func converse(ctx context.Context, port serial.Port, probes []probe) (replies []byte, err error) {
	defer port.Close()
	for _, p := range probes {
		reply := make([]byte, p.reply)
		if err = port.Write(ctx, p.request); err == nil {
			_, err = port.Read(ctx, reply, 2*time.Second)
		}
		if err != nil {
			return nil, err
		}
		replies = append(replies, reply...)
	}
	return replies, nil
}

// converse talks to the real bootloader from this process, while the rig's own
// command only waits. A loaded machine can miss the loader's second, so a
// conversation that breaks off is held again with a new chip.
func (r *rig) converse(mode serial.Mode, probes []probe) (replies []byte) {
	r.t.Helper()
	var failure error
	for range rigAttempts {
		command := r.command("--", "sh", "-c", "echo {port}; cat")
		hold, err := command.StdinPipe()
		check(r.t, err)
		stdout, err := command.StdoutPipe()
		check(r.t, err)
		check(r.t, command.Start())
		name, err := bufio.NewReader(stdout).ReadString('\n')
		check(r.t, err)
		port, err := serial.Open(strings.TrimSpace(name), mode)
		check(r.t, err)
		replies, failure = converse(r.t.Context(), port, probes)
		check(r.t, hold.Close())
		if check(r.t, command.Wait()); failure == nil {
			break
		}
	}
	check(r.t, failure)
	return replies
}

func TestSimulatorsHaveTheQuirksOfTheRealBootloaders(t *testing.T) {
	for board := range rigParts {
		t.Run(board, func(t *testing.T) {
			f := newFixture(t, board, "no-modem-lines")
			const smallestEEPROM = 512
			check(t, f.Poke(region.EEPROM, 0, noise(98, 1024)[:smallestEEPROM]))
			r, mode := newRig(t, board, f.old), serial.Mode{Baud: f.board.Baud}
			want := r.converse(mode, quirks(board))

			port, err := f.Host().OpenSerial(mode)
			check(t, err)
			got, err := converse(t.Context(), port, quirks(board))
			check(t, err)
			wantBytes(t, "the simulator's side of the conversation", got, want)
			f.wantMemory(region.Flash, 0, r.read("flash.bin")[:len(f.old)])
			f.wantMemory(region.EEPROM, 0, r.read("eeprom.bin")[:smallestEEPROM])
			if slices.Equal(f.old, r.read("flash.bin")[:len(f.old)]) {
				t.Error("the probes changed nothing")
			}
		})
	}
}

func TestCaterinaSimulatorDropsABatchedCommand(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "leonardo", "no-modem-lines")
	port, err := f.Host().OpenSerial(serial.Mode{Baud: f.board.Baud})
	check(t, err)
	check(t, port.Write(t.Context(), []byte("Ss")))
	reply := make([]byte, 10)
	if count, _ := port.Read(t.Context(), reply, time.Second); string(reply[:count]) != "CATERIN" || len(f.Stats().Violations) != 1 {
		t.Errorf("got %q and the violations %q", reply[:count], f.Stats().Violations)
	}
}

// wildTransfers are a write and a read of any length, at any address, in either memory.
func wildTransfers(board string, random []byte) []probe {
	address, length := string(random[:2]), string([]byte{random[2] % 2, random[3]})
	data, eeprom := string(noise(random[4], int(length[0])<<8|int(length[1]))), random[5]%2
	letter := string("FE"[eeprom])
	switch board {
	case "mega2560":
		return []probe{
			v2(0, "\x06", string(random[6:8]), address),
			v2(0, string([]byte{0x13 + 2*eeprom}), length, "padding", data), v2(0, string([]byte{0x14 + 2*eeprom}), length),
		}
	case "leonardo":
		return []probe{{request: []byte("A" + address)}, {request: []byte("B" + length + letter + data)}, {request: []byte("g" + length + letter)}}
	default:
		return []probe{v1(0, "U", address), v1(0, "d", length, letter, data), v1(0, "t", length, letter)}
	}
}

// Any program can talk to a simulator on a pty.
func TestSimulatorsGuardTheBootloaderFromWildTransfers(t *testing.T) {
	eachBoard(t, oneOfEach, func(t *testing.T, name string) {
		f := newFixture(t, name, "no-modem-lines")
		for random := range slices.Chunk(noise(1, 4000), 8) {
			port, err := f.Host().OpenSerial(serial.Mode{Baud: f.board.Baud})
			check(t, err)
			for _, p := range wildTransfers(name, random) {
				check(t, port.Write(t.Context(), p.request))
				_, _ = port.Read(t.Context(), make([]byte, 600), 500*time.Millisecond) // silence is allowed
			}
			check(t, port.Close())
		}
		bootloader := f.board.Bootloader.Range()
		if f.wantMemory(region.Flash, bootloader.Start, blank(int(bootloader.Len()))); f.Stats().BytesWritten == 0 {
			t.Error("no write got through")
		}
	})
}
