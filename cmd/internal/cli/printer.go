package cli

import (
	"bufio"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/fwpkg/fwpkg/internal/printable"
)

// Printer writes a result for people. Whatever text it is given, from a package
// or a device, no control code comes out. A write error is reported afterwards.
type Printer struct {
	out *bufio.Writer
}

// Linef prints exactly one line.
func (p *Printer) Linef(format string, args ...any) {
	_, _ = p.out.WriteString(printable.Line(fmt.Sprintf(format, args...)) + "\n")
}

// Text prints a block that has line breaks of its own.
func (p *Printer) Text(block string) {
	_, _ = p.out.WriteString(printable.Text(block))
}

// Table prints rows in aligned columns, each row behind indent.
func (p *Printer) Table(indent string, rows [][]string) {
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = printable.Line(cell)
		}
		_, _ = fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	_ = columns.Flush()
	for line := range strings.Lines(aligned.String()) {
		p.Linef("%s", strings.TrimRight(indent+line, " \n"))
	}
}

// indentLater sets a message's further lines apart from the next message.
func indentLater(message string) string { return strings.ReplaceAll(message, "\n", "\n  ") }

// Count gives "1 package" or "3 packages".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
