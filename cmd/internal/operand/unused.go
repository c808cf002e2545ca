package operand

import (
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// checkFlagsApply refuses a flag that had no effect on any operand. Whoever asks
// for the release variant must not be handed a debug package in silence.
func (l *Loader) checkFlagsApply(operands []*Operand) error {
	some := func(test func(*Operand) bool) bool { return slices.ContainsFunc(operands, test) }
	if l.Read.Select != "" && !some(func(o *Operand) bool { return o.File != nil }) {
		return problem.BadInput("usage", "--select picks an image from a firmware file, and %s is a package", operands[0].Name).
			WithHint("leave out --select")
	}
	if err := l.checkBootKey(operands); err != nil {
		return err
	}
	if some(func(o *Operand) bool { return o.Source != nil }) {
		return nil
	}
	if len(l.Stamp.Inputs) > 0 || len(l.Stamp.Set) > 0 {
		return problem.BadInput("usage", "--input and --set apply to a source, which %s is not", operands[0].Name).
			WithHint("name the fwpkg.json, or leave them out")
	}
	variant, version := l.Stamp.Variant, strings.TrimPrefix(l.Stamp.Version, "v")
	if variant != "" && !some(func(o *Operand) bool { return o.Product != nil && o.Product.Root.Ref().Variant == variant }) {
		return notWhatWasAsked("--variant", variant, operands[0])
	}
	if version != "" && !some(func(o *Operand) bool { return o.Product != nil && o.Product.Root.Ref().Version == version }) {
		return notWhatWasAsked("--version", version, operands[0])
	}
	return nil
}

func notWhatWasAsked(flag, value string, found *Operand) error {
	return problem.BadInput("usage", "%s %s does not describe %s", flag, value, found.Name).
		WithHint("name the package that you mean, or leave out %s", flag)
}
