package ledger

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// CodeBehind is the problem code of a ledger that lacks values which it has given out.
const CodeBehind = "ledger-behind"

// markSuffix names the mark beside a ledger's file.
const markSuffix = "-mark"

// mark is the high-water mark: what this computer knows, outside the ledger,
// that the ledger must hold. It names an attempt and not just a count, as other
// computers may have gone on filling a restored ledger.
type mark struct {
	LedgerID string `json:"ledger_id"`
	Ledger   string `json:"ledger"`
	// Attempt is the newest that was given values.
	Attempt  string            `json:"attempt"`
	Sequence int64             `json:"sequence"`
	Started  time.Time         `json:"started"`
	Values   map[string]string `json:"values"`
	// Counters has the highest number given out in each range.
	Counters []markedCounter `json:"counters"`
	// HasRealUnits is false as long as all were simulated.
	HasRealUnits bool `json:"real_units"`
}

type markedCounter struct {
	Name string `json:"name"`
	Counted
}

// readMark gives the zero mark if there is none for this ledger.
func (l *Ledger) readMark(path string) (mark, error) {
	m, err := loadMark(path)
	if m.LedgerID != l.id {
		return mark{}, err
	}
	return m, err
}

func loadMark(path string) (m mark, err error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return mark{}, nil //nolint:nilerr // CheckMarkIsKept tells of a place that cannot be used
	}
	if err := json.Unmarshal(content, &m); err != nil {
		return mark{}, problem.BadInput("bad-ledger", "the ledger's high-water mark %s is damaged: %w", path, err).
			WithHint("make sure that the ledger is not an older copy, and delete that file")
	}
	return m, nil
}

// readMarks returns a mark for each path, and those that the ledger is behind, the newest first.
func (l *Ledger) readMarks(ctx context.Context, from querier) (all, ahead []mark, err error) {
	for _, path := range l.markPaths {
		m, err := l.readMark(path)
		if err != nil {
			return nil, nil, err
		}
		if all = append(all, m); m.Attempt == "" {
			continue
		}
		found, err := column[string](ctx, from, `SELECT id FROM fwpkg_attempts WHERE id = $1 UNION ALL SELECT id FROM fwpkg_events WHERE id = $1`, m.Attempt)
		if err != nil {
			return nil, nil, err
		}
		if len(found) == 0 {
			ahead = append(ahead, m)
		}
	}
	slices.SortFunc(ahead, func(a, b mark) int { return int(b.Sequence - a.Sequence) })
	return all, ahead, nil
}

func (l *Ledger) checkMarks(ctx context.Context, from querier) ([]mark, error) {
	all, ahead, err := l.readMarks(ctx, from)
	if len(ahead) > 0 {
		return nil, problem.Refused(CodeBehind, "the ledger %s is an older copy, which would give out values again: it lacks %s", l.name, ahead[0].describe()).
			WithHint("use the newest copy; if that is lost, 'fwpkg units --accept-restored' on this ledger moves its counters past what was given out")
	}
	return all, err
}

func (m mark) describe() string {
	var values []string
	for _, name := range slices.Sorted(maps.Keys(m.Values)) {
		if value := m.Values[name]; value != Hidden && !strings.Contains(value, "\n") {
			values = append(values, name+" "+value)
		}
	}
	text := fmt.Sprintf("attempt %d, recorded in %s at %s", m.Sequence, m.Ledger, m.Started.Local().Format(time.DateTime))
	if len(values) > 0 {
		text += " (" + strings.Join(values, ", ") + ")"
	}
	return text
}

