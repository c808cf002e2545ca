package supply

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// SerialName is the value that --serial sets.
const SerialName = "serial"

// Pattern is text with parts in braces, such as SN{yy}{ww}-{n:05}.
type Pattern struct {
	Text string
	// Start and End bound the counter, both included. They default to 1 and
	// to the most that its width holds.
	Start *int64
	End   *int64
	// Step is the distance from one number to the next. It defaults to 1.
	Step *int64
}

// partKind is the word between a part's braces, or empty for literal text.
type partKind string

const (
	partCounter partKind = "n"
	partChip    partKind = "chip"
	partLabel   partKind = "label"
	partWeek    partKind = "ww"
)

func timeParts() []string { return []string{"yyyy", "yy", "mm", "dd", "ww", "ddd", "time", "utc"} }

type part struct {
	kind partKind
	// text is the literal, or the counter's Printf verb.
	text string
}

type pattern struct {
	name, text  string
	parts       []part
	first, last int64
	step        int64
	shared      bool
}

// lastNumber leaves room to count one past either end.
const lastNumber = math.MaxInt64 - 2

var (
	patternToken  = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\{\{|\}\}|\{[^{}]*\}|[{}]|[^{}]+`) })
	counterFormat = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^0?([1-9][0-9]?)?([dxX]?)$`) })
)

func parsePattern(name string, setting Pattern, shared bool) (*pattern, error) {
	p := &pattern{name: name, text: setting.Text, first: 1, last: lastNumber, step: 1, shared: shared}
	if strings.Contains(setting.Text, "${") && !strings.Contains(setting.Text, "${{") { // it would put a $ on every unit
		return nil, p.bad("has a $ before a part").WithHint("write {n}, not ${n}")
	}
	for _, token := range patternToken().FindAllString(setting.Text, -1) {
		if err := p.add(token); err != nil {
			return nil, err
		}
	}
	if err := p.bound(setting.Start, setting.End, setting.Step); err != nil {
		return nil, err
	}
	isDate := name != SerialName && !p.isConstant()
	if !p.isDistinct() && !shared && !isDate {
		return nil, p.bad("gives many units the same value").WithHint("add a counter such as {n:06}, or say --shared %s if that is meant", name)
	}
	return p, nil
}

func (p *pattern) bad(format string, args ...any) *problem.Error {
	return problem.BadInput("bad-pattern", "the pattern %q for %s %s", p.text, p.name, fmt.Sprintf(format, args...))
}

func (p *pattern) add(token string) error {
	word := strings.Trim(token, "{}")
	known := append(timeParts(), string(partChip), string(partLabel))
	switch {
	case token == "{{" || token == "}}":
		p.parts = append(p.parts, part{text: token[:1]})
	case token == "{" || token == "}":
		return p.bad("has an unmatched %s", token).WithHint("write %s%[1]s for the character itself", token)
	case hasControl(token):
		return p.bad("has a control character")
	case word == token:
		p.parts = append(p.parts, part{text: token})
	case slices.Contains(known, word):
		p.parts = append(p.parts, part{kind: partKind(word)})
	case word == "n" || strings.HasPrefix(word, "n:"):
		return p.addCounter(strings.TrimPrefix(word[1:], ":"))
	default:
		return p.bad("has the unknown part %s", token).WithHint("%s", suggest.Hint(word, append(known, string(partCounter))))
	}
	return nil
}

func (p *pattern) addCounter(format string) error {
	match := counterFormat().FindStringSubmatch(format)
	if match == nil {
		return p.bad("has a counter with the format %q", format).WithHint("write {n}, {n:06} for six digits, or {n:06X} for hexadecimal")
	}
	if p.uses(partCounter) {
		return p.bad("has two counters").WithHint("keep one {n}")
	}
	width, verb := match[1], match[2]
	highestDigit, base := "f", 16
	if verb == "" || verb == "d" {
		verb, highestDigit, base = "d", "9", 10
	}
	if digits, _ := strconv.Atoi(width); digits > 0 {
		most, _ := strconv.ParseInt(strings.Repeat(highestDigit, digits), base, 64) // too many digits give the largest int64
		p.last = min(most, lastNumber)
	}
	p.parts = append(p.parts, part{kind: partCounter, text: "%0" + width + verb})
	return nil
}

func (p *pattern) bound(start, end, step *int64) error {
	if (start != nil || end != nil || step != nil) && !p.uses(partCounter) {
		return p.bad("has a start, an end or a step, and no counter").WithHint("add one, such as {n:06}")
	}
	if step != nil {
		if p.step = *step; p.step < 1 {
			return p.bad("would count in steps of %d", p.step).WithHint("give a step of 1 or more")
		}
	}
	if end != nil && *end > p.last {
		return p.bad("holds numbers up to %d, and the end is %d", p.last, *end).WithHint("give the counter more digits, or lower the end")
	}
	if start != nil {
		p.first = *start
	}
	if end != nil {
		p.last = *end
	}
	if p.first < 0 || p.first > p.last {
		return p.bad("would count from %d to %d", p.first, p.last).WithHint("the start must lie between 0 and the end")
	}
	return nil
}

