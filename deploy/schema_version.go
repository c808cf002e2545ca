package deploy

import (
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
)

// A package states the lowest schema version that can express it. So its digest
// outlives new releases, and an older fwpkg asks for an upgrade only when it must.
const (
	firstSchema  = 1
	newestSchema = 2
)

// vocabulary is what one kind of object may say in a stored metainfo.json.
type vocabulary struct {
	keys string
	// formats are the values of the key "format".
	formats string
	// entries describes the members of the lists and objects under some keys.
	entries map[string]vocabulary
	// objects describes the objects directly under some keys.
	objects map[string]vocabulary
	// needsBytes is set where "start" and "end" must differ.
	needsBytes bool
}

const firstFieldFormats = "semver-min8 semver-min16 semver-min32 string bytes uuid mac git-hash u8 u16 u32 u64 timestamp " +
	"length crc32 crc32c crc32-mpeg2 crc32-stm32 crc16-ccitt-false crc16-xmodem crc16-modbus crc8 crc sum8 sum16 sum32 sha256"

// firstVocabulary is all that schema version 1 has. It never changes: whatever
// the reader learns beyond it makes a package version 2.
var firstVocabulary = vocabulary{
	keys: "id name description version variant keywords license authors maintainers board scm attachments artifacts dependencies lock",
	objects: map[string]vocabulary{
		"license": {keys: "name link"},
		"scm":     {keys: "repository baseline"},
	},
	entries: map[string]vocabulary{
		"dependencies": {keys: "id version variant target"},
		"lock":         {keys: "id version variant target digest"},
		"artifacts": {
			keys:    "file format address memory target board regions traceability validation entry segments",
			formats: "ihex srec ti-txt bin dfu dfuse uf2",
			entries: map[string]vocabulary{
				"regions":    {keys: "start end symbol section fill preserve ignore", needsBytes: true},
				"validation": {keys: "region address format value endian on", formats: firstFieldFormats},
				"traceability": {
					keys:    "format region value over endian overwrite width poly init refin refout xorout",
					formats: firstFieldFormats,
				},
			},
		},
	},
}

// schemaVersionOf takes the stored form of a source, before its files are listed.
func schemaVersionOf(stamped *jsondoc.Value) uint64 {
	if firstVocabulary.expresses(stamped) {
		return firstSchema
	}
	return newestSchema
}

func (known vocabulary) expresses(v *jsondoc.Value) bool {
	if v.Kind != jsondoc.Object {
		return true
	}
	among := func(words, word string) bool { return slices.Contains(strings.Fields(words), word) }
	if format := v.Get("format"); format != nil && !among(known.formats, format.Text) {
		return false
	}
	if known.needsBytes && shown(v.Get("start")) == shown(v.Get("end")) {
		return false
	}
	for _, member := range v.Children {
		if !among(known.keys, member.Key) && !jsondoc.IsExtension(member.Key) {
			return false
		}
		if inner, found := known.objects[member.Key]; found && !inner.expresses(member) {
			return false
		}
		inner, found := known.entries[member.Key]
		if found && slices.ContainsFunc(member.Children, func(entry *jsondoc.Value) bool { return !inner.expresses(entry) }) {
			return false
		}
	}
	return true
}
