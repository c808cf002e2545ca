package supply

import (
	"fmt"
	"maps"
	"slices"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Values are one unit's values, secrets included.
type Values struct {
	ByName map[string]string
	// Left is how many more units the scarcest source can serve, or Unlimited.
	Left int64
	// Warnings tell of values that a returning chip keeps from elsewhere.
	Warnings []string
	secrets  []string
}

// Unlimited is the Left of sources that do not run out.
const Unlimited = -1

// Public returns the values that are no secrets.
func (v Values) Public() map[string]string {
	public := maps.Clone(v.ByName)
	for _, name := range v.secrets {
		delete(public, name)
	}
	return public
}

// drawing is one unit being given its values, while the ledger is locked.
type drawing struct {
	Values
	supply *Supply
	pool   *ledger.Pool
	unit   Unit
}

// A source gives a unit the values it had before, or else new ones.
type source interface {
	draw(d *drawing) error
}

func (d *drawing) isSecret(name string) bool {
	return slices.Contains(d.supply.secrets, name) || d.pool.IsSecret(name)
}

func (d *drawing) set(name, value string) {
	if d.ByName[name] = value; d.isSecret(name) {
		d.secrets = append(d.secrets, name)
	}
}

func (d *drawing) give(holding ledger.Holding) error {
	d.set(holding.Name, holding.Value)
	holding.Secret = d.isSecret(holding.Name)
	return d.pool.Give(holding)
}

// unique makes the holding of a value that no other unit may have. along are
// the values that come with it.
func (d *drawing) unique(name, value string, along map[string]string) ledger.Holding {
	values := maps.Clone(d.ByName)
	maps.Copy(values, along)
	values[name] = value
	holding := ledger.Holding{
		Name: name, Value: value, Secret: d.isSecret(name),
		Fingerprint: ledger.Fingerprint(value), Claims: d.supply.fields.claims(name, values, d.isSecret),
	}
	if holding.Secret {
		holding.Respelt = d.supply.fields.respell(name, value)
	}
	return holding
}

// giveIfFree serves values that come with the unit, so that there is no next one to try.
func (d *drawing) giveIfFree(holding ledger.Holding, hint string) error {
	if _, isHeld := d.pool.Held(holding.Name); !isHeld {
		if owner, err := d.pool.Owner(holding); err != nil {
			return err
		} else if owner == ledger.AnotherUnit {
			return problem.Refused("value-taken", "%s was given to another unit", d.describe(holding)).WithHint("%s", hint)
		}
	}
	return d.give(holding)
}

func (d *drawing) describe(holding ledger.Holding) string {
	const longestShown = 80
	if d.isSecret(holding.Name) || len(holding.Value) > longestShown {
		return "the " + holding.Name
	}
	return fmt.Sprintf("the %s %q", holding.Name, holding.Value)
}

// warnIfForeign tells of a kept value that this station would not have given.
func (d *drawing) warnIfForeign(held ledger.Holding, isFromElsewhere bool) {
	origin := ""
	switch {
	case held.Package != "" && held.Package != d.pool.Package():
		origin = "the product " + held.Package
	case isFromElsewhere && held.Series != "" && !d.isSecret(held.Name):
		origin = fmt.Sprintf("the pattern %q", held.Series)
	case isFromElsewhere && held.Source != "":
		origin = held.Source
	case isFromElsewhere:
		origin = "another source"
	default:
		return
	}
	warning := fmt.Sprintf("this chip keeps %s, which is from %s", d.describe(held), origin)
	if !d.isSecret(held.Name) {
		warning += "; 'fwpkg units --release VALUE' lets it have a new one"
	}
	d.Warnings = append(d.Warnings, warning)
}

func (d *drawing) limit(left int64) {
	if d.Left == Unlimited || left < d.Left {
		d.Left = left
	}
}
