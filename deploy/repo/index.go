package repo

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

const (
	indexName    = "fwpkg-index.json"
	indexVersion = 1
	// maxIndexSize is room for some 500,000 packages.
	maxIndexSize = 256 << 20
	// shortestIndexLine bounds how many packages an index of some size can have.
	shortestIndexLine = 128
)

// encodeIndex gives each package a line, so that a release is one line of a diff.
func encodeIndex(entries []Entry) ([]byte, error) {
	index := indexBeginning()
	for i, entry := range entries {
		line, err := jsonv2.Marshal(entry, jsontext.AllowInvalidUTF8(true))
		if err != nil {
			return nil, err
		}
		if i > 0 {
			index = append(index, ',')
		}
		index = append(append(index, '\n'), line...)
	}
	index = append(index, '\n')
	return append(index, indexEnding(index)...), nil
}

func indexBeginning() []byte {
	return fmt.Appendf(nil, `{"index_version":%d,"packages":[`, indexVersion)
}

// indexEnding is the last line, whose hash of all the others shows that nobody has edited them.
func indexEnding(body []byte) []byte {
	return fmt.Appendf(nil, "],\"index_sha256\":\"%x\"}\n", sha256.Sum256(body))
}

// writtenLines gives the packages' lines of an index that is exactly as it was written.
func writtenLines(index []byte) (lines string, intact bool) {
	beginning, body := append(indexBeginning(), '\n'), len(index)-len(indexEnding(nil))
	if body < len(beginning) || !bytes.HasPrefix(index, beginning) || !bytes.Equal(index[body:], indexEnding(index[:body])) {
		return "", false
	}
	return string(index[len(beginning):body]), true
}

func decodeLines(lines string, entries []Entry) ([]Entry, error) {
	for line := range strings.Lines(lines) {
		entry, err := decodeLine(line)
		if err != nil {
			return nil, fmt.Errorf("package %d: %w", len(entries)+1, err)
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// decodeIndex ignores keys that it does not know, which a later release may add.
func decodeIndex(name string, content []byte) ([]Entry, error) {
	var index struct {
		Version  int     `json:"index_version"`
		Packages []Entry `json:"packages"`
	}
	index.Packages = make([]Entry, 0, min(bytes.Count(content, []byte("\n")), len(content)/shortestIndexLine))
	var err error
	if lines, intact := writtenLines(content); intact {
		index.Version = indexVersion
		index.Packages, err = decodeLines(lines, index.Packages)
	} else {
		err = jsonv2.Unmarshal(content, &index) // one pass, where encoding/json takes two
	}
	switch {
	case index.Version > indexVersion:
		return nil, tooNew(name, index.Version, indexVersion)
	case textfile.IsWebPage(content):
		return nil, problem.BadInput("bad-index", "%s is a web page, not an index", name).
			WithHint("check the address, and whether the server wants a token")
	case err == nil && index.Version < 1:
		err = errors.New("it has no index_version")
	case err == nil:
		err = checkEntries(index.Packages)
	}
	if err != nil {
		return nil, problem.BadInput("bad-index", "%s is damaged: %w", name, err).
			WithHint("publish any package to that folder again, which rebuilds the index, and upload it")
	}
	return index.Packages, nil
}

func checkEntries(entries []Entry) error {
	seen := make(map[deploy.Ref]bool, len(entries))
	// Names repeat a great deal, so each part is checked once.
	ids, versions, variants := map[string]bool{}, map[string]bool{}, map[string]bool{}
	for i, entry := range entries {
		err := entry.checkDetails()
		if !ids[entry.ID] || !versions[entry.Version] || !variants[entry.Variant] {
			err = entry.check()
			ids[entry.ID], versions[entry.Version], variants[entry.Variant] = true, true, true
		}
		if err != nil {
			return fmt.Errorf("package %d: %w", i+1, err)
		}
		if seen[entry.Ref] {
			return fmt.Errorf("it lists %s twice", entry.Ref)
		}
		seen[entry.Ref] = true
	}
	return nil
}

func tooNew(name string, found, known int) error {
	return problem.BadInput("newer-format", "%s has format version %d, and this fwpkg reads up to %d", name, found, known).
		WithHint("install a newer fwpkg")
}
