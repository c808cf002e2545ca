package supply

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

const (
	largestSheet = 256 << 20
	// deepestHeader is how many rows of titles and notes may stand above the header.
	deepestHeader = 50
)

// sheet is a CSV file from its header down, with the spreadsheet's habits undone.
type sheet struct {
	headings []string
	rows     []row
}

type row struct {
	line  int
	cells []string
}

// readSheet finds the separator and the header by the columns that are wanted.
func readSheet(path string, wanted []string) (*sheet, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	best := header{}
	for _, separator := range ",;\t|" {
		if found := findHeader(text, separator, wanted); found.isBetterThan(best) {
			best = found
		}
	}
	if best.matches == 0 {
		if len(wanted) == 0 {
			return nil, problem.BadInput("unused-unit-value", "%s is of no use, as the package has no ${unit.…} field", path).
				WithHint("add such a traceability field to the package, or leave the file out")
		}
		// The first row is not quoted: without a header it is somebody's key.
		return nil, problem.BadInput("bad-csv", "%s has no header that names a column %s", path, strings.Join(wanted, " or ")).
			WithHint("name the columns in the first row as the package names its ${unit.…} values")
	}
	return best.readRows(path, text)
}

func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, largestSheet+1))
	switch {
	case err != nil:
		return "", err
	case len(content) > largestSheet:
		return "", problem.BadInput("too-large", "%s is larger than %d MiB", path, largestSheet>>20).WithHint("split it into batches")
	case bytes.HasPrefix(content, []byte("PK\x03\x04")), bytes.HasPrefix(content, []byte("\xd0\xcf\x11\xe0")):
		return "", problem.BadInput("bad-csv", "%s is a workbook or an archive, not a CSV file", path).WithHint(`save the sheet as "CSV UTF-8"`)
	}
	if content, err = textfile.Decode(content); err != nil {
		return "", problem.BadInput("bad-csv", "%s: %w", path, err)
	}
	const endOfFileMark = "\x1a"
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(strings.TrimRight(string(content), endOfFileMark)), nil
}

// header is a row that names wanted columns when it is split at a separator.
type header struct {
	separator rune
	line      int
	headings  []string
	matches   int
}

func (h header) isBetterThan(other header) bool {
	return h.matches > other.matches || h.matches == other.matches && len(h.headings) > len(other.headings)
}

func findHeader(text string, separator rune, wanted []string) (best header) {
	reader := newReader(text, separator)
	for range deepestHeader {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			continue
		}
		found := header{separator: separator, headings: headings(cells)}
		found.line, _ = reader.FieldPos(0)
		for _, name := range wanted {
			if slices.Contains(found.headings, heading(name)) {
				found.matches++
			}
		}
		if found.matches > best.matches {
			best = found
		}
	}
	return best
}

func newReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(mendQuotes(text, separator)))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t'
	return reader
}

// mendQuotes makes plain quoted cells of ="007", which keeps the zeros in a
// spreadsheet, and of quotes that are followed by spaces.
func mendQuotes(text string, separator rune) string {
	edge := regexp.QuoteMeta(string(separator))
	if strings.Contains(text, `="`) {
		text = regexp.MustCompile(`(?m)(^|`+edge+`)=("[^"\n]*")`).ReplaceAllString(text, "$1$2")
	}
	if strings.Contains(text, `" `) {
		text = regexp.MustCompile(`(?m)([^"]") +(`+edge+`|$)`).ReplaceAllString(text, "$1$2")
	}
	return text
}

func (h header) readRows(path, text string) (*sheet, error) {
	s := &sheet{headings: h.headings}
	for reader := newReader(text, h.separator); ; {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return s, nil
		}
		if malformed, ok := errors.AsType[*csv.ParseError](err); ok {
			if malformed.StartLine < h.line {
				continue
			}
			return nil, problem.BadInput("bad-csv", "%s:%d: %w", path, malformed.StartLine, malformed.Err).
				WithHint("put the whole cell in quotes, and double each quote inside it")
		} else if err != nil {
			return nil, err
		}
		line, _ := reader.FieldPos(0)
		for i := range cells {
			cells[i] = cleanCell(cells[i])
		}
		cells = withoutEmptyEnd(cells)
		switch {
		case line <= h.line, len(cells) == 0, isComment(cells), isTotal(cells), h.isRepeatedBy(cells):
		case len(cells) > len(h.headings):
			return nil, problem.BadInput("bad-csv", "%s:%d: the row has %d cells, and the header has %d", path, line, len(cells), len(h.headings)).
				WithHint("put quotes around a value that contains %q", h.separator)
		default:
			s.rows = append(s.rows, row{line, append(cells, make([]string, len(h.headings)-len(cells))...)})
		}
	}
}

// isComment also takes the fence around a list that was pasted from a chat.
func isComment(cells []string) bool {
	return strings.HasPrefix(cells[0]+" ", "# ") || strings.HasPrefix(cells[0], "```")
}

// isTotal recognises the row in which a spreadsheet adds up the columns.
func isTotal(cells []string) bool {
	first := cells[slices.IndexFunc(cells, func(cell string) bool { return cell != "" })]
	word, _, _ := strings.Cut(strings.ToLower(first), ":")
	return slices.Contains([]string{"total", "totals", "subtotal", "grand total", "sum", "count"}, word)
}

// isRepeatedBy recognises the second header of two files that were joined.
func (h header) isRepeatedBy(cells []string) bool {
	return heading(cells[0]) == h.headings[0] && slices.Equal(headings(cells), h.headings)
}

func withoutEmptyEnd(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// cleanCell drops what is around a value: blank and invisible characters, and
// the two ways of telling a spreadsheet that something is text.
func cleanCell(cell string) string {
	cell = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	if inner, ok := strings.CutPrefix(cell, `="`); ok && strings.HasSuffix(inner, `"`) {
		return strings.TrimSuffix(inner, `"`)
	}
	if !strings.HasSuffix(cell, "'") {
		return strings.TrimPrefix(cell, "'")
	}
	return cell
}

func headings(cells []string) []string {
	names := make([]string, len(cells))
	for i, cell := range cells {
		names[i] = heading(cell)
	}
	return withoutEmptyEnd(names)
}

// heading makes "Device Key", "device-key" and "device_key" the same column.
func heading(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '-' || r == '_' || r == '\'' {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}
