package region

import (
	"math"
	"testing"

	"pgregory.net/rapid"
)

// The model of a set of the addresses 0 to 63 is one bit for each.
func bitsOf(ranges ...Range) (bits uint64) {
	for _, r := range ranges {
		for address := r.Start; address < r.End; address++ {
			bits |= 1 << address
		}
	}
	return bits
}

func TestSetAgreesWithBitmap(t *testing.T) {
	ranges := rapid.Custom(func(t *rapid.T) Range {
		return Range{rapid.Uint64Range(0, 64).Draw(t, "start"), rapid.Uint64Range(0, 64).Draw(t, "end")}
	})
	rapid.Check(t, func(t *rapid.T) {
		left, right := rapid.SliceOfN(ranges, 0, 5).Draw(t, "left"), rapid.SliceOfN(ranges, 0, 5).Draw(t, "right")
		a, b := bitsOf(left...), bitsOf(right...)
		expect := func(operation string, got Set, want uint64) {
			if bitsOf(got...) != want {
				t.Fatalf("%s gave %v", operation, got)
			}
			for i, r := range got {
				if r.Empty() || i > 0 && r.Start <= got[i-1].End {
					t.Fatalf("%s gave %v, which is not in normal form", operation, got)
				}
			}
		}
		set, other := NewSet(left...), NewSet(right...)
		expect("Union", set.Union(other), a|b)
		expect("Intersect", set.Intersect(other), a&b)
		expect("Subtract", set.Subtract(other), a&^b)
		expect("NewSet", set, a)
		probe := ranges.Draw(t, "probe")
		if set.Overlaps(probe) != (a&bitsOf(probe) != 0) || set.Covers(probe) != (bitsOf(probe)&^a == 0) {
			t.Fatalf("%v misjudges %v", set, probe)
		}
	})
}

func TestRangesStopAtTheLastAddress(t *testing.T) {
	if got := Span(math.MaxUint64-1, 10); got.Len() != 1 {
		t.Errorf("Span wrapped to %v", got)
	}
	if got := (Range{math.MaxUint64 - 3, math.MaxUint64 - 1}).Align(16); got.End != math.MaxUint64 {
		t.Errorf("Align wrapped to %v", got)
	}
	if got := (Range{17, 32}).Align(16); got != (Range{16, 32}) {
		t.Errorf("Align gave %v", got)
	}
}
