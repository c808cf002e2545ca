package deploy

import (
	"cmp"
	"math/big"
)

// rankSet is some of the candidates of a slot.
type rankSet struct{ bits big.Int }

func only(c *candidate) *rankSet {
	set := new(rankSet)
	set.add(c)
	return set
}

func (s *rankSet) add(c *candidate)      { s.bits.SetBit(&s.bits, c.rank, 1) }
func (s *rankSet) has(c *candidate) bool { return c != nil && s.bits.Bit(c.rank) == 1 }
func (s *rankSet) empty() bool           { return s.bits.Sign() == 0 }

func (s *rankSet) intersect(other *rankSet) *rankSet {
	both := new(rankSet)
	both.bits.And(&s.bits, &other.bits)
	return both
}

func (s *rankSet) covers(other *rankSet) bool { return s.intersect(other).bits.Cmp(&other.bits) == 0 }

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

// refusedBy gives the candidates that a dependency does not accept.
func (r *resolver) refusedBy(wanted Dependency, s *slot) *rankSet {
	key := [2]string{wanted.Version, wanted.Variant}
	if s.refusals[key] == nil {
		refused := new(rankSet)
		accepted, err := r.versionsOf(wanted)
		for _, c := range s.candidates {
			if err != nil || c.Variant != wanted.Variant || !accepted.has(c.version) {
				refused.add(c)
			}
		}
		s.refusals[key] = refused
	}
	return s.refusals[key]
}

// rejecting gives the candidates of asker that need the slot of and accept none
// of the rejected. This widens a conflict from the version tried to all like it.
func (r *resolver) rejecting(asker, of *slot, rejected *rankSet) *rankSet {
	alike := new(rankSet)
	for _, c := range asker.candidates {
		r.tries++
		for _, wanted := range c.Dependencies {
			wanted.Variant = cmp.Or(wanted.Variant, c.Variant)
			if placeOf(wanted, asker.target) == of.place && (rejected.empty() || r.refusedBy(wanted, of).covers(rejected)) {
				alike.add(c)
			}
		}
	}
	return alike
}

// clashConflict is a request that does not accept the package already picked.
func (r *resolver) clashConflict(asked *request) *conflict {
	found, refused := newConflict(requestsReason(asked.of)), r.refusedBy(asked.Dependency, asked.of)
	found.require(asked.of, refused)
	found.require(asked.by, r.rejecting(asked.by, asked.of, refused))
	return found
}

// cycleConflict holds for any versions that each need the next slot of the loop.
func (r *resolver) cycleConflict(loop []*slot) *conflict {
	found := newConflict(cycleReason(loop))
	for i, s := range loop {
		found.require(s, r.rejecting(s, loop[(i+1)%len(loop)], new(rankSet)))
	}
	return found
}
