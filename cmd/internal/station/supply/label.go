package supply

import (
	"regexp"
	"unicode/utf8"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	labelName = ledger.LabelName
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

func (s *Supply) checkLabelIsPublic() error {
	if s.label != nil && s.isSecret(labelName) {
		return problem.BadInput("secret-label", "${unit.label} is secret, but a station shows the labels that are scanned").
			WithHint("give the secret another name, and take it from a CSV file or --provision")
	}
	return nil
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

const labelHint = "check that the right label was scanned; if so, give this board a new one"

func (*labelRule) draw(d *drawing) error {
	if held, ok := d.pool.Held(labelName); ok && held.Value != d.unit.Label {
		return problem.Refused("label-changed", "this chip was given the label %q, and now %q was scanned", held.Value, d.unit.Label).
			WithHint("scan the label that belongs to this board, or release that one with 'fwpkg units --release label=VALUE'")
	} else if ok {
		d.warnIfForeign(held, false)
	}
	return d.giveIfFree(d.unique(labelName, d.unit.Label, nil), labelHint)
}
