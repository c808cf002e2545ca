package hex

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Loaders stop at a text file's end record, so tools keep other things behind
// it: the name of the build, an editor's copy of the source, a signature.

// ending is an end record, and how many images the file has up to it.
type ending struct{ line, images int }

func (s *scanner) markEnd(images *candidates) { s.ended = ending{s.line, len(images.list)} }

// skipLabel passes over a line after an end record, unless it has digits enough
// to be a damaged record, or is an address of TI-TXT.
func (s *scanner) skipLabel(text []byte) bool {
	line := quoteLine(text)
	if line[0] == '@' && countDigits(line[1:]) > 0 {
		return false
	}
	for i := range line {
		if countDigits(line[i:]) >= 2*intelOverhead {
			return false
		}
	}
	s.warn("the text %q follows the end record, and is left out", line)
	s.skipLine()
	return true
}

// conclude picks the image once the records have been read, or have failed with
// fault. A fault behind the last end record costs only what stands there, unless
// the user asks for that or it ends like a whole image.
func (s *scanner) conclude(fault error, images *candidates, file *File, selection string) error {
	if fault != nil {
		whole, rest := images.list[:s.ended.images], images.list[s.ended.images:]
		if !slices.ContainsFunc(whole, (*candidate).hasData) || s.readError() != nil {
			return fault
		}
		if !slices.ContainsFunc(whole, func(one *candidate) bool { return selection != "" && one.answersTo(selection) }) {
			if s.restHasEnd() {
				known := problem.From(fault)
				return known.WithHint("%s; --select %s reads the image that ends on line %d", known.Hint(), whole[len(whole)-1].label, s.ended.line)
			}
			asked := func(one *candidate) bool {
				return one.hasData() && selection != "" && (one.answersTo(selection) || strings.EqualFold(selection, selectAll))
			}
			if slices.ContainsFunc(rest, asked) || s.readError() != nil {
				return fault
			}
		}
		s.warnOfRest(rest)
		images.list = whole
	}
	_, err := images.choose(file, selection)
	return err
}

func (s *scanner) warnOfRest(rest []*candidate) {
	if len(rest) > 0 && rest[0].hasData() {
		s.warnings.add("line %d: the records after this end record (%d bytes from 0x%08X) are no whole image, and are left out; "+
			"if two files were joined, the second is damaged", s.ended.line, rest[0].size, rest[0].lowest)
	} else {
		s.warnings.add("line %d: what follows this end record is no image, and is left out", s.ended.line)
	}
}

// restHasEnd uses up the text in search of the end of an image. Joined files need
// not share a format, or an encoding: without its NULs, UTF-16 reads as ASCII.
func (s *scanner) restHasEnd() bool {
	const (
		overlap = 128
		intel   = `:00[0-9A-F]{4}01[0-9A-F]{2}`
		sRecord = `S[5-9]0[3-5][0-9A-F]{6}`
		tiText  = `(^|\s)[0-9A-F]{2}\s+([;#/].*\s+)*q(\W|$)`
	)
	end := regexp.MustCompile(`(?i)` + intel + `|` + sRecord + `|` + tiText)
	for {
		text := s.rest()
		if found := end.Match(bytes.ReplaceAll(text, []byte{0}, nil)); found || s.err != nil {
			return found
		}
		s.at += len(text) - overlap
	}
}
