package mcuboot

import (
	"encoding/binary"
	"fmt"
	"strings"
)

var flagNames = []struct {
	flags Flags
	name  string
}{
	{positionIndependent, "position-independent"}, {Encrypted, "encrypted"}, {NonBootable, "not bootable"},
	{RAMLoad, "loaded into RAM"}, {ROMFixed, "for a fixed address"}, {compressed, "compressed"},
}

func (f Flags) String() string {
	var names []string
	for _, known := range flagNames {
		if f&known.flags != 0 {
			names, f = append(names, known.name), f&^known.flags
		}
	}
	if f != 0 {
		names = append(names, fmt.Sprintf("0x%X", uint32(f)))
	}
	return strings.Join(names, ", ")
}

// Describe tells what the image says of itself, as names and values for people.
func (i Image) Describe(fact func(name, value string)) {
	add := func(name, format string, args ...any) { fact(name, fmt.Sprintf(format, args...)) }
	add("version", "%v", i.Version)
	add("header_size", "%d", i.BodyOffset)
	add("body_size", "%d", i.BodySize)
	if i.Flags != 0 {
		add("flags", "%v", i.Flags)
	}
	if i.Flags&(RAMLoad|ROMFixed) != 0 {
		add("load_address", "0x%08X", i.LoadAddress)
	}
	for _, record := range i.Protected {
		var needed Dependency
		switch {
		case record.Kind == securityCounter && len(record.Value) == 4:
			add("security_counter", "%d", binary.LittleEndian.Uint32(record.Value))
		case record.Kind == dependency && len(record.Value) == binary.Size(needed):
			_, _ = binary.Decode(record.Value, binary.LittleEndian, &needed) // the size is right
			add("dependency", "image %d at %v or later", needed.Image, needed.Version)
		default:
			add(fmt.Sprintf("tlv_0x%02x", uint16(record.Kind)), "%x", record.Value)
		}
	}
	if _, digest := i.Hash(); digest != nil {
		add("image_hash", "%x", digest)
	}
	for _, one := range i.Signatures() {
		add("key_type", "%s", one.Type)
		if one.KeyHash != nil {
			add("key_hash", "%x", one.KeyHash)
		}
	}
}