func (p *pattern) uses(kind partKind) bool {
	return slices.ContainsFunc(p.parts, func(one part) bool { return one.kind == kind })
}

func (p *pattern) isConstant() bool {
	return !slices.ContainsFunc(p.parts, func(one part) bool { return one.kind != "" })
}

func (p *pattern) isDistinct() bool {
	return p.uses(partCounter) || p.uses(partChip) || p.uses(partLabel)
}

// longest is the longest value to come, where that does not depend on the unit.
func (p *pattern) longest() (string, bool) {
	number := p.last
	if number == lastNumber {
		number = p.first // an open-ended counter runs until its field is full
	}
	return p.format(number, Unit{Time: time.Now()}), !p.uses(partChip) && !p.uses(partLabel)
}

func (p *pattern) format(number int64, unit Unit) string {
	var out strings.Builder
	for _, one := range p.parts {
		switch one.kind {
		case "":
			out.WriteString(one.text)
		case partCounter:
			fmt.Fprintf(&out, one.text, number)
		case partChip:
			out.WriteString(unit.ChipID)
		case partLabel:
			out.WriteString(unit.Label)
		default:
			out.WriteString(p.formatTime(one.kind, unit.Time))
		}
	}
	return out.String()
}

func (p *pattern) formatTime(kind partKind, at time.Time) string {
	year, week := at.ISOWeek()
	if !p.uses(partWeek) {
		year = at.Year() // around New Year a week belongs to another year than its days
	}
	switch kind {
	case "yyyy":
		return fmt.Sprintf("%04d", year)
	case "yy":
		return fmt.Sprintf("%02d", year%100)
	case partWeek:
		return fmt.Sprintf("%02d", week)
	case "mm":
		return at.Format("01")
	case "dd":
		return at.Format("02")
	case "ddd":
		return at.Format("002")
	case "utc":
		return at.UTC().Format(time.RFC3339)
	default:
		return strconv.FormatInt(at.Unix(), 10)
	}
}

// checkFit tries the values that would show a mismatch with the pattern's fields.
func (p *pattern) checkFit(product Product, fields fieldSet) error {
	longest, isKnown := p.longest()
	if !isKnown {
		return nil
	}
	isHexadecimal := slices.ContainsFunc(p.parts, func(one part) bool { return one.kind == partCounter && !strings.HasSuffix(one.text, "d") })
	encodes := func(f field, number int64) bool {
		return f.encode(map[string]string{p.name: p.format(number, Unit{Time: time.Now()})}) != nil
	}
	if isHexadecimal && slices.ContainsFunc(fields, func(f field) bool { return f.isNumber && encodes(f, 0x9) && !encodes(f, 0xA) }) {
		return p.bad("counts in hexadecimal, and its field would read the digits as decimal").WithHint("put 0x before it, or count with {n}")
	}
	return problem.Within("the pattern "+p.text+" reaches "+longest, fits(product, map[string]string{p.name: longest}))
}

func (p *pattern) draw(d *drawing) error {
	if p.isConstant() { // a setting of the line, so a returning chip follows it too
		d.set(p.name, p.format(0, d.unit))
		d.pool.Note(p.name, d.ByName[p.name])
		return nil
	}
	if held, ok := d.pool.Held(p.name); ok {
		return p.giveAgain(d, held)
	}
	if p.uses(partChip) && d.unit.ChipID == "" {
		return problem.Refused("no-chip-id", "${unit.%s} is made from the chip's unique ID, and this chip has none that can be read", p.name).
			WithHint("use a counter, a CSV file or a label for this board")
	}
	if p.uses(partCounter) {
		return p.count(d)
	}
	holding := ledger.Holding{Name: p.name, Value: p.format(0, d.unit)}
	if !p.shared && p.isDistinct() {
		holding = d.unique(p.name, holding.Value, nil)
	}
	holding.Source = p.source(d)
	return d.giveIfFree(holding, labelHint)
}

func (p *pattern) source(d *drawing) string {
	if d.isSecret(p.name) {
		return "the pattern for " + p.name
	}
	return fmt.Sprintf("the pattern %q", p.text)
}

// giveAgain makes a secret anew, as the ledger does not have it.
func (p *pattern) giveAgain(d *drawing, held ledger.Holding) error {
	isOwn := held.Series == "" && (held.Source == "" || held.Source == p.source(d))
	if p.uses(partCounter) {
		other, isRelative := p.relative(held.Series)
		isOwn = isRelative && other.spelling() == p.spelling()
	}
	if held.Secret {
		held.Value = p.format(held.Number, d.unit)
		if !isOwn || held.Fingerprint != "" && held.Fingerprint != ledger.Fingerprint(held.Value) {
			return earlierValueLost(p.name)
		}
	}
	// What the chip's ID alone decides would be the same if it were given today.
	if p.isDistinct() && (p.uses(partCounter) || held.Value != p.format(0, d.unit)) {
		d.warnIfForeign(held, !isOwn)
	}
	return d.give(held)
}
