// Package supply turns counters, CSV rows, labels, chip IDs and the time into
// the values of ${unit.NAME}, and takes them from the ledger's pool.
package supply

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/unitname"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// CodeExhausted is the problem code of a counter or a file that has nothing left.
const CodeExhausted = "values-exhausted"

// Settings say where each per-unit value comes from.
type Settings struct {
	Patterns map[string]Pattern
	// CSV files give the values that their columns are named after.
	CSV []string
	// Secret names columns that are never recorded or shown.
	Secret []string
	// Shared names values that several units may have in common.
	Shared []string
	// Label is the regular expression that a scanned label must match.
	Label string
}

// Product is what the supply needs to know of the firmware.
type Product interface {
	// UnitNames lists the values that its fields use.
	UnitNames() []string
	// CheckUnit says whether values fit their fields, without quoting any.
	CheckUnit(values map[string]string) error
}

// Unit is what is known of the board in a slot.
type Unit struct {
	ChipID, Label string
	Time          time.Time
}

// Values are one unit's values, secrets included.
type Values struct {
	ByName map[string]string
	// Left is how many more units the scarcest source can serve, or Unlimited.
	Left int64
}

// Unlimited is the Left of sources that do not run out.
const Unlimited = -1

// A source gives a unit the values it had before, or else new ones.
type source interface {
	draw(pool *ledger.Pool, unit Unit, into *Values) error
}

func (v *Values) give(pool *ledger.Pool, holding ledger.Holding) error {
	v.ByName[holding.Name] = holding.Value
	return pool.Give(holding)
}

func (v *Values) limit(left int64) {
	if v.Left == Unlimited || left < v.Left {
		v.Left = left
	}
}

// Supply is safe for concurrent use.
type Supply struct {
	product Product
	label   *labelRule
	sources []source
	tables  []*table

	isDistinct bool
}

// builtIn are the values that need no setting.
func builtIn() map[string]string {
	return map[string]string{"chip_id": "{chip}", "uid": "{chip}", "time": "{time}", labelName: "{label}"}
}

// New checks everything that can be checked before the first unit: that each
// value has exactly one source, and that every row and the last number fit.
func New(settings Settings, product Product) (*Supply, error) {
	s := &Supply{product: product}
	var err error
	if s.label, err = newLabelRule(settings.Label); err != nil {
		return nil, err
	}
	if s.label != nil {
		s.sources = append(s.sources, s.label)
	}
	origins := map[string]string{}
	var problems []error
	for _, path := range settings.CSV {
		problems = append(problems, s.addTable(path, settings, origins))
	}
	if err := errors.Join(problems...); err != nil {
		return nil, err // the columns are unknown, so anything more would be noise
	}
	for _, name := range product.UnitNames() {
		problems = append(problems, s.addPattern(name, settings, origins[name]))
	}
	problems = append(problems, s.checkNames(settings))
	if err := errors.Join(problems...); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Supply) addTable(path string, settings Settings, origins map[string]string) error {
	table, err := readTable(path, settings, s.product)
	if err != nil {
		return err
	}
	for _, column := range table.columns {
		if other := origins[column.name]; other != "" {
			return twoSources(column.name, other, path)
		}
		origins[column.name] = path
	}
	s.sources, s.tables = append(s.sources, table), append(s.tables, table)
	s.isDistinct = true
	return nil
}

func (s *Supply) addPattern(name string, settings Settings, file string) error {
	pattern, isSet := settings.Patterns[name]
	switch {
	case file != "" && isSet:
		return twoSources(name, file, "a pattern")
	case file != "" && name == labelName && s.label != nil:
		return twoSources(name, file, "the scanner")
	case file != "":
		return nil
	case !isSet:
		if pattern.Text = builtIn()[name]; pattern.Text == "" {
			example := "--unit '" + name + "={n:06}'"
			if name == SerialName {
				example = "--serial 'SN{n:06}'"
			}
			return problem.BadInput("missing-unit-value", "the package needs ${unit.%s}, and nothing gives it", name).
				WithHint("give a pattern such as %s, or --csv with a column named %s", example, name)
		}
	}
	parsed, err := parsePattern(name, pattern, slices.Contains(settings.Shared, name))
	if err != nil {
		return err
	}
	if parsed.uses(partLabel) && s.label == nil {
		return problem.BadInput("missing-unit-value", "${unit.%s} comes from a scanned label, and there is no rule for labels", name).
			WithHint("say what a label looks like, such as --label 'SN[0-9]{6}'")
	}
	s.sources, s.isDistinct = append(s.sources, parsed), s.isDistinct || parsed.isDistinct()
	if longest, isKnown := parsed.longest(); isKnown {
		return problem.Within("the pattern "+pattern.Text+" reaches "+longest, fits(s.product, map[string]string{name: longest}))
	}
	return nil
}

func twoSources(name, one, other string) error {
	return problem.BadInput("ambiguous-unit-value", "both %s and %s give ${unit.%s}", one, other, name).WithHint("keep one of them")
}

// checkNames refuses a setting that would silently do nothing. A misspelt
// secret would be recorded, and an unused counter would ship blank units.
func (s *Supply) checkNames(settings Settings) error {
	refusal := unitname.Refusal{
		Code: "unused-unit-value", NoField: "no field of the package",
		IfNoneUsed: "add a traceability field with that value to the package, or leave the setting out",
	}
	problems := refusal.Unused(slices.Concat(slices.Sorted(maps.Keys(settings.Patterns)), settings.Shared), s.product.UnitNames())
	for _, name := range settings.Secret {
		if !slices.ContainsFunc(s.tables, func(t *table) bool { return slices.Contains(t.headings, heading(name)) }) {
			problems = append(problems, problem.BadInput("unknown-secret", "%q is marked secret, and no CSV file has such a column", name).
				WithHint("check its spelling against the file's header"))
		}
	}
	return errors.Join(problems...)
}

// fits checks some of a unit's values, passing over fields that need others too.
func fits(product Product, values map[string]string) error {
	var problems []error
	for _, one := range problem.List(product.CheckUnit(values)) {
		if one.Code() != "missing-unit-value" {
			problems = append(problems, one)
		}
	}
	return errors.Join(problems...)
}

// SkipUsed passes over the CSV rows that are gone already, so that the first
// unit does not keep other stations waiting while it looks for a free one.
func (s *Supply) SkipUsed(ctx context.Context, records *ledger.Ledger) error {
	for _, table := range s.tables {
		if err := table.skipUsed(ctx, records); err != nil {
			return err
		}
	}
	return nil
}

// Draw takes a unit's values from the pool. It fails if one does not fit its field.
func (s *Supply) Draw(pool *ledger.Pool, unit Unit) (Values, error) {
	values := Values{ByName: map[string]string{}, Left: Unlimited}
	for _, source := range s.sources {
		if err := source.draw(pool, unit, &values); err != nil {
			return Values{}, err
		}
	}
	switch err := s.product.CheckUnit(values.ByName); {
	case err == nil:
		return values, nil
	case s.label != nil:
		return Values{}, problem.From(err) // the next label may fit
	default:
		return Values{}, problem.Refused(CodeExhausted, "the next values do not fit: %w", err).WithHint("start the station again with a shorter pattern")
	}
}

// IsCoveredBy reports whether names include every value that a unit is due.
func (s *Supply) IsCoveredBy(names []string) bool {
	return !slices.ContainsFunc(s.product.UnitNames(), func(name string) bool { return !slices.Contains(names, name) })
}

// IsDistinct reports whether what is written to a unit tells it from all others.
func (s *Supply) IsDistinct() bool { return s.isDistinct }
