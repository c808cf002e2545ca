package probesim

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/fwpkg/fwpkg/flash/internal/probe/rsp"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	image "github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// wireRate stands for a probe that moves 200 KB in a second.
const wireRate = 2_000_000

type server struct {
	*simchip.UART
	habits
	session
	running bool
	// elf is all that was ever sent for the flash.
	elf                      image.Image
	requests, replies, reads int
}

// session is what a server forgets with its client.
type session struct {
	decoder           rsp.Decoder
	noAck             bool
	lastReply         []byte
	scanned, attached bool
	// erased and waiting are the batch that has not been ended yet.
	erased  []region.Range
	waiting image.Image
	cache   image.Image
}

func (s *server) Restart() {
	s.session = session{decoder: rsp.Decoder{Limit: s.packetSize}, attached: !s.needsAttach}
	s.Mode.Baud, s.running = wireRate, false
}

func (s *server) Open() error {
	s.Restart()
	return nil
}

func (s *server) Lines(_, _ bool) {}

func (s *server) Receive(b byte) {
	event := s.decoder.Feed(b)
	if event == rsp.Packet {
		if s.requests++; s.FaultAt(faultNak, s.requests) {
			event = rsp.Damaged
		}
	}
	switch event {
	case rsp.Nak:
		s.Send(s.lastReply...)
	case rsp.Damaged:
		s.Send('-')
	case rsp.TooLong:
		s.Violation("sent a packet of more than %d bytes", s.packetSize)
	case rsp.Packet:
		if s.Stats.Commands++; !s.noAck {
			s.Send('+')
		}
		if reply, answered := s.handle(string(s.decoder.Body)); answered && s.Link == simchip.LinkUp {
			s.reply(reply)
		}
	}
}

func (s *server) reply(body string) {
	if s.compresses {
		body = strings.ReplaceAll(body, "ffffffff", "f*!fff")
	}
	s.lastReply = rsp.Frame([]byte(body))
	if s.replies++; s.FaultAt(faultDamaged, s.replies) {
		s.Send(append([]byte("$?"), s.lastReply[1:]...)...)
		return
	}
	s.Send(s.lastReply...)
}

// coreRegisters is the size of a Cortex-M's answer to "g", by which gdb knows the architecture.
const coreRegisters = 17 * 4

func (s *server) handle(request string) (reply string, answered bool) {
	name, arguments := request, ""
	if end := strings.IndexAny(request, ":,;"); end >= 0 && strings.ContainsRune("qQv", rune(request[0])) {
		name, arguments = request[:end], request[end+1:]
	} else if request != "" && !strings.ContainsRune("qQv", rune(request[0])) {
		name, arguments = request[:1], request[1:]
	}
	switch name {
	case "qSupported":
		return fmt.Sprintf("PacketSize=%x%s", s.packetSize, s.features), true
	case "QStartNoAckMode":
		s.noAck = true
		return "OK", true
	case "!", "H", "P", "G", "D", "vKill", "QNonStop":
		return "OK", true
	case "?":
		return "S05", true
	case "g":
		return strings.Repeat("00", coreRegisters), true
	case "vAttach":
		if s.attached = s.scanned; !s.attached {
			return "E01", true
		}
		return "T05", true
	case "R", "k":
		s.reset(name == "k")
		s.attached = s.attached && name == "R"
		return "", false
	case "qRcmd":
		command, _ := hex.DecodeString(arguments) // what cannot be read is no command
		return s.monitor(string(command)), true
	}
	return s.handleMemory(name, arguments), true
}

func (s *server) handleMemory(name, arguments string) string {
	where, escaped, _ := strings.Cut(arguments, ":")
	data, _ := rsp.Unescape([]byte(escaped)) // half an escape gives no data
	switch name {
	case "qXfer":
		if window, isMap := strings.CutPrefix(arguments, "memory-map:read::"); isMap {
			return s.sendMap(parseSpan(window))
		}
	case "m":
		return s.read(parseSpan(where))
	case "qCRC":
		return s.crc(parseSpan(where))
	case "X":
		return s.plainWrite(parseSpan(where).Start, data)
	case "vFlashErase":
		return s.flashCommand(func() bool { return s.erase(parseSpan(where)) })
	case "vFlashWrite":
		return s.flashCommand(func() bool { return s.write(parseSpan(where).Start, data) })
	case "vFlashDone":
		return s.flashCommand(s.done)
	}
	return ""
}

// parseSpan reads "ADDRESS,LENGTH". What is missing is zero.
func parseSpan(text string) region.Range {
	var address, length uint32
	_, _ = fmt.Sscanf(text, "%x,%x", &address, &length)
	return region.Span(uint64(address), uint64(length))
}

func asText(text string) string { return hex.EncodeToString([]byte(text)) }

func (s *server) monitor(command string) string {
	name, arguments, _ := strings.Cut(command, " ")
	does, known := s.commands[command]
	if !known && s.commands[name] == listWords {
		does, known = listWords, true
	}
	switch {
	case command == "version" && s.version != "":
		return asText(s.version)
	case !known && s.unknown != "":
		return asText(s.unknown)
	case !known:
		return s.unknownReply
	}
	text, worked := s.carryOut(does, arguments)
	switch {
	case !worked && s.failureText != "":
		return asText(s.failureText)
	case !worked:
		return "E01"
	case text != "":
		return asText(text)
	}
	s.Send(rsp.Frame([]byte("O" + asText("done\n")))...)
	return "OK"
}

func (s *server) carryOut(does effect, arguments string) (text string, worked bool) {
	if s.HasFault(faultNoChip) || s.gone() {
		return "", false
	}
	switch does {
	case resetAndHalt, resetAndRun:
		s.reset(does == resetAndRun)
	case resume:
		s.running = true
	case scanForChip:
		s.scanned = true
	case dropTarget:
		s.scanned, s.attached = false, false
	case listWords:
		return s.list(arguments)
	case listBanks:
		return "{name chip.flash driver stm32f1x base 0}\n", true
	case removeProtection:
		s.eraseSectors(region.Set{s.Flash.Range})
		s.SetProtected(false)
	}
	return "", true
}

func (s *server) reset(run bool) {
	if s.programs == atReset {
		s.done()
	}
	s.running, s.cache = run, image.Image{}
}
