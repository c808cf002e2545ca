package supply

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const provisionSource = "--provision"

// provision stands for the values that a command gives.
type provision struct {
	names, shared []string
}

// draw gives a returning chip all that it was provisioned with or nothing, so
// that a certificate never outlives its key.
func (p *provision) draw(d *drawing) error {
	if slices.ContainsFunc(p.names, func(name string) bool { held, ok := d.pool.Held(name); return !ok || held.Secret }) {
		return nil
	}
	for _, name := range p.names {
		held, _ := d.pool.Held(name)
		d.warnIfForeign(held, held.Source != provisionSource)
		if err := d.give(held); err != nil {
			return err
		}
	}
	return nil
}

// Provisioned lists the names that are left to a command.
func (s *Supply) Provisioned() []string { return s.provision.names }

// ProvisionsSecret reports whether any of them is a secret.
func (s *Supply) ProvisionsSecret() bool { return slices.ContainsFunc(s.provision.names, s.isSecret) }

// Awaited lists those of them that a unit still lacks after Draw.
func (s *Supply) Awaited(values Values) []string {
	return slices.DeleteFunc(slices.Clone(s.provision.names), func(name string) bool { return values.ByName[name] != "" })
}

// Provide adds what a command gave to a unit's values and its open attempt.
// Like Begin, it returns nil only once they may be written to a chip. They
// replace any that the unit had, which go to no other unit.
func (s *Supply) Provide(ctx context.Context, run *ledger.Run, record *ledger.Attempt, values *Values, provided map[string]string) error {
	if err := s.provision.check(provided); err != nil {
		return err
	}
	all := maps.Clone(values.ByName)
	maps.Copy(all, provided)
	if err := s.product.CheckUnit(all); err != nil {
		return problem.Refused(codeBadProvision, "what --provision printed does not fit: %w", err)
	}
	var d *drawing
	err := run.Begin(ctx, record, func(pool *ledger.Pool) error {
		d = &drawing{Values: *values, supply: s, pool: pool}
		d.ByName, d.secrets = maps.Clone(values.ByName), slices.Clone(values.secrets)
		for _, name := range s.provision.names {
			if err := s.provision.replace(d, name, provided); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		*values = d.Values
	}
	return err
}

const codeBadProvision = "bad-provision"

func (p *provision) check(provided map[string]string) error {
	hint := "make it print a JSON object with exactly these names: " + strings.Join(p.names, ", ")
	var problems []error
	for _, name := range p.names {
		if provided[name] == "" {
			problems = append(problems, problem.Refused(codeBadProvision, "--provision gave no %s", name).WithHint("%s", hint))
		} else if strings.ContainsRune(provided[name], 0) {
			problems = append(problems, problem.Refused(codeBadProvision, "the %s that --provision gave has a NUL in it", name).
				WithHint(`print binary data in hexadecimal, for a field of the format "bytes"`))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(provided)) {
		if !slices.Contains(p.names, name) {
			problems = append(problems, problem.Refused(codeBadProvision, "--provision gave %.40q, which no field uses or which has another source", name).WithHint("%s", hint))
		}
	}
	return errors.Join(problems...)
}

func (p *provision) replace(d *drawing, name string, provided map[string]string) error {
	if err := d.pool.Retire(name); err != nil {
		return err
	}
	holding := ledger.Holding{Name: name, Value: provided[name]}
	if !slices.Contains(p.shared, name) {
		holding = d.unique(name, provided[name], provided)
	}
	holding.Source = provisionSource
	return d.giveIfFree(holding, "check the --provision command, or say --shared "+name+" if units may have it in common")
}
