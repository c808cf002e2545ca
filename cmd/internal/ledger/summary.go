package ledger

import (
	"cmp"
	"context"
	"maps"
	"slices"
)

// Summary is the yield and cycle time of some attempts.
type Summary struct {
	Tally
	// Units counts a chip with an ID once, however often it came back, and any
	// other board once for each attempt.
	Units int `json:"units"`
	// FirstPassYield is the share of units that passed their first finished attempt.
	FirstPassYield float64 `json:"first_pass_yield"`
	// Cycle and PhasesMS (the mean of each phase) are of the attempts that passed.
	Cycle    Cycle            `json:"cycle_ms"`
	PhasesMS map[string]int64 `json:"phases_ms"`
	// Failures has the commonest cause first.
	Failures []Failure   `json:"failures"`
	Slots    []SlotTally `json:"slots"`
	// ValueNames are the names of all per-unit values seen, sorted.
	ValueNames []string `json:"-"`
}

// Failure counts the attempts that failed with one problem code.
type Failure struct {
	Code  string `json:"code"`
	Count int    `json:"count"`
}

// SlotTally is the Tally of one slot, which shows up a worn fixture.
type SlotTally struct {
	Station string `json:"station"`
	Slot    string `json:"slot"`
	Tally
}

// Tally counts attempts by outcome.
type Tally struct {
	Attempts int `json:"attempts"`
	Passed   int `json:"passed"`
	// Unverified is how many of those that passed could not be read back.
	Unverified  int `json:"unverified"`
	Failed      int `json:"failed"`
	Interrupted int `json:"interrupted"`
	Running     int `json:"running"`
	// Yield is passed over passed and failed, from 0 to 1.
	Yield float64 `json:"yield"`
}

// Count adds an attempt.
func (t *Tally) Count(attempt Attempt) {
	t.Attempts++
	switch attempt.Outcome {
	case Pass:
		t.Passed++
		if !attempt.Verified {
			t.Unverified++
		}
	case Fail:
		t.Failed++
	case Interrupted:
		t.Interrupted++
	case Running:
		t.Running++
	}
	t.Yield = share(t.Passed, t.Passed+t.Failed)
}

// Cycle is how long units took, in milliseconds.
type Cycle struct {
	Median int64 `json:"median"`
	P95    int64 `json:"p95"`
	Max    int64 `json:"max"`
}

// Summarise reports on the chosen attempts.
func (l *Ledger) Summarise(ctx context.Context, filter Filter) (Summary, error) {
	s := Summary{PhasesMS: map[string]int64{}, Failures: []Failure{}, Slots: []SlotTally{}}
	failures, slots := map[string]int{}, map[[2]string]Tally{}
	var durations []int64
	var firstTries Tally
	seen, names := map[string]bool{}, map[string]bool{}
	err := l.Attempts(ctx, filter, func(a Attempt) error {
		s.Count(a)
		place := [2]string{a.Station, a.Slot}
		slot := slots[place]
		slot.Count(a)
		slots[place] = slot
		for name := range a.Values {
			names[name] = true
		}
		switch a.Outcome {
		case Pass:
			durations = append(durations, a.DurationMS)
			for phase, spent := range a.PhasesMS {
				s.PhasesMS[phase] += spent
			}
		case Fail:
			failures[a.Code]++
		default:
			return nil
		}
		if id := a.ChipID(); id == "" || !seen[id] {
			seen[id] = true
			firstTries.Count(a)
		}
		return nil
	})
	s.Units, s.FirstPassYield = firstTries.Attempts, firstTries.Yield
	s.ValueNames = slices.Sorted(maps.Keys(names))
	s.list(failures, slots)
	if len(durations) > 0 {
		slices.Sort(durations)
		s.Cycle = Cycle{Median: percentile(durations, 50), P95: percentile(durations, 95), Max: slices.Max(durations)}
		for phase := range s.PhasesMS {
			s.PhasesMS[phase] /= int64(len(durations))
		}
	}
	return s, err
}

func (s *Summary) list(failures map[string]int, slots map[[2]string]Tally) {
	for code, count := range failures {
		s.Failures = append(s.Failures, Failure{code, count})
	}
	for place, tally := range slots {
		s.Slots = append(s.Slots, SlotTally{place[0], place[1], tally})
	}
	slices.SortFunc(s.Failures, func(a, b Failure) int { return cmp.Or(b.Count-a.Count, cmp.Compare(a.Code, b.Code)) })
	slices.SortFunc(s.Slots, func(a, b SlotTally) int {
		return cmp.Or(cmp.Compare(a.Station, b.Station), cmp.Compare(a.Slot, b.Slot))
	})
}

func share(part, whole int) float64 { return float64(part) / float64(max(whole, 1)) }

// percentile takes the nearest rank.
func percentile(sorted []int64, percent int) int64 { return sorted[(len(sorted)*percent+99)/100-1] }
