package probe

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/region"
)

// reply is the packet that answers a request, and what the server printed before it.
type reply struct{ body, console string }

// failed reports an error number or message, or the empty answer to what a server lacks.
func (r reply) failed() bool {
	return r.body == "" || len(r.body) == len("E00") && r.body[0] == 'E' || strings.HasPrefix(r.body, "E.")
}

func (r reply) refusal() error {
	detail := lastLine(r.console)
	if detail == "" {
		detail = lastLine(r.body)
	}
	if detail == "" {
		return errRefused
	}
	return fmt.Errorf("%w (%s)", errRefused, detail)
}

// longestQuote is how much of a server's text goes into a message.
const longestQuote = 160

func lastLine(text string) string {
	text = strings.TrimSpace(text)
	return fmt.Sprintf("%.*s", longestQuote, strings.TrimSpace(text[strings.LastIndexByte(text, '\n')+1:]))
}

func garbled(body string) error { return fmt.Errorf("%w: %.40q", errGarbled, body) }

// parseOutput reads a packet of console output. "OK" is none, as K is no digit.
func parseOutput(body string) (text string, isOutput bool) {
	digits, isOutput := strings.CutPrefix(body, "O")
	if !isOutput {
		return "", false
	}
	decoded, err := hex.DecodeString(digits)
	return string(decoded), err == nil
}

// The packet size is held between these, whatever a server claims.
const (
	smallestPacket = 128
	largestPacket  = 16 << 10
)

// features is the answer to qSupported.
type features struct {
	packetSize                int
	noAck, memoryMap, nonStop bool
}

func parseFeatures(body string) (f features, found bool) {
	for feature := range strings.SplitSeq(body, ";") {
		switch name, value, _ := strings.Cut(feature, "="); name {
		case "PacketSize":
			size, err := strconv.ParseUint(value, 16, 64)
			f.packetSize, found = int(min(size, largestPacket)), err == nil && size >= smallestPacket
		case "QStartNoAckMode+":
			f.noAck = true
		case "qXfer:memory-map:read+":
			f.memoryMap = true
		case "QNonStop+":
			f.nonStop = true
		}
	}
	return f, found
}

// parseCRC reads the answer to qCRC, which may lack its leading zeros.
func parseCRC(body string) (digest []byte, isCRC bool) {
	digits, isCRC := strings.CutPrefix(body, "C")
	crc, err := strconv.ParseUint(digits, 16, 32)
	return binary.BigEndian.AppendUint32(nil, uint32(crc)), isCRC && err == nil
}

// parseDump reads pyOCD's listing of the words of r, whose lines are like
// "08000000:  20005000 08000009    | .P.....|".
func parseDump(text string, r region.Range) (data []byte, whole bool) {
	for line := range strings.Lines(strings.TrimSpace(text)) {
		line, _, _ = strings.Cut(line, "|")
		label, words, _ := strings.Cut(line, ":")
		if address, err := strconv.ParseUint(label, 16, 32); err != nil || address != r.Start+uint64(len(data)) {
			return nil, false
		}
		for digits := range strings.FieldsSeq(words) {
			word, err := strconv.ParseUint(digits, 16, 32)
			if err != nil || len(digits) != 2*wordSize {
				return nil, false
			}
			data = binary.LittleEndian.AppendUint32(data, uint32(word))
		}
	}
	return data, uint64(len(data)) == r.Len()
}
