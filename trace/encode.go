package trace

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math"
	"math/bits"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/Masterminds/semver/v3"
	"github.com/google/uuid"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// codec turns the text of one field or validation into bytes and back.
//
// Its errors are predicates, such as "is not a UUID", and never quote the text:
// a per-unit value may be a secret key.
type codec struct {
	formatSpec
	bigEndian bool
	// room is the size of the region, or zero if there is only an address.
	room int
	// perUnit reads numbers as labels and counters print them.
	perUnit bool
}

// newCodec settles the size of the formats that take theirs from the region.
func newCodec(spec formatSpec, bigEndian bool, room uint64) codec {
	c := codec{formatSpec: spec, bigEndian: bigEndian, room: int(min(room, math.MaxInt32))}
	switch {
	case spec.notation == asText:
		c.size = c.room
	case spec.notation == asTime && room >= 8:
		c.size = 8
	case spec.notation == asTime:
		c.size = 4
	}
	return c
}

func (c codec) encode(text string) ([]byte, error) {
	encoded, err := c.parse(text)
	switch {
	case err != nil:
		return nil, err
	case c.room > 0 && len(encoded) > c.room:
		return nil, problem.BadInput("value-too-large", "takes %d bytes, but the region has %d", len(encoded), c.room).
			WithHint("shorten the value or enlarge the region; nothing is cut off")
	case len(encoded) == 0:
		return nil, problem.BadInput("bad-value", "is empty")
	}
	return encoded, nil
}

func (c codec) parse(text string) ([]byte, error) {
	if c.notation == asText {
		return c.parseText(text)
	}
	text = strings.TrimSpace(text)
	switch c.notation {
	case asVersion:
		return c.parseVersion(text)
	case asBytes:
		return c.parseBytes(text)
	case asUUID:
		return parseUUID(text)
	case asMAC:
		return c.parseMAC(text)
	case asHash:
		return c.parseHash(text)
	case asTime:
		return c.parseTime(text)
	default:
		return c.parseInteger(text)
	}
}

func notA(what, example string) error {
	return problem.BadInput("bad-value", "is not %s", what).WithHint("write it like %s", example)
}

// number stores the low bytes of value.
func (c codec) number(value uint64, size int) []byte {
	stored := binary.LittleEndian.AppendUint64(nil, value)[:size]
	if c.bigEndian {
		slices.Reverse(stored)
	}
	return stored
}

func largest(size int) uint64 { return math.MaxUint64 >> (64 - 8*size) }

func (c codec) parseText(text string) ([]byte, error) {
	if !utf8.ValidString(text) {
		return nil, problem.BadInput("bad-value", "is not UTF-8").WithHint(`use the format "bytes" for binary data`)
	}
	padded := make([]byte, max(len(text), c.size))
	copy(padded, text)
	return padded, nil
}

func readVersion(text string) (*semver.Version, error) {
	return semver.StrictNewVersion(strings.TrimPrefix(strings.TrimSpace(text), "v"))
}

func (c codec) parseVersion(text string) ([]byte, error) {
	version, err := readVersion(text)
	if err != nil {
		return nil, notA("a semantic version", "1.4.0")
	}
	parts := []uint64{version.Major(), version.Minor(), version.Patch()}
	partSize := c.size / len(parts)
	var encoded []byte
	for i, part := range parts {
		if part > largest(partSize) {
			return nil, problem.BadInput("value-too-large", "does not fit %s: its %s number is above %d",
				c.format, [...]string{"major", "minor", "patch"}[i], largest(partSize)).
				WithHint(`use a wider format, or "string"; nothing is wrapped`)
		}
		encoded = append(encoded, c.number(part, partSize)...)
	}
	return encoded, nil
}

// parseBytes reads "DEADBEEF", "de ad be ef", "de:ad" and "0xDE, 0xAD".
func (c codec) parseBytes(text string) ([]byte, error) {
	var all []byte
	for group := range strings.FieldsFuncSeq(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(":,-_", r) }) {
		decoded, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(group), "0x"))
		if err != nil || len(decoded) == 0 {
			return nil, notA("pairs of hexadecimal digits", `"DE AD BE EF" or "deadbeef"`)
		}
		all = append(all, decoded...)
	}
	if c.size > 0 && len(all) != c.size {
		return nil, problem.BadInput("bad-value", "has %d bytes, but %s has %d", len(all), c.format, c.size)
	}
	return all, nil
}

func parseUUID(text string) ([]byte, error) {
	// uuid.Parse drops any first and last character of a text as long as one in braces.
	const bracedLength = 38
	id, err := uuid.Parse(text)
	if err != nil || len(text) == bracedLength && (text[0] != '{' || text[bracedLength-1] != '}') {
		return nil, notA("a UUID", "123e4567-e89b-12d3-a456-426614174000")
	}
	return id[:], nil
}

func (c codec) parseMAC(text string) ([]byte, error) {
	address, err := net.ParseMAC(text)
	if err != nil || len(address) != c.size {
		return nil, notA("a MAC address of 6 bytes", "02:00:5e:10:00:01")
	}
	return address, nil
}

func (c codec) parseHash(text string) ([]byte, error) {
	if text == "" || strings.Trim(text, "0123456789abcdefABCDEF") != "" {
		return nil, notA("a hash in hexadecimal", "${git.commit}")
	}
	size := len(text) / 2
	whole := len(text) == 2*sha1.Size || len(text) == 2*sha256.Size
	if !whole && size < min(c.room, sha1.Size) {
		return nil, problem.BadInput("bad-value", "has %d digits, but the region holds %d", len(text), 2*c.room).
			WithHint("give the whole hash; only its leading bytes are stored")
	}
	if c.room > 0 {
		size = min(size, c.room)
	}
	return hex.DecodeString(text[:2*size])
}

func (c codec) parseTime(text string) ([]byte, error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if moment, err := time.Parse(layout, text); err == nil && moment.Unix() >= 0 {
			return c.fitNumber(uint64(moment.Unix()))
		}
	}
	seconds, err := c.readNumber(text)
	if err != nil {
		return nil, notA("a time since 1970", "1700000000 or 2024-05-01T12:00:00Z")
	}
	return c.fitNumber(seconds)
}

func (c codec) parseInteger(text string) ([]byte, error) {
	value, err := c.readNumber(text)
	if err != nil {
		return nil, notA("a whole number of 0 to "+strconv.FormatUint(largest(c.size), 10), "42 or 0x2A, with no leading zero")
	}
	return c.fitNumber(value)
}

// readNumber takes a unit's "000120" as decimal, and its "12K" as no number.
func (c codec) readNumber(text string) (uint64, error) {
	if !c.perUnit || strings.HasPrefix(strings.ToLower(text), "0x") {
		return region.ParseNumber(text)
	}
	return strconv.ParseUint(text, 10, 64)
}

func (c codec) fitNumber(value uint64) ([]byte, error) {
	if bits.Len64(value) > 8*c.size {
		return nil, problem.BadInput("value-too-large", "is above %d, the most that this %s holds", largest(c.size), c.format).
			WithHint("use a wider format; nothing is wrapped")
	}
	return c.number(value, c.size), nil
}

// about makes a sentence of a codec's error.
func about(subject string, predicate error) error {
	return problem.BadInput(problem.From(predicate).Code(), "%s %w", subject, predicate)
}
