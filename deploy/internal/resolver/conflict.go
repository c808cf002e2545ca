package resolver

import (
	"cmp"
	"math/big"
	"slices"
)

// rankSet is some of the candidates of a slot.
type rankSet struct{ bits big.Int }

func setOf(candidates ...*candidate) *rankSet {
	set := new(rankSet)
	for _, c := range candidates {
		set.add(c)
	}
	return set
}

func (s *rankSet) add(c *candidate)      { s.bits.SetBit(&s.bits, c.rank, 1) }
func (s *rankSet) has(c *candidate) bool { return c != nil && s.bits.Bit(c.rank) == 1 }

func (s *rankSet) intersect(other *rankSet) *rankSet {
	both := new(rankSet)
	both.bits.And(&s.bits, &other.bits)
	return both
}

// conflict is what the search has learnt: no solution has, in every one of
// these slots, one of these candidates. The sets are never changed.
type conflict struct {
	picks   map[*slot]*rankSet
	reasons []reason
}

func newConflict(reasons ...reason) *conflict {
	return &conflict{picks: map[*slot]*rankSet{}, reasons: reasons}
}

// require limits the conflict to choices in which s has one of the candidates.
func (c *conflict) require(s *slot, candidates *rankSet) {
	if known := c.picks[s]; known != nil && known != candidates {
		candidates = known.intersect(candidates)
	}
	c.picks[s] = candidates
}

// narrow requires all that other does, except of s.
func (c *conflict) narrow(other *conflict, s *slot) {
	for each, candidates := range other.picks {
		if each != s {
			c.require(each, candidates)
		}
	}
}

// holdsBeside reports whether the present picks meet the conflict in every slot but s.
func (c *conflict) holdsBeside(s *slot) bool {
	for other, candidates := range c.picks {
		if other != s && !candidates.has(other.picked) {
			return false
		}
	}
	return true
}

// remember notes a conflict for every candidate that it rules out.
func (s *slot) remember(found *conflict) {
	for _, c := range s.candidates {
		if found.picks[s].has(c) {
			s.failed[c] = found
		}
	}
}

// rejecting gives the candidates of asker that need the slot of and accept none
// of the rejected. This widens a conflict from the version tried to all like it.
func (r *resolver) rejecting(asker, of *slot, rejected []*candidate) *rankSet {
	alike, verdicts := new(rankSet), map[Dependency]bool{}
	for _, c := range asker.candidates {
		r.tries++
		for _, wanted := range c.Dependencies {
			if PlaceOf(wanted, asker.Target) != of.Place {
				continue
			}
			wanted.Variant = cmp.Or(wanted.Variant, c.Variant)
			rejects, known := verdicts[wanted]
			if !known {
				accepted, err := r.versionsOf(wanted)
				asked := request{Dependency: wanted, accepted: accepted}
				rejects = err != nil || !slices.ContainsFunc(rejected, asked.accepts)
				verdicts[wanted] = rejects
			}
			if rejects {
				alike.add(c)
			}
		}
	}
	return alike
}

// clashConflict is a request that does not accept the package already picked.
func (r *resolver) clashConflict(asked *request) *conflict {
	found, refused := newConflict(requestsReason(asked.of)), slices.DeleteFunc(slices.Clone(asked.of.candidates), asked.accepts)
	found.require(asked.of, setOf(refused...))
	found.require(asked.by, r.rejecting(asked.by, asked.of, refused))
	return found
}

// cycleConflict holds for any versions that each need the next slot of the loop.
func (r *resolver) cycleConflict(loop []*slot) *conflict {
	found := newConflict(cycleReason(loop))
	for i, s := range loop {
		found.require(s, r.rejecting(s, loop[(i+1)%len(loop)], nil))
	}
	return found
}
