package esp

import (
	"bytes"
	"encoding/binary"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/region"
)

// Reply is for the tests outside this package.
type Reply struct {
	Command espspec.Command
	Value   uint32
	Body    []byte
	Err     error
}

// Replies picks them out of all that a chip has sent.
func Replies(wire []byte) (replies []Reply) {
	for inner := range bytes.SplitSeq(wire, []byte{espspec.Delimiter}) {
		if r, isReply := parseReply(inner); isReply {
			replies = append(replies, Reply{r.command, r.value, r.body, r.err})
		}
	}
	return replies
}

// Remake returns the driver's own frame for what a packet asks of the flash.
func Remake(part espspec.Part, packet []byte) (frame []byte, isMade bool) {
	data := packet[espspec.HeaderSize:]
	word := func(index int) uint64 { return uint64(binary.LittleEndian.Uint32(data[4*index:])) }
	switch command := espspec.Command(packet[1]); command {
	case espspec.Read:
		return readRequest(region.Span(word(0), word(1))).frame(), true
	case espspec.MD5:
		return hashRequest(region.Span(word(0), word(1))).frame(), true
	case espspec.Begin, espspec.BeginZlib:
		return beginRequest(part, command, region.Span(word(3), word(0)), int(word(1)), int(word(2))).frame(), true
	case espspec.Data, espspec.DataZlib:
		return blockRequest(command, int(word(1)), data[16:]).frame(), true
	}
	return nil, false
}
