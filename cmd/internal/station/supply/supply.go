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
	"github.com/fwpkg/fwpkg/trace"
)

// CodeExhausted is the problem code of a counter or a file that has nothing left.
const CodeExhausted = "values-exhausted"

// Settings say where each per-unit value comes from.
type Settings struct {
	Patterns map[string]Pattern
	// CSV files give the values that their columns are named after.
	CSV []string
	// Secret names columns and provisioned values that are never recorded or shown.
	Secret []string
	// Shared names values that several units may have in common.
	Shared []string
	// Label is the regular expression that a scanned label must match.
	Label string
	// Provisioned leaves the values that have no source to Provide.
	Provisioned bool
	// MayKnowSecrets, if set, is asked about the ledger before a bad row is quoted.
	MayKnowSecrets func() bool
}

// Product is what the supply needs to know of the firmware.
type Product interface {
	// UnitNames lists the values that its fields use.
	UnitNames() []string
	// UnitFields lists those fields, without their bytes.
	UnitFields() []trace.Reading
	// CheckUnit says whether values fit their fields, without quoting any.
	CheckUnit(values map[string]string) error
}

// Unit is what is known of the board in a slot.
type Unit struct {
	ChipID, Label string
	Time          time.Time
}

// Supply is safe for concurrent use, once it is prepared.
type Supply struct {
	product Product
	fields  fieldSet
	secrets []string

	label     *labelRule
	tables    []*table
	patterns  []*pattern
	provision provision

	isDistinct bool
}

// sources has the values that units share first, so that a field which mixes
// them with a unit's own is complete when that one is drawn.
func (s *Supply) sources() []source {
	var common, own []source
	for _, p := range s.patterns {
		if p.isDistinct() {
			own = append(own, p)
		} else {
			common = append(common, p)
		}
	}
	if s.label != nil {
		common = append(common, s.label)
	}
	for _, t := range s.tables {
		common = append(common, t)
	}
	return append(append(common, own...), &s.provision)
}

// builtIn are the values that need no setting.
func builtIn() map[string]string {
	return map[string]string{"chip_id": "{chip}", "uid": "{chip}", "time": "{time}", labelName: "{label}"}
}

// New checks everything that can be checked before the first unit: that each
// value has exactly one source, and that every row and the last number fit.
func New(settings Settings, product Product) (*Supply, error) {
	readings := product.UnitFields()
	s := &Supply{
		product: product, fields: newFieldSet(readings), secrets: secretNames(readings, product.UnitNames(), settings.Secret),
		provision: provision{shared: settings.Shared},
	}
	var err error
	if s.label, err = newLabelRule(settings.Label); err != nil {
		return nil, err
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
	return s, s.checkLabelIsPublic()
}

func (s *Supply) addTable(path string, settings Settings, origins map[string]string) error {
	table, err := s.readTable(path, settings)
	if err != nil {
		return err
	}
	for _, column := range table.columns {
		if other := origins[column.name]; other != "" {
			return twoSources(column.name, other, path)
		}
		origins[column.name] = path
	}
	s.tables, s.isDistinct = append(s.tables, table), true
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
	case !isSet && settings.Provisioned && builtIn()[name] == "":
		s.provision.names = append(s.provision.names, name)
		s.isDistinct = s.isDistinct || !slices.Contains(settings.Shared, name)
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
	s.patterns, s.isDistinct = append(s.patterns, parsed), s.isDistinct || parsed.isDistinct()
	return parsed.checkFit(s.product, s.fields)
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
		if !slices.Contains(headings(s.provision.names), heading(name)) &&
			!slices.ContainsFunc(s.tables, func(t *table) bool { return slices.Contains(t.headings, heading(name)) }) {
			problems = append(problems, problem.BadInput("unknown-secret", "%q is marked secret, and is neither a CSV file's column nor left to --provision", name).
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

// Prepare does, before the first unit, the work with the ledger that would
// otherwise keep other stations waiting. It returns warnings for the user.
func (s *Supply) Prepare(ctx context.Context, records *ledger.Ledger) (warnings []string, err error) {
	if s.secrets, err = records.KeepSecret(ctx, s.secrets); err != nil {
		return nil, err
	}
	if err := s.checkLabelIsPublic(); err != nil {
		return nil, err
	}
	for _, f := range s.fields {
		if err := records.ClaimEarlier(ctx, f.encoding, f.claimsOfRecord); err != nil {
			return nil, err
		}
	}
	for _, t := range s.tables {
		if err := t.checkTracked(s.isSecret, t.rows...); err != nil {
			return nil, err
		}
		if err := t.skipUsed(ctx, records); err != nil {
			return nil, err
		}
	}
	for _, p := range s.patterns {
		more, err := p.noticeRetyping(ctx, records)
		if err != nil {
			return nil, err
		}
		if !s.isSecret(p.name) {
			warnings = append(warnings, more...)
		}
	}
	return warnings, nil
}

// Draw takes a unit's values from the pool. It fails if one does not fit its field.
func (s *Supply) Draw(pool *ledger.Pool, unit Unit) (Values, error) {
	d := &drawing{Values: Values{ByName: map[string]string{}, Left: Unlimited}, supply: s, pool: pool, unit: unit}
	for _, source := range s.sources() {
		if err := source.draw(d); err != nil {
			return Values{}, err
		}
	}
	switch err := fits(s.product, d.ByName); {
	case err == nil:
		return d.Values, nil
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
