package ledger

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// summaryStep is how many attempts one query of a summary reads.
const summaryStep = 20_000

// figureColumns gives what figures.add reads. It is one column because fetching
// a column costs the driver several times more than parsing it here. The
// station's name comes last, as it alone may hold a line break.
func figureColumns(outcome string) string {
	return strings.Join([]string{"coalesce(first_seq, seq)", "duration_ms", "phases_ms", outcome, "verified", "code", "slot", "station"}, " || '\n' || ")
}

// figures adds up attempts in memory that hardly grows with their number.
type figures struct {
	// kinds counts attempts by all the columns from the outcome on.
	kinds map[string]*int
	// durations counts, and phases adds up, those that passed.
	durations map[int64]int
	phases    map[string]*int64
	// judged has a bit for each unit that has passed or failed, by its first attempt.
	judged     []byte
	firstTries Tally
}

func newFigures(lastSequence int64) *figures {
	return &figures{kinds: map[string]*int{}, durations: map[int64]int{}, phases: map[string]*int64{}, judged: make([]byte, lastSequence/8+1)}
}

func (f *figures) addAll(lines []string) error {
	for _, line := range lines {
		if err := f.add(line); err != nil {
			return err
		}
	}
	return nil
}

func (f *figures) add(line string) error {
	unitText, line, _ := strings.Cut(line, "\n")
	durationText, line, _ := strings.Cut(line, "\n")
	phases, kind, _ := strings.Cut(line, "\n")
	outcome, _, _ := strings.Cut(kind, "\n")
	unit, badUnit := strconv.Atoi(unitText)
	duration, badDuration := strconv.ParseInt(durationText, 10, 64)
	if cmp.Or(badUnit, badDuration) != nil || unit < 0 || unit/8 >= len(f.judged) {
		return fmt.Errorf("an attempt has the sequence number %q and the duration %q", unitText, durationText)
	}
	*entry(f.kinds, kind)++
	if Outcome(outcome) != Pass && Outcome(outcome) != Fail {
		return nil
	}
	if bit := byte(1) << (unit % 8); f.judged[unit/8]&bit == 0 {
		f.judged[unit/8] |= bit
		f.firstTries.add(Outcome(outcome), true, 1)
	}
	if Outcome(outcome) == Fail {
		return nil
	}
	f.durations[duration]++
	return f.addPhases(phases)
}

// addPhases reads {"erase":20,"write":900}. The names are fwpkg's own, and
// encoding/json would take longer than all the rest of a summary.
func (f *figures) addPhases(object string) error {
	for member := range strings.SplitSeq(strings.Trim(object, "{}"), ",") {
		name, digits, isMember := strings.Cut(member, ":")
		if !isMember {
			continue
		}
		spent, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64)
		if err != nil {
			return fmt.Errorf("an attempt has the phases %q", object)
		}
		*entry(f.phases, name) += spent
	}
	return nil
}

func entry[T any](sums map[string]*T, key string) *T {
	sum := sums[key]
	if sum == nil {
		sum = new(T)
		sums[key] = sum
	}
	return sum
}

func (f *figures) summary() Summary {
	s := Summary{
		Units: f.firstTries.Attempts, FirstPassYield: f.firstTries.Yield,
		PhasesMS: map[string]int64{}, Failures: []Failure{}, Slots: []SlotTally{},
	}
	failures, slots := map[string]int{}, map[[2]string]Tally{}
	for kind, count := range f.kinds {
		parts := strings.SplitN(kind, "\n", 5)
		outcome, code, place := Outcome(parts[0]), parts[2], [2]string{parts[4], parts[3]}
		isVerified, _ := strconv.ParseBool(parts[1]) // 1 from SQLite, true from PostgreSQL
		s.add(outcome, isVerified, *count)
		slot := slots[place]
		slot.add(outcome, isVerified, *count)
		slots[place] = slot
		if outcome == Fail {
			failures[code] += *count
		}
	}
	s.list(failures, slots)
	for name, spent := range f.phases {
		s.PhasesMS[strings.Trim(name, `" `)] += *spent
	}
	for name := range s.PhasesMS {
		s.PhasesMS[name] /= int64(s.Passed)
	}
	s.Cycle = Cycle{Median: f.percentile(50, s.Passed), P95: f.percentile(95, s.Passed), Max: f.percentile(100, s.Passed)}
	return s
}

// percentile takes the nearest rank.
func (f *figures) percentile(percent, passed int) int64 {
	rank := (passed*percent + 99) / 100
	for _, duration := range slices.Sorted(maps.Keys(f.durations)) {
		if rank -= f.durations[duration]; rank <= 0 {
			return duration
		}
	}
	return 0
}
