package ledger

import (
	"database/sql"
	"encoding/json"
	"errors"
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
	ID string `json:"id"`
	// Sequence is the attempt's place in the ledger, whatever the clocks say. It is zero until it is stored.
	Sequence   int64     `json:"sequence"`
	Started    time.Time `json:"started"`
	DurationMS int64     `json:"duration_ms"`
	Station    string    `json:"station"`
	Operator   string    `json:"operator"`
	Slot       string    `json:"slot"`
	Order      string    `json:"order,omitempty"`
	Package    Package   `json:"package"`
	// Chips has the unit's main chip first.
	Chips    []Chip            `json:"chips"`
	Values   map[string]string `json:"values"`
	PhasesMS map[string]int64  `json:"phases_ms"`
	Outcome  Outcome           `json:"outcome"`
	// Verified is false for a pass on a device that cannot be read back.
	Verified bool `json:"verified"`
	// Locked says that the chip was seen to refuse a read.
	Locked bool `json:"locked"`
	// Measurements is the JSON that the unit's test printed.
	Measurements json.RawMessage `json:"measurements,omitempty"`
	Simulated    bool            `json:"simulated"`
	Code         string          `json:"code,omitempty"`
	Message      string          `json:"message,omitempty"`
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

const chipPrefix = "chip:"

// unit is the holder of the attempt's values. A board that cannot be
// recognised is a new unit each time.
func (a *Attempt) unit() string {
	if id := a.ChipID(); id != "" {
		return chipPrefix + id
	}
	return "attempt:" + a.ID
}

const attemptColumns = `id, seq, started_ms, duration_ms, station, operator, slot, order_name, package, version, variant, digest,
	chips, unit_values, phases_ms, verified, locked, measurements, simulated, code, message`

// searchTerm is cut to what an index can hold, as a value may be a whole certificate.
func searchTerm(value string) string {
	const longest = 256
	term := strings.ToLower(canonical(value))
	return storable(term[:min(len(term), longest)])
}

// scanAttempt reads attemptColumns, the outcome, and then more.
func scanAttempt(rows *sql.Rows, known names, more ...any) (a Attempt, err error) {
	var started int64
	var chips, values, phases, measurements []byte
	err = rows.Scan(append([]any{
		&a.ID, &a.Sequence, &started, &a.DurationMS, &a.Station, &a.Operator, &a.Slot, &a.Order,
		&a.Package.ID, &a.Package.Version, &a.Package.Variant, &a.Package.Digest,
		&chips, &values, &phases, &a.Verified, &a.Locked, &measurements, &a.Simulated, &a.Code, &a.Message, &a.Outcome,
	}, more...)...)
	if err != nil {
		return a, err
	}
	a.Started, a.Measurements = time.UnixMilli(started).UTC(), measurements
	err = errors.Join(json.Unmarshal(chips, &a.Chips), json.Unmarshal(values, &a.Values), json.Unmarshal(phases, &a.PhasesMS))
	known.hide(a.Values) // it may have been stored before its name was known as a secret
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
