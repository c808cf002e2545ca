package step

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
)

// Values reads the output as one JSON object of texts and numbers. An error
// quotes none of it, since it may hold a secret.
func (o Output) Values() (map[string]string, error) {
	document, err := jsondoc.Parse("output", o.Stdout)
	if err != nil || document.Err() != nil || document.Root.Kind != jsondoc.Object {
		return nil, errors.New("its output is not one JSON object with each name once")
	}
	if bytes.ContainsRune(o.Stdout, utf8.RuneError) {
		return nil, errors.New("its output is not UTF-8")
	}
	values := map[string]string{}
	for _, member := range document.Root.Children {
		if member.Kind != jsondoc.String && member.Kind != jsondoc.Number {
			return nil, fmt.Errorf("its %.40q is neither text nor a number", member.Key)
		}
		values[member.Key] = member.Text
	}
	return values, nil
}

// mostMeasured keeps the ledger's rows, and what the page is sent, small.
const mostMeasured = 64 << 10

// Measurements finds the JSON among what a test printed: all of it, or else the
// last object that has lines to itself. The error is about JSON that is not kept.
func (o Output) Measurements() (json.RawMessage, error) {
	found, isBroken := bytes.TrimSpace(o.Stdout), false
	if !json.Valid(found) {
		found, isBroken = lastObject(found)
	}
	var compact bytes.Buffer
	switch _ = json.Compact(&compact, found); {
	case isBroken:
		return nil, errors.New("the JSON that it printed is not valid")
	case compact.Len() > mostMeasured:
		return nil, fmt.Errorf("the JSON that it printed is over %d KiB", mostMeasured>>10)
	}
	return compact.Bytes(), nil
}

// lastObject passes over log lines. An object starts in the first column, so
// that no part of a broken one is taken for the whole.
func lastObject(rest []byte) (object json.RawMessage, isBroken bool) {
	for len(rest) > 0 {
		if rest[0] == '{' {
			var next json.RawMessage
			if isBroken = json.NewDecoder(bytes.NewReader(rest)).Decode(&next) != nil; !isBroken {
				object, rest = next, rest[len(next):]
			}
		}
		_, rest, _ = bytes.Cut(rest, []byte("\n"))
	}
	return object, isBroken
}
