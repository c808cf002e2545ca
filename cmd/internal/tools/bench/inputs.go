package main

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
)

const (
	flashStart = 0x08000000
	recordSize = 16
)

// layout is the shape of an Intel HEX input.
type layout struct {
	records int
	// stride is the distance between records; more than recordSize leaves gaps.
	stride int
	order  order
}

type order string

const (
	ascending order = "in order"
	reversed  order = "reversed"
	shuffled  order = "shuffled"
)

func contiguous(size int, order order) layout { return layout{size / recordSize, recordSize, order} }

func (l layout) size() uint64 { return uint64(l.records) * recordSize }

// write makes the file, with noise for data. It does not use the hex package,
// whose writer knows only one order.
func (l layout) write(path string) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	random := rand.New(rand.NewPCG(1, 2))
	addresses := make([]uint32, l.records)
	for i := range addresses {
		addresses[i] = uint32(flashStart + i*l.stride)
	}
	switch l.order {
	case reversed:
		slices.Reverse(addresses)
	case shuffled:
		random.Shuffle(len(addresses), func(i, j int) { addresses[i], addresses[j] = addresses[j], addresses[i] })
	}
	out := bufio.NewWriter(file)
	bank, data := uint32(0), make([]byte, recordSize)
	for _, address := range addresses {
		if address>>16 != bank {
			bank = address >> 16
			writeRecord(out, 4, 0, []byte{byte(bank >> 8), byte(bank)})
		}
		binary.LittleEndian.PutUint64(data, random.Uint64())
		binary.LittleEndian.PutUint64(data[8:], random.Uint64())
		writeRecord(out, 0, uint16(address), data)
	}
	writeRecord(out, 1, 0, nil)
	return errors.Join(out.Flush(), file.Sync(), file.Close())
}

func writeRecord(out *bufio.Writer, kind byte, offset uint16, data []byte) {
	sum := byte(len(data)) + byte(offset>>8) + byte(offset) + kind
	for _, b := range data {
		sum += b
	}
	_, _ = fmt.Fprintf(out, ":%02X%04X%02X%X%02X\n", len(data), offset, kind, data, -sum) // Flush reports the error
}
