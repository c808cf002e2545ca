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
	// EntrySize is what one partition takes in it.
	EntrySize = 32
	// EntryOffsetAt is where an entry has its partition's offset.
	EntryOffsetAt = 4
	// EntrySizeAt is where it has the partition's size.
	EntrySizeAt = 8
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

// otaData is a subtype of Data.
const otaData = 0

var dataKinds = map[byte]string{
	otaData: "ota", 1: "phy", 2: "nvs", 3: "coredump", 4: "nvs_keys", 5: "efuse", 6: "undefined",
	0x80: "esphttpd", 0x81: "fat", 0x82: "spiffs", 0x83: "littlefs",
}

// Kind gives the type and the subtype as a partitions.csv has them, such as "data/nvs".
func (p Partition) Kind() string {
	const firstSlot, test = 0x10, 0x20
	switch {
	case p.Type == Data && dataKinds[p.Subtype] != "":
		return "data/" + dataKinds[p.Subtype]
	case p.Type == App && p.Subtype == 0:
		return "app/factory"
	case p.Type == App && p.Subtype == test:
		return "app/test"
	case p.Type == App && firstSlot <= p.Subtype && p.Subtype < test:
		return fmt.Sprintf("app/ota_%d", p.Subtype-firstSlot)
	default:
		return fmt.Sprintf("0x%02X/0x%02X", byte(p.Type), p.Subtype)
	}
}

// ChoosesSlot reports whether it is where the bootloader notes which application to start.
func (p Partition) ChoosesSlot() bool { return p.Type == Data && p.Subtype == otaData }

// HoldsDeviceData reports whether it is for what a device stores itself: settings, keys, calibration or files.
func (p Partition) HoldsDeviceData() bool {
	const firstCustom = 0x40
	return p.Type == Data && !p.ChoosesSlot() || p.Type >= firstCustom
}

// ErrNoTable says that data does not begin like a partition table.
var ErrNoTable = errors.New("there is no partition table")

// BeginsTable reports whether data begins with an entry of a partition table.
func BeginsTable(data []byte) bool {
	return len(data) >= EntrySize && data[0] == 0xAA && data[1] == 0x50
}

// ParsePartitions reads the table that data begins with. Any error but
// ErrNoTable means a damaged one.
func ParsePartitions(data []byte) ([]Partition, error) {
	if !BeginsTable(data) {
		return nil, ErrNoTable
	}
	var partitions []Partition
	for at := 0; at < min(len(data), TableSize); at += EntrySize {
		entry := data[at:min(at+EntrySize, len(data))]
		switch {
		case bytes.HasPrefix(entry, []byte{0xFF, 0xFF}):
			return partitions, nil
		case len(entry) < EntrySize:
			return nil, fmt.Errorf("the partition table is cut short in its entry %d", at/EntrySize+1)
		case BeginsTable(entry):
			partitions = append(partitions, Partition{
				Label: untilNUL(entry[12:28]), Type: PartitionType(entry[2]), Subtype: entry[3], Flags: binary.LittleEndian.Uint32(entry[28:]),
				Offset: uint64(binary.LittleEndian.Uint32(entry[EntryOffsetAt:])), Size: uint64(binary.LittleEndian.Uint32(entry[EntrySizeAt:])),
			})
		case !bytes.HasPrefix(entry, digestEntry):
			return nil, fmt.Errorf("entry %d of the partition table begins with % X, and is no partition", at/EntrySize+1, entry[:2])
		case md5.Sum(data[:at]) != [md5.Size]byte(entry[EntrySize-md5.Size:]):
			return nil, errors.New("the partition table does not match its own MD5")
		}
	}
	return partitions, nil
}

// digestEntry begins the entry that ends with the MD5 of those before it.
var digestEntry = []byte{0xEB, 0xEB}

// MeasureTable counts the bytes of the partitions' entries that data begins
// with, and says whether an entry with their MD5 follows.
func MeasureTable(data []byte) (size int, hasDigest bool) {
	for size < TableSize && BeginsTable(data[size:]) {
		size += EntrySize
	}
	return size, size < TableSize && len(data)-size >= EntrySize && bytes.HasPrefix(data[size:], digestEntry)
}
