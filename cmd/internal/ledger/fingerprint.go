package ledger

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"
)

// ShortestTrackedSecret is in characters. A shorter secret could be guessed
// from its fingerprint, so the ledger keeps none.
const ShortestTrackedSecret = 16

// Claim is a value as the bytes on a chip. Only one unit can have it.
type Claim struct {
	// Space names the values that must differ from each other.
	Space       string
	Fingerprint string
}

// NewClaim identifies encoded bytes without revealing them.
func NewClaim(space string, encoded []byte) Claim { return Claim{space, digest(encoded)} }

// Fingerprint identifies a value's text without revealing it. Ledgers hold
// these for good, so the result never changes.
func Fingerprint(value string) string { return digest([]byte(canonical(value))) }

func digest(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:16])
}

// canonical drops the punctuation and case of a MAC address, UUID or key, and
// the base of a number and the zeros before it.
func canonical(value string) string {
	const macDigits = 12
	digits := strings.Map(func(r rune) rune {
		if strings.ContainsRune(":-. {}", r) {
			return -1
		}
		return r
	}, strings.TrimPrefix(strings.ToLower(value), "0x"))
	number, notNumber := strconv.ParseUint(digits, 16, 64)
	switch {
	case len(digits) >= macDigits && strings.Trim(digits, "0123456789abcdef") == "":
		return strings.TrimLeft(digits, "0")
	case notNumber == nil && strings.EqualFold(value, "0x"+digits):
		return strings.TrimLeft(strconv.FormatUint(number, 10), "0")
	case strings.Trim(value, "0123456789") == "":
		return strings.TrimLeft(value, "0")
	}
	return value
}
