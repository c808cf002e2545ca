package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mattn/go-runewidth"

	"github.com/fwpkg/fwpkg/internal/printable"
)

// table is indented columns. It is left out whole if it has no rows, and so is
// any column that has nothing under its heading.
type table struct {
	heading []string
	// numeric lists the columns that are aligned to the right.
	numeric []int
	rows    [][]string
}

func (t *table) add(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = printable.Line(cell)
	}
	t.rows = append(t.rows, row)
}

// addIfSet adds a row of a label and a value, unless the value is empty.
func (t *table) addIfSet(label, value string) {
	if value != "" {
		t.add(label, value)
	}
}

func (t *table) String() string {
	// Bars are of ambiguous width; the locale must not change the output.
	measure := (&runewidth.Condition{}).StringWidth
	widths := map[int]int{}
	for _, row := range t.rows {
		for i, cell := range row {
			if cell != "" {
				widths[i] = max(widths[i], measure(cell), 1)
			}
		}
	}
	rows := t.rows
	if len(rows) > 0 && t.heading != nil {
		rows = append([][]string{t.heading}, rows...)
		for i := range widths {
			widths[i] = max(widths[i], len(t.heading[i]))
		}
	}
	var out strings.Builder
	for _, row := range rows {
		line := ""
		for i, cell := range row {
			if width, shown := widths[i]; shown && slices.Contains(t.numeric, i) {
				line += "  " + strings.Repeat(" ", width-measure(cell)) + cell
			} else if shown {
				line += "  " + cell + strings.Repeat(" ", width-measure(cell))
			}
		}
		out.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return out.String()
}

// paragraphs puts a blank line between the blocks that are not empty.
func paragraphs(blocks ...string) string {
	return strings.Join(slices.DeleteFunc(blocks, func(block string) bool { return block == "" }), "\n")
}

func linef(format string, args ...any) string {
	return printable.Line(fmt.Sprintf(format, args...)) + "\n"
}

func address(at uint64) string { return fmt.Sprintf("0x%08X", at) }

// qualified puts the package before a name where several share a report.
func qualified(shared bool, owner, name string) string {
	if shared && owner != "" {
		return owner + "/" + name
	}
	return name
}

// brief cuts a value short only if it is longer than a SHA-256.
func brief(text string) string {
	const longest = 64
	if runes := []rune(text); len(runes) > longest {
		return string(runes[:longest]) + "…"
	}
	return text
}
