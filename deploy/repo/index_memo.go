package repo

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
)

// memo holds the lines of a folder's index by digest. What a digest stands for
// never changes, so a line is true however old the index is. It says nothing of
// which packages exist, or of their status.
type memo map[deploy.Digest]string

// readMemo is empty unless the index is exactly as it was written.
func readMemo(path string) memo {
	index, _ := readSmallFile(path, maxIndexSize) // without it, every package is parsed
	lines, _ := writtenLines(index)
	known := make(memo, strings.Count(lines, "\n"))
	for line := range strings.Lines(lines) {
		// Only the name comes before the digest, and a name has no quotes.
		_, rest, _ := strings.Cut(line, `"digest":"`)
		digest, _, _ := strings.Cut(rest, `"`)
		known[deploy.Digest(digest)] = line
	}
	return known
}

// recall describes the package that has this metainfo.json, as stable.
func (m memo) recall(metainfo []byte) (Entry, bool) {
	sum := sha256.Sum256(metainfo)
	line, known := m[deploy.Digest(hex.EncodeToString(sum[:]))]
	if !known {
		return Entry{}, false
	}
	entry, err := decodeLine(line)
	entry.Status = deploy.Stable
	return entry, err == nil
}
