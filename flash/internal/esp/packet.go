package esp

import (
	"encoding/binary"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/region"
)

// request is one command. Only a data block has a payload.
type request struct {
	command espspec.Command
	words   []uint32
	payload []byte
}

func (r request) frame() []byte {
	packet := make([]byte, espspec.HeaderSize)
	packet[0], packet[1] = espspec.Request, byte(r.command)
	binary.LittleEndian.PutUint16(packet[2:], uint16(4*len(r.words)+len(r.payload)))
	if r.payload != nil {
		packet[4] = espspec.Checksum(r.payload)
	}
	for _, word := range r.words {
		packet = binary.LittleEndian.AppendUint32(packet, word)
	}
	return espspec.Frame(append(packet, r.payload...))
}

func readRequest(r region.Range) request {
	return request{command: espspec.Read, words: []uint32{uint32(r.Start), uint32(r.Len())}}
}

func hashRequest(r region.Range) request {
	return request{command: espspec.MD5, words: []uint32{uint32(r.Start), uint32(r.Len()), 0, 0}}
}

func beginRequest(part espspec.Part, command espspec.Command, erased region.Range, blocks, blockSize int) request {
	words := []uint32{uint32(erased.Len()), uint32(blocks), uint32(blockSize), uint32(erased.Start)}
	if !part.IsFirst() {
		words = append(words, 0) // not encrypted
	}
	return request{command: command, words: words}
}

func blockRequest(command espspec.Command, sequence int, block []byte) request {
	return request{command, []uint32{uint32(len(block)), uint32(sequence), 0, 0}, block}
}

// reply is the ROM's answer. If err is set, all but the command is left over from earlier ones.
type reply struct {
	command espspec.Command
	value   uint32
	body    []byte
	err     error
}

// parseReply takes the bytes between two delimiters, which may as well be a log or noise.
func parseReply(inner []byte) (r reply, isReply bool) {
	packet, sound := espspec.Unframe(inner)
	if !sound || len(packet) < espspec.HeaderSize || packet[0] != espspec.Reply {
		return reply{}, false
	}
	data := packet[espspec.HeaderSize:]
	r = reply{command: espspec.Command(packet[1]), value: binary.LittleEndian.Uint32(packet[4:])}
	switch size := int(binary.LittleEndian.Uint16(packet[2:])); {
	case size != len(data):
		return reply{}, false
	case size == 2 && r.command == espspec.Sync:
		r.err = errNotROM
	case size < espspec.StatusSize:
		return reply{}, false
	case data[size-espspec.StatusSize] != 0:
		r.err = espspec.Refusal(data[size-espspec.StatusSize+1])
	default:
		r.body = data[:size-espspec.StatusSize]
	}
	return r, true
}
