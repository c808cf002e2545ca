package repo

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/textfile"
)

// A minisign file is four short lines at most; its comments may reach 8 KiB.
const maxMinisignFile = 64 << 10

const (
	untrustedComment = "untrusted comment:"
	trustedComment   = "trusted comment: "
)

// The kinds of minisign data differ in their decoded length.
const (
	publicKeyLength = 42
	signatureLength = 74
	secretKeyLength = 158
)

// keyLine is one line of a minisign file that is neither blank nor a comment
// that no signature covers.
type keyLine struct {
	number int
	text   string
}

// keyLines undoes what editors, shells and CI secret stores do to a minisign file.
func keyLines(content []byte) ([]keyLine, error) {
	content, err := textfile.Decode(content)
	if err != nil {
		return nil, err
	}
	content = bytes.TrimRight(content, "\x1a") // the end-of-file mark of DOS tools
	unified := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content))
	var lines []keyLine
	for i, line := range strings.Split(unified, "\n") {
		text := strings.Trim(line, " \t\u00a0\ufeff")
		switch {
		case text == "", strings.HasPrefix(strings.Join(strings.Fields(text), " "), untrustedComment), strings.HasPrefix(text, "#"):
			continue
		case strings.HasPrefix(line, trustedComment):
			text = line // signed to the last space
		}
		lines = append(lines, keyLine{i + 1, text})
	}
	return lines, nil
}

// expect refuses a line that holds another kind of data than the one wanted.
func (l keyLine) expect(length int) error {
	decoded, err := base64.StdEncoding.Strict().DecodeString(l.text)
	if err == nil && len(decoded) == length {
		return nil
	}
	kinds := map[int]string{publicKeyLength: "public key", signatureLength: "signature", secretKeyLength: "secret key"}
	found := "text that is damaged, cut off or of another kind"
	if kind, known := kinds[len(decoded)]; known && err == nil {
		found = "a " + kind
	}
	return fmt.Errorf("line %d: expected a minisign %s, found %s", l.number, kinds[length], found)
}

// resemblesSignature holds for a damaged signature too, which is to be reported as that.
func resemblesSignature(content []byte) bool {
	lines, _ := keyLines(content) // what is not text has none
	return !textfile.IsWebPage(content) && slices.ContainsFunc(lines, func(line keyLine) bool {
		return strings.HasPrefix(line.text, trustedComment) || line.expect(signatureLength) == nil
	})
}

// keyID spells a key's number as minisign does.
func keyID(id uint64) string { return fmt.Sprintf("%016X", id) }

// readKey takes a key's file, or the key itself. Text that looks like a key,
// even a damaged one, is never repeated in an error as the name of a file.
func readKey(given string) (name string, content []byte, err error) {
	const shortestKey = 56
	text := strings.TrimSpace(given)
	if strings.Contains(text, "\n") || strings.HasPrefix(text, untrustedComment) ||
		strings.HasPrefix(text, "RW") && len(text) >= shortestKey && !strings.Contains(text, ".") {
		return "the key given", []byte(given), nil
	}
	content, err = readSmallFile(given, maxMinisignFile)
	return given, content, err
}