// raiseMarks follows a commit, so a mark is never ahead of an intact ledger.
// checked are the marks as that commit found them.
func (l *Ledger) raiseMarks(ctx context.Context, checked []mark, a Attempt, given []Holding) {
	if len(given) == 0 {
		return
	}
	raise := func(context.Context, *sql.Tx) error {
		for i, path := range l.markPaths {
			m, _ := l.readMark(path)
			if m.Attempt == checked[i].Attempt || a.Sequence > m.Sequence {
				m.LedgerID, m.Ledger, m.Attempt, m.Sequence, m.Started, m.Values = l.id, l.name, a.ID, a.Sequence, a.Started, a.Values
			}
			m.HasRealUnits = m.HasRealUnits || !a.Simulated
			for _, h := range given {
				m.count(markedCounter{h.Name, h.Counted})
			}
			content, _ := json.Marshal(m) // it always encodes
			// The ledger has the values, so a mark that cannot be written is no reason to fail a unit.
			_ = os.MkdirAll(filepath.Dir(path), 0o700)
			_ = atomicfile.WriteBytes(path, 0o666, content)
		}
		return nil
	}
	// The writers' lock also keeps this computer's stations from overwriting each other's marks.
	ctx, cancel := context.WithTimeout(ctx, tryTimeout)
	defer cancel()
	if l.transact(ctx, raise) != nil {
		_ = raise(ctx, nil)
	}
}

func (m *mark) count(given markedCounter) {
	i := slices.IndexFunc(m.Counters, func(c markedCounter) bool {
		return c.Name == given.Name && c.Series == given.Series && c.First == given.First
	})
	switch {
	case given.Series == "":
	case i < 0:
		m.Counters = append(m.Counters, given)
	case given.Number > m.Counters[i].Number:
		m.Counters[i] = given
	}
}

// CheckMarkIsKept makes the marks' folder, and says why if no mark can be written.
func (l *Ledger) CheckMarkIsKept() error {
	reason := fs.ErrNotExist
	isKept := false
	for _, path := range l.markPaths {
		err := os.MkdirAll(filepath.Dir(path), 0o700)
		var probe *os.File
		if err == nil {
			probe, err = os.CreateTemp(filepath.Dir(path), ".fwpkg-*.tmp")
		}
		if err == nil {
			err = errors.Join(probe.Close(), os.Remove(probe.Name()))
		}
		isKept, reason = isKept || err == nil, err
	}
	if isKept {
		return nil
	}
	return fmt.Errorf("no high-water mark is kept, so a restored ledger would not be noticed; set FWPKG_STATE to a folder that can be written: %w", reason)
}

// Restoration is what a ledger was found to lack.
type Restoration struct {
	// Lost words the newest attempt that is missing.
	Lost string `json:"lost"`
	// Counters are the numbers after which each now goes on.
	Counters []string `json:"counters"`
}

// AcceptRestored lets a ledger that is behind this computer's marks go on, with
// its counters moved past them. It returns nil if the ledger is not behind.
func (l *Ledger) AcceptRestored(ctx context.Context, operator string) (done *Restoration, err error) {
	_, ahead, err := l.readMarks(ctx, l.db)
	if err != nil || len(ahead) == 0 {
		return nil, l.explain(ctx, "read", err)
	}
	var all mark
	for _, m := range ahead {
		for _, counter := range m.Counters {
			all.count(counter)
		}
	}
	done = &Restoration{Lost: ahead[0].describe(), Counters: []string{}}
	for _, c := range all.Counters {
		done.Counters = append(done.Counters, fmt.Sprintf("%s %s after %d", c.Name, c.Series, c.Number))
	}
	return done, l.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		for i, c := range all.Counters {
			_, err := tx.ExecContext(ctx, `INSERT INTO fwpkg_holdings (unit, name, value, secret, series, number, step)
				VALUES ($1, $2, '', FALSE, $3, $4, $5) ON CONFLICT DO NOTHING`, fmt.Sprintf("lost:%s:%d", ahead[0].Attempt, i), c.Name, c.Series, c.Number, max(c.Step, 1))
			if err != nil {
				return err
			}
		}
		for _, m := range ahead {
			if err := (event{id: m.Attempt, operator: operator, kind: restoreEvent, value: m.describe()}).store(ctx, tx); err != nil {
				return err
			}
		}
		return nil
	})
}
