package supply

import (
	"encoding/base64"
	"encoding/hex"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
)

const (
	// echoLength is how many letters and digits in a row must agree to be taken for part of a secret.
	echoLength = 12
	// shortestEcho keeps a short secret from being seen in every number.
	shortestEcho = 8
)

// hideEchoes finds a secret as a test may print it after reading it from the
// unit: in part, in another case or grouping, in hexadecimal or in Base64.
func hideEchoes(message, secret string) string {
	plain, _ := skeleton(secret)
	content, err := hex.DecodeString(plain)
	if err != nil {
		content = []byte(secret)
	}
	for _, spelling := range []string{secret, hex.EncodeToString([]byte(secret)), base64.StdEncoding.EncodeToString(content)} {
		message = hideParts(message, spelling)
	}
	return message
}

func hideParts(message, spelling string) string {
	wanted, _ := skeleton(spelling)
	length := min(len(wanted), echoLength)
	if length < shortestEcho {
		return message
	}
	said, offsets := skeleton(message)
	var kept strings.Builder
	hiddenTo := 0
	for i := 0; i+length <= len(said); i++ {
		if !strings.Contains(wanted, said[i:i+length]) {
			continue
		}
		if offsets[i] >= hiddenTo {
			kept.WriteString(message[hiddenTo:offsets[i]] + ledger.Hidden)
		}
		hiddenTo = offsets[i+length-1] + 1
	}
	return kept.String() + message[hiddenTo:]
}

// skeleton gives a text's ASCII letters and digits in lower case, without any
// 0x or \x, and the place of each.
func skeleton(text string) (string, []int) {
	const lowerCase = 0x20
	var signs []byte
	var offsets []int
	for i := 0; i < len(text); i++ {
		switch sign := text[i]; {
		case (sign == '0' || sign == '\\') && i+1 < len(text) && text[i+1]|lowerCase == 'x':
			i++
		case sign >= '0' && sign <= '9', sign|lowerCase >= 'a' && sign|lowerCase <= 'z':
			signs, offsets = append(signs, sign|lowerCase), append(offsets, i)
		}
	}
	return string(signs), offsets
}
