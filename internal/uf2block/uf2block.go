// Package uf2block is one block of a UF2 file, for those who read and write such
// files and those who copy them to a drive.
package uf2block

import (
	"encoding/binary"
	"errors"
)

const (
	// Signature begins each block.
	Signature    = "UF2\nWQ]\x9E"
	endSignature = "\x30\x6F\xB1\x0A"
	// Size is that of a whole block.
	Size = 512
	// Page is the payload that every bootloader accepts.
	Page = 256
	// Room is the largest payload.
	Room = dataEnd - dataStart

	dataStart = 32
	dataEnd   = Size - len(endSignature)
)

// Bits of Header.Flags.
const (
	NotMainFlash  = 0x0001
	FileContainer = 0x1000
	HasFamily     = 0x2000
)

// Header follows a block's signature. Size is that of the payload.
type Header struct {
	Flags, Address, Size, Number, Total, Family uint32
}

func (h *Header) words() [6]*uint32 {
	return [...]*uint32{&h.Flags, &h.Address, &h.Size, &h.Number, &h.Total, &h.Family}
}

var errNoSignature = errors.New("the UF2 signature is missing")

// Parse reads a block's header, and does not judge its figures.
func Parse(block []byte) (header Header, err error) {
	if len(block) != Size || string(block[:len(Signature)]) != Signature || string(block[dataEnd:]) != endSignature {
		return header, errNoSignature
	}
	for i, word := range header.words() {
		*word = binary.LittleEndian.Uint32(block[len(Signature)+4*i:])
	}
	if header.Flags&HasFamily == 0 {
		header.Family = 0 // the field is a file size then
	}
	return header, nil
}

// Payload is the block's data, whose size has to be within Room.
func (h Header) Payload(block []byte) []byte { return block[dataStart:][:h.Size] }

// Put writes all of a block but its payload, and returns the place for that.
func (h Header) Put(block []byte) []byte {
	copy(block, Signature)
	copy(block[dataEnd:], endSignature)
	for i, word := range h.words() {
		binary.LittleEndian.PutUint32(block[len(Signature)+4*i:], *word)
	}
	return h.Payload(block)
}
