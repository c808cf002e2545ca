package usb

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"iter"
	"strings"
	"unicode/utf16"
)

// Standard requests.
const (
	GetStatus     = 0
	GetDescriptor = 6
)

// Descriptor types.
const (
	TypeDevice        = 1
	TypeConfiguration = 2
	TypeString        = 3
	TypeInterface     = 4
	typeEndpoint      = 5
)

const (
	deviceLength        = 18
	configurationLength = 9
	interfaceLength     = 9
	endpointLength      = 7
	longestDescriptor   = 255
	usEnglish           = 0x0409
)

// Descriptors yields the type and the whole of each descriptor in raw, up to
// the first whose length is impossible.
func Descriptors(raw []byte) iter.Seq2[uint8, []byte] {
	return func(yield func(uint8, []byte) bool) {
		for rest := raw; len(rest) >= 2 && rest[0] >= 2 && int(rest[0]) <= len(rest); rest = rest[rest[0]:] {
			if !yield(rest[1], rest[:rest[0]]) {
				return
			}
		}
	}
}

// ParseDescriptors reads a device descriptor and the configurations after it,
// keeping the one numbered active, or the first if active is zero.
func ParseDescriptors(raw []byte, active uint8) (Info, bool) {
	if len(raw) < deviceLength || raw[1] != TypeDevice {
		return Info{}, false
	}
	info := Info{
		ID:        ID{binary.LittleEndian.Uint16(raw[8:]), binary.LittleEndian.Uint16(raw[10:])},
		Release:   binary.LittleEndian.Uint16(raw[12:]),
		NameIndex: raw[15], SerialIndex: raw[16],
	}
	var wanted bool
	for kind, d := range Descriptors(raw[deviceLength:]) {
		switch {
		case kind == TypeConfiguration && len(d) >= configurationLength:
			active = cmp.Or(active, d[5])
			wanted = d[5] == active
		case !wanted:
		case kind == TypeInterface && len(d) >= interfaceLength:
			info.Interfaces = append(info.Interfaces,
				Interface{Number: d[2], Alternate: d[3], Class: d[5], SubClass: d[6], Protocol: d[7], NameIndex: d[8]})
		case len(info.Interfaces) == 0:
		case kind == typeEndpoint && len(d) >= endpointLength:
			info.Interfaces[len(info.Interfaces)-1].addEndpoint(d[2], d[3])
		default:
			last := &info.Interfaces[len(info.Interfaces)-1]
			last.Extra = append(last.Extra, d...)
		}
	}
	return info, true
}

func (i *Interface) addEndpoint(address, attributes uint8) {
	const transferType, bulk = 0x03, 2
	switch {
	case attributes&transferType != bulk:
	case address&In != 0:
		i.BulkIn = cmp.Or(i.BulkIn, address)
	default:
		i.BulkOut = cmp.Or(i.BulkOut, address)
	}
}

// Halted asks the device whether an endpoint has stalled.
func Halted(conn Conn, endpoint uint8) (bool, error) {
	var status [2]byte
	_, err := conn.Control(Setup{In | ToEndpoint, GetStatus, 0, uint16(endpoint)}, status[:])
	return status[0]&1 != 0, err
}

// Descriptor asks the device for one descriptor and returns what follows its
// length and type.
func Descriptor(conn Conn, kind, index uint8, language uint16) ([]byte, error) {
	raw := make([]byte, longestDescriptor)
	n, err := conn.Control(Setup{In, GetDescriptor, uint16(kind)<<8 | uint16(index), language}, raw)
	if err != nil {
		return nil, err
	}
	if n < 2 || raw[0] < 2 || raw[1] != kind {
		return nil, fmt.Errorf("descriptor %d of type %d is malformed: % x", index, kind, raw[:n])
	}
	return raw[2:min(n, int(raw[0]))], nil
}

// Strings reads the string descriptors of a device in its first language.
type Strings struct {
	conn     Conn
	language uint16
}

// NewStrings asks the device for its language. Bootloaders that do not say
// still answer in English.
func NewStrings(conn Conn) Strings {
	if languages, err := Descriptor(conn, TypeString, 0, 0); err == nil && len(languages) >= 2 {
		return Strings{conn, binary.LittleEndian.Uint16(languages)}
	}
	return Strings{conn, usEnglish}
}

// Bytes returns a string undecoded, for devices that do not send UTF-16.
// Index zero means that there is no string.
func (s Strings) Bytes(index uint8) ([]byte, error) {
	if index == 0 {
		return nil, nil
	}
	return Descriptor(s.conn, TypeString, index, s.language)
}

// Text returns a string. It is the device's own, and may hold control codes.
func (s Strings) Text(index uint8) (string, error) {
	raw, err := s.Bytes(index)
	units := make([]uint16, len(raw)/2)
	for i := range units {
		units[i] = binary.LittleEndian.Uint16(raw[2*i:])
	}
	return strings.TrimRight(string(utf16.Decode(units)), "\x00"), err
}

// Describe asks the device for a name and serial that List could not give. They
// stay empty if it cannot be opened: a listing is still useful without them.
func Describe(bus Bus, info Info) Info {
	if info.Name != "" || info.Serial != "" {
		return info
	}
	conn, err := bus.Open(info)
	if err != nil {
		return info
	}
	defer conn.Close()
	texts := NewStrings(conn)
	info.Name, _ = texts.Text(info.NameIndex)
	info.Serial, _ = texts.Text(info.SerialIndex)
	return info
}
