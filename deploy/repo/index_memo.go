package repo

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"

	jsonv2 "github.com/go-json-experiment/json"

	"github.com/fwpkg/fwpkg/deploy"
)

// memo holds the lines of a folder's index by digest. What a digest stands for
// never changes, so a line is true however old the index is. It says nothing of
// which packages exist, or of their status.
type memo map[deploy.Digest][]byte

// readMemo is empty unless the index is exactly as it was written.
func readMemo(path string) memo {
	if index, err := readSmallFile(path, maxIndexSize); err == nil {
		if body := len(index) - len(indexEnding(nil)); body > 0 &&
			bytes.HasPrefix(index, indexBeginning()) && bytes.Equal(index[body:], indexEnding(index[:body])) {
			return linesByDigest(index[:body])
		}
	}
	return nil
}

func linesByDigest(body []byte) memo {
	lines := make(memo, bytes.Count(body, []byte("\n")))
	for line := range bytes.Lines(body) {
		// Only the name comes before the digest, and a name has no quotes.
		if _, rest, found := bytes.Cut(line, []byte(`"digest":"`)); found {
			digest, _, _ := bytes.Cut(rest, []byte(`"`))
			lines[deploy.Digest(digest)] = bytes.TrimRight(line, ",\n")
		}
	}
	return lines
}

// recall describes the package that has this metainfo.json, as stable.
func (m memo) recall(metainfo []byte) (entry Entry, known bool) {
	sum := sha256.Sum256(metainfo)
	line, known := m[deploy.Digest(hex.EncodeToString(sum[:]))]
	if !known || jsonv2.Unmarshal(line, &entry) != nil {
		return Entry{}, false
	}
	entry.Status = deploy.Stable
	return entry, true
}
