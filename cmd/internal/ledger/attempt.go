package ledger

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
)

// Outcome is how an attempt ended.
type Outcome string

// An attempt left Running by a station that is gone reads as Interrupted.
const (
	Running     Outcome = "running"
	Pass        Outcome = "pass"
	Fail        Outcome = "fail"
	Interrupted Outcome = "interrupted"
)

// Hidden stands in the records where a secret value would.
const Hidden = "(secret)"

// Attempt is one try at flashing one unit.
type Attempt struct {
	ID         string    `json:"id"`
	Started    time.Time `json:"started"`
	DurationMS int64     `json:"duration_ms"`
	Station    string    `json:"station"`
	Operator   string    `json:"operator"`
	Slot       string    `json:"slot"`
	Package    Package   `json:"package"`
	// Chips has the unit's main chip first.
	Chips    []Chip            `json:"chips"`
	Values   map[string]string `json:"values"`
	PhasesMS map[string]int64  `json:"phases_ms"`
	Outcome  Outcome           `json:"outcome"`
	// Verified is false for a pass on a device that cannot be read back.
	Verified  bool   `json:"verified"`
	Simulated bool   `json:"simulated"`
	Code      string `json:"code,omitempty"`
	Message   string `json:"message,omitempty"`
}

// Package names what was flashed.
type Package struct {
	ID      string `json:"id"`
	Version string `json:"version"`
	Variant string `json:"variant"`
	Digest  string `json:"digest"`
}

// Chip is one chip of a unit. Its ID is empty if it has none that can be read.
type Chip struct {
	Target string `json:"target"`
	Name   string `json:"name"`
	ID     string `json:"id"`
}

// NewAttempt returns an attempt that starts now. IDs sort by time.
func NewAttempt() Attempt {
	return Attempt{
		ID: uuid.Must(uuid.NewV7()).String(), Started: time.Now(), Outcome: Running,
		Chips: []Chip{}, Values: map[string]string{}, PhasesMS: map[string]int64{},
	}
}

// ChipID is the ID that the unit is known by: that of its first chip to have one.
func (a *Attempt) ChipID() string {
	for _, chip := range a.Chips {
		if chip.ID != "" {
			return chip.ID
		}
	}
	return ""
}

// unit is the holder of the attempt's values. A board that cannot be
// recognised is a new unit each time.
func (a *Attempt) unit() string {
	if id := a.ChipID(); id != "" {
		return "chip:" + id
	}
	return "attempt:" + a.ID
}

const attemptColumns = `id, started_ms, duration_ms, station, operator, slot, package, version, variant, digest,
	chips, unit_values, phases_ms, verified, simulated, code, message`

// store writes the attempt, or brings its row up to date.
func (a *Attempt) store(ctx context.Context, tx *sql.Tx, run int64) error {
	_, err := tx.ExecContext(ctx, `INSERT INTO fwpkg_attempts (`+attemptColumns+`, outcome, run, unit)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20)
		ON CONFLICT (id) DO UPDATE SET duration_ms = excluded.duration_ms, phases_ms = excluded.phases_ms,
			outcome = excluded.outcome, verified = excluded.verified, code = excluded.code, message = excluded.message`,
		a.ID, a.Started.UnixMilli(), a.DurationMS, storable(a.Station), storable(a.Operator), a.Slot,
		a.Package.ID, a.Package.Version, a.Package.Variant, a.Package.Digest,
		asJSON(a.Chips), asJSON(a.Values), asJSON(a.PhasesMS),
		a.Verified, a.Simulated, a.Code, storable(a.Message), string(a.Outcome), run, a.unit())
	return err
}

// index lets the attempt be found by any of its values and chip IDs.
func (a *Attempt) index(ctx context.Context, tx *sql.Tx) error {
	terms := slices.Collect(maps.Values(a.Values))
	for _, chip := range a.Chips {
		terms = append(terms, chip.ID)
	}
	for _, term := range terms {
		if term == "" || term == Hidden {
			continue
		}
		if _, err := tx.ExecContext(ctx, `INSERT INTO fwpkg_terms VALUES ($1, $2) ON CONFLICT DO NOTHING`, searchTerm(term), a.ID); err != nil {
			return err
		}
	}
	return nil
}

// searchTerm is cut to what an index can hold, as a value may be a whole certificate.
func searchTerm(value string) string {
	const longest = 256
	term := strings.ToLower(canonical(value))
	return storable(term[:min(len(term), longest)])
}

// scanAttempt reads attemptColumns and then the outcome.
func scanAttempt(rows *sql.Rows) (a Attempt, err error) {
	var started int64
	var chips, values, phases []byte
	err = rows.Scan(&a.ID, &started, &a.DurationMS, &a.Station, &a.Operator, &a.Slot,
		&a.Package.ID, &a.Package.Version, &a.Package.Variant, &a.Package.Digest,
		&chips, &values, &phases, &a.Verified, &a.Simulated, &a.Code, &a.Message, &a.Outcome)
	if err == nil {
		a.Started = time.UnixMilli(started).UTC()
		err = errors.Join(json.Unmarshal(chips, &a.Chips), json.Unmarshal(values, &a.Values), json.Unmarshal(phases, &a.PhasesMS))
	}
	return a, err
}

func asJSON[T []Chip | map[string]string | map[string]int64](value T) string {
	text, _ := json.Marshal(value) // these types always encode
	return string(text)
}

// storable mends text that PostgreSQL would refuse, such as a device's noise in a message.
func storable(text string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "\uFFFD"), "\uFFFD")
}
