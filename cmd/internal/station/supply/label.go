package supply

import (
	"regexp"
	"unicode/utf8"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	labelName = "label"
	// longestLabel is more than a label's 2D code holds.
	longestLabel = 512
)

// labelRule checks scanned labels, and binds each to the first unit that bears it.
type labelRule struct {
	text    string
	matcher *regexp.Regexp
}

func newLabelRule(text string) (*labelRule, error) {
	if text == "" {
		return nil, nil
	}
	_, err := regexp.Compile(text) // alone first, so that the error shows what was typed
	rule := &labelRule{text: text}
	if err == nil {
		rule.matcher, err = regexp.Compile(`^(?:` + text + `)$`)
	}
	if err != nil {
		return nil, problem.BadInput("bad-pattern", "the rule for labels: %w", err).WithHint("give a regular expression, such as 'SN[0-9]{6}'")
	}
	return rule, nil
}

// NeedsLabel reports whether each unit starts with a scan.
func (s *Supply) NeedsLabel() bool { return s.label != nil }

// CheckLabel refuses a scan that is not a label of this product.
func (s *Supply) CheckLabel(label string) error {
	const hint = "scan the unit's own label"
	switch {
	case s.label == nil:
		return problem.Refused("bad-label", "this station takes no labels").WithHint("start it with --label")
	case len(label) > longestLabel:
		return problem.Refused("bad-label", "the label has %d bytes, and at most %d are taken", len(label), longestLabel).WithHint(hint)
	case label == "" || !utf8.ValidString(label) || hasControl(label) || !s.label.matcher.MatchString(label):
		return problem.Refused("bad-label", "the label %q does not match %s", label, s.label.text).WithHint(hint)
	}
	return nil
}

func (*labelRule) draw(pool *ledger.Pool, unit Unit, into *Values) error {
	if held, ok := pool.Held(labelName); ok && held.Value != unit.Label {
		return problem.Refused("label-changed", "this chip was given the label %q, and now %q was scanned", held.Value, unit.Label).
			WithHint("scan the label that belongs to this board")
	}
	return giveIfFree(pool, into, ledger.Holding{Name: labelName, Value: unit.Label, Fingerprint: ledger.Fingerprint(unit.Label)})
}

// giveIfFree serves values that come with the unit, so that there is no next one to try.
func giveIfFree(pool *ledger.Pool, into *Values, holding ledger.Holding) error {
	if _, isHeld := pool.Held(holding.Name); !isHeld {
		if taken, err := pool.IsTaken(holding.Name, holding.Fingerprint); err != nil {
			return err
		} else if taken {
			return problem.Refused("value-taken", "the %s %q was given to another unit", holding.Name, holding.Value).
				WithHint("check that the right label was scanned; if so, give this board a new one")
		}
	}
	return into.give(pool, holding)
}
