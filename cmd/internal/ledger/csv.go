package ledger

import (
	"context"
	"encoding/csv"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/fwpkg/fwpkg/internal/printable"
)

// WriteCSV exports the chosen attempts, with a column for each value and each
// phase that the whole ledger has, so that the columns do not depend on the choice.
func (l *Ledger) WriteCSV(ctx context.Context, w io.Writer, filter Filter) error {
	known, err := readNames(ctx, l.db)
	if err != nil {
		return l.explain(ctx, "read", err)
	}
	valueNames, phases := known.sorted(valueName), known.sorted(phaseName)
	header := []string{"started", "station", "operator", "slot", "outcome", "verified", "simulated", "chip", "chip_id"}
	for _, name := range valueNames {
		header = append(header, "unit."+name)
	}
	header = append(header, "package", "version", "variant", "digest", "code", "message", "id", "duration_ms")
	for _, phase := range phases {
		header = append(header, phase+"_ms")
	}
	header = append(header, "sequence", "order", "locked", "measurements")
	out := csv.NewWriter(w)
	write := func(row []string) error {
		for i := range row {
			row[i] = inert(row[i])
		}
		return out.Write(row)
	}
	if err := write(header); err != nil {
		return err
	}
	if err := l.Attempts(ctx, filter, func(a Attempt) error { return write(csvRow(a, valueNames, phases)) }); err != nil {
		return err
	}
	out.Flush()
	return out.Error()
}

func csvRow(a Attempt, valueNames, phases []string) []string {
	var chips, ids []string
	for _, chip := range a.Chips {
		chips, ids = append(chips, chip.Name), append(ids, chip.ID)
	}
	row := []string{
		a.Started.Format("2006-01-02T15:04:05.000Z07:00"), a.Station, a.Operator, a.Slot, string(a.Outcome),
		strconv.FormatBool(a.Verified), strconv.FormatBool(a.Simulated), strings.Join(chips, " "), strings.Join(ids, " "),
	}
	for _, name := range valueNames {
		row = append(row, a.Values[name])
	}
	row = append(row, a.Package.ID, a.Package.Version, a.Package.Variant, a.Package.Digest, a.Code, a.Message, a.ID, strconv.FormatInt(a.DurationMS, 10))
	for _, phase := range phases {
		row = append(row, strconv.FormatInt(a.PhasesMS[phase], 10))
	}
	return append(row, strconv.FormatInt(a.Sequence, 10), a.Order, strconv.FormatBool(a.Locked), string(a.Measurements))
}

// inert puts an apostrophe before whatever a spreadsheet would run as a
// formula. That includes text after a semicolon, where many locales start a new cell.
func inert(cell string) string {
	if cell == "" || cell[0] >= '0' && cell[0] != '=' && cell[0] != '@' && !strings.ContainsFunc(cell, func(r rune) bool { return r < ' ' || r > '~' || r == ';' }) {
		return cell // as most are, and the rest would take half of an export's time
	}
	parts := strings.Split(printable.Line(cell), ";")
	for i, part := range parts {
		start := strings.TrimLeftFunc(part, func(r rune) bool { return r == '"' || unicode.IsSpace(r) })
		if strings.IndexAny(start, "=+-@＝＋－＠") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}
