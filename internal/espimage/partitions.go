package espimage

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	// TableOffset is the usual place of the partition table. A large bootloader
	// pushes it to a later sector.
	TableOffset = 0x8000
	// TableSize is the most that a partition table takes.
	TableSize = 0xC00

	entrySize = 32
)

// PartitionType tells programs from data. Values from 0x40 on are the user's.
type PartitionType byte

// The usual types of partition.
const (
	App  PartitionType = 0
	Data PartitionType = 1
)

// Partition is one entry of a partition table.
type Partition struct {
	// Label is as the table has it, and may hold any bytes.
	Label        string
	Type         PartitionType
	Subtype      byte
	Offset, Size uint64
	Flags        uint32
}

// ErrNoTable says that data does not begin like a partition table.
var ErrNoTable = errors.New("there is no partition table")

// BeginsTable reports whether data begins with an entry of a partition table.
func BeginsTable(data []byte) bool {
	return len(data) >= entrySize && data[0] == 0xAA && data[1] == 0x50
}

// ParsePartitions reads the table that data begins with. Any error but
// ErrNoTable means a damaged one.
func ParsePartitions(data []byte) ([]Partition, error) {
	if !BeginsTable(data) {
		return nil, ErrNoTable
	}
	var partitions []Partition
	for at := 0; at < min(len(data), TableSize); at += entrySize {
		entry := data[at:min(at+entrySize, len(data))]
		switch {
		case bytes.HasPrefix(entry, []byte{0xFF, 0xFF}):
			return partitions, nil
		case len(entry) < entrySize:
			return nil, fmt.Errorf("the partition table is cut short in its entry %d", at/entrySize+1)
		case BeginsTable(entry):
			label, _, _ := bytes.Cut(entry[12:28], []byte{0})
			partitions = append(partitions, Partition{
				Label: string(label), Type: PartitionType(entry[2]), Subtype: entry[3], Flags: binary.LittleEndian.Uint32(entry[28:]),
				Offset: uint64(binary.LittleEndian.Uint32(entry[4:])), Size: uint64(binary.LittleEndian.Uint32(entry[8:])),
			})
		case entry[0] != 0xEB || entry[1] != 0xEB:
			return nil, fmt.Errorf("entry %d of the partition table begins with % X, and is no partition", at/entrySize+1, entry[:2])
		case md5.Sum(data[:at]) != [md5.Size]byte(entry[entrySize-md5.Size:]):
			return nil, errors.New("the partition table does not match its own MD5")
		}
	}
	return partitions, nil
}
