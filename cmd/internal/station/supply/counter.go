package supply

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// singleProbes is how many taken numbers a counter passes one by one before it leaps.
const singleProbes = 32

// spelling is the same for patterns that give the same text, such as SN{n:07} and SN{n:7}.
func (p *pattern) spelling() string { return fmt.Sprintf("%q", p.parts) }

// family is also the same if they differ in case, spaces or the counter's
// width. Those are one sequence, retyped, and must not start again.
func (p *pattern) family() string {
	var key strings.Builder
	for _, one := range p.parts {
		switch one.kind {
		case "":
			key.WriteString(strings.Join(strings.Fields(one.text), ""))
		case partCounter:
			key.WriteString("\x00n" + one.text[len(one.text)-1:])
		default:
			key.WriteString("\x00" + string(one.kind) + "\x00")
		}
	}
	return strings.ToLower(key.String())
}

// relative parses a series of the ledger's, and reports whether it is of the pattern's family.
func (p *pattern) relative(series string) (*pattern, bool) {
	other, err := parsePattern(p.name, Pattern{Text: series}, true)
	return other, err == nil && other.family() == p.family()
}

// noticeRetyping warns the first time that a sequence goes on in another spelling.
func (p *pattern) noticeRetyping(ctx context.Context, records *ledger.Ledger) (warnings []string, err error) {
	all, err := records.Series(ctx, p.name)
	for _, series := range all {
		if other, isRelative := p.relative(series); isRelative && other.spelling() == p.spelling() {
			return nil, nil
		} else if isRelative {
			warnings = []string{fmt.Sprintf("the pattern %q for %s was %q before; its counter goes on, but the values are spelt differently", p.text, p.name, series)}
		}
	}
	return warnings, err
}

// count takes the number after the highest one that its family has given, and
// passes over any value that another pattern or a file has used.
func (p *pattern) count(d *drawing) error {
	place, err := p.nextPlace(d.pool)
	if err != nil {
		return err
	}
	holdingAt := func(place int64) ledger.Holding {
		number := p.first + place*p.step
		holding := d.unique(p.name, p.format(number, d.unit), nil)
		if p.shared {
			holding.Claims = nil
		}
		holding.Counted = ledger.Counted{Series: p.text, Number: number, Step: p.step, First: p.first}
		return holding
	}
	lastPlace := (p.last - p.first) / p.step
	place, err = findFree(place, lastPlace, func(place int64) (bool, error) {
		owner, err := d.pool.Owner(holdingAt(place))
		return owner == ledger.Nobody, err
	})
	switch {
	case err != nil:
		return err
	case place > lastPlace:
		return problem.Refused(CodeExhausted, "the %s numbers %d to %d of %s are used up", p.name, p.first, p.last, p.text).
			WithHint("start the station again with a new range")
	case p.last != lastNumber:
		d.limit(lastPlace - place)
	}
	return d.give(holdingAt(place))
}

// nextPlace counts in steps from the first number.
func (p *pattern) nextPlace(pool *ledger.Pool) (place int64, err error) {
	all, err := pool.Series(p.name)
	for _, series := range slices.DeleteFunc(all, func(series string) bool { _, is := p.relative(series); return !is }) {
		highest, found, err := pool.Highest(p.name, series, p.last)
		if err != nil {
			return 0, err
		}
		// The step that it was given with still holds, or a block of addresses would be cut into.
		if end := highest.Number + min(highest.Step-1, lastNumber-highest.Number); found && end >= p.first {
			place = max(place, (end-p.first)/p.step+1)
		}
	}
	return place, err
}

// findFree returns a free place from first to last, or last+1. All stations wait
// meanwhile, so it crosses a long run of taken places by doubling and halving,
// and may leave a gap inside such a run unused.
func findFree(first, last int64, isFree func(int64) (bool, error)) (int64, error) {
	taken, free := first-1, last+1
	for leap := int64(1); free-taken > 1; {
		place := taken + min(leap, (free-taken)/2)
		switch found, err := isFree(place); {
		case err != nil:
			return 0, err
		case found:
			free = place
		default:
			if taken = place; taken-first >= singleProbes && leap <= (free-taken)/2 {
				leap *= 2
			}
		}
	}
	return free, nil
}
