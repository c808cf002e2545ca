package deploy

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/base/problem"
)

const (
	maxGraphSize = 10_000
	// maxTries ends, after some seconds, a search that could take years. Real
	// graphs need a few tries for each package.
	maxTries = 20_000_000
)

func graphTooLarge() error {
	return problem.BadInput("limit", "the dependencies come to more than the limit of %d packages", maxGraphSize)
}

// place is one id on one chip. A product has one package in each place.
type place struct{ id, target string }

// placeOf says where a dependency goes when a package on target asks for it.
func placeOf(wanted Dependency, target string) place {
	return place{wanted.ID, within(target, wanted.Target)}
}

// within gives the chip that a package on target means by named: its own main
// chip is wherever it was put.
func within(target, named string) string {
	if named == "" || named == MainTarget {
		return target
	}
	return named
}

// slot is a place during the search.
type slot struct {
	place
	candidates []*candidate
	// requests are those of the packages picked so far, oldest first.
	requests []*request
	picked   *candidate
	// needs are the slots that the picked package has requested.
	needs []*slot
	// failed remembers why each candidate was last given up.
	failed map[*candidate]*conflict
}

type request struct {
	Dependency
	accepted *versions
	by, of   *slot
}

func (q *request) accepts(c *candidate) bool {
	return c.Variant == q.Variant && q.accepted.has(c.version)
}

func (q *request) pins(c *candidate) bool { return q.accepted.exact != "" && q.accepts(c) }

// conflict is a set of picks that no solution has all of.
type conflict struct {
	picks   map[*slot]*candidate
	reasons []reason
}

func blame(why reason, slots ...*slot) *conflict {
	c := &conflict{picks: map[*slot]*candidate{}, reasons: []reason{why}}
	for _, s := range slots {
		c.picks[s] = s.picked
	}
	return c
}

// holdsBeside reports whether all the picks but that of s are in force.
func (c *conflict) holdsBeside(s *slot) bool {
	for other, picked := range c.picks {
		if other != s && other.picked != picked {
			return false
		}
	}
	return true
}

// resolver searches depth first, deciding packages in the order in which they
// are first asked for, highest version first. After a conflict it jumps back to
// the last pick that had a part in it, and remembers the conflict, so that one
// missing package does not make it try every combination of the others.
type resolver struct {
	ctx     context.Context
	catalog Catalog

	listed map[string][]*candidate
	ranges map[string]*versions
	slots  map[place]*slot
	// queue holds the requests of all picked packages, in order.
	queue []*request
	// path holds the picked slots, the root first.
	path  []*slot
	tries int
	// pinned is every package that anything within reach asks for exactly.
	pinned map[Ref]bool
}

// resolve chooses a package for every place that root's dependencies lead to.
func resolve(ctx context.Context, catalog Catalog, root Entry) ([]Locked, error) {
	r := &resolver{
		ctx: ctx, catalog: catalog,
		listed: map[string][]*candidate{}, ranges: map[string]*versions{}, slots: map[place]*slot{},
	}
	top := &slot{place: place{root.ID, MainTarget}}
	r.slots[top.place] = top
	found, err := r.try(top, &candidate{Entry: root}, 0)
	if found != nil && err == nil {
		err = explain(found)
	}
	if err != nil {
		return nil, err
	}
	var lock []Locked
	for _, s := range r.path[1:] {
		lock = append(lock, Locked{s.picked.Ref, s.target, s.picked.Digest})
	}
	slices.SortFunc(lock, func(a, b Locked) int {
		return cmp.Or(strings.Compare(a.ID, b.ID), strings.Compare(a.Target, b.Target))
	})
	return lock, nil
}

// try picks c and completes the search from there. After a conflict it has undone the pick.
func (r *resolver) try(s *slot, c *candidate, next int) (*conflict, error) {
	if len(r.path) > maxGraphSize {
		return nil, graphTooLarge()
	}
	queued := len(r.queue)
	s.picked, r.path = c, append(r.path, s)
	found, err := r.request(s)
	if found == nil && err == nil {
		found, err = r.search(next)
	}
	if found != nil {
		for _, undone := range r.queue[queued:] {
			undone.of.requests = undone.of.requests[:len(undone.of.requests)-1]
		}
		s.picked, s.needs, r.queue, r.path = nil, s.needs[:0], r.queue[:queued], r.path[:len(r.path)-1]
	}
	return found, err
}

// request queues what the package in s asks for, and holds it against earlier picks.
func (r *resolver) request(s *slot) (*conflict, error) {
	for _, wanted := range s.picked.Dependencies {
		wanted.Variant = cmp.Or(wanted.Variant, s.picked.Variant)
		accepted, err := r.versionsOf(wanted)
		if err != nil {
			return nil, problem.Within(s.picked.String(), err)
		}
		of, err := r.slotAt(placeOf(wanted, s.target))
		if err != nil {
			return nil, err
		}
		asked := &request{wanted, accepted, s, of}
		r.queue, of.requests, s.needs = append(r.queue, asked), append(of.requests, asked), append(s.needs, of)
		if of.picked == nil {
			continue
		}
		if loop := pathBetween(of, s, map[*slot]bool{}); loop != nil {
			return blame(cycleReason(loop), loop...), nil
		}
		if !asked.accepts(of.picked) {
			return blame(requestsReason(of), s, of), nil
		}
	}
	return nil, nil
}

func (r *resolver) versionsOf(wanted Dependency) (accepted *versions, err error) {
	if accepted = r.ranges[wanted.Version]; accepted == nil {
		accepted, err = parseVersions(wanted.Version)
		r.ranges[wanted.Version] = accepted
	}
	return accepted, err
}

func (r *resolver) candidatesOf(id string) (candidates []*candidate, err error) {
	candidates, known := r.listed[id]
	if !known {
		if err = CheckID(id); err == nil {
			candidates, err = listCandidates(r.ctx, r.catalog, id)
		}
		r.listed[id] = candidates
	}
	return candidates, err
}

func (r *resolver) slotAt(at place) (*slot, error) {
	if r.slots[at] == nil {
		candidates, err := r.candidatesOf(at.id)
		if err != nil {
			return nil, err
		}
		r.slots[at] = &slot{place: at, candidates: candidates, failed: map[*candidate]*conflict{}}
	}
	return r.slots[at], nil
}

// pathBetween follows the needs of picked packages. It is nil if they do not lead there.
func pathBetween(from, to *slot, seen map[*slot]bool) []*slot {
	if from == to {
		return []*slot{to}
	}
	seen[from] = true
	for _, next := range from.needs {
		if seen[next] {
			continue
		}
		if rest := pathBetween(next, to, seen); rest != nil {
			return append([]*slot{from}, rest...)
		}
	}
	return nil
}

// search decides the first open slot in the queue from next on.
func (r *resolver) search(next int) (*conflict, error) {
	for next < len(r.queue) && r.queue[next].of.picked != nil {
		next++
	}
	if next == len(r.queue) {
		return r.checkDeprecated(), nil
	}
	s := r.queue[next].of
	// The slot exists only because of the first package that asked for it.
	exhausted := &conflict{picks: map[*slot]*candidate{s.requests[0].by: s.requests[0].by.picked}}
	for _, c := range s.candidates {
		allowed, err := r.allows(s, c, exhausted)
		if err != nil {
			return nil, err
		}
		if !allowed {
			continue
		}
		found := s.failed[c]
		if found == nil || !found.holdsBeside(s) {
			if found, err = r.try(s, c, next+1); err != nil || found == nil || found.picks[s] == nil {
				return found, err // solved, or no other version here would help
			}
			s.failed[c] = found
		}
		maps.Copy(exhausted.picks, found.picks)
		exhausted.reasons = mergeReasons(exhausted.reasons, found.reasons)
	}
	delete(exhausted.picks, s)
	if len(exhausted.reasons) == 0 {
		exhausted.reasons = []reason{requestsReason(s)}
	}
	if r.tries > maxTries {
		return exhausted, gaveUp(exhausted)
	}
	return exhausted, r.ctx.Err()
}

// allows reports whether c is worth trying, and otherwise adds the pick that rules it out to ruling.
func (r *resolver) allows(s *slot, c *candidate, ruling *conflict) (bool, error) {
	r.tries++
	for _, asked := range s.requests {
		if !asked.accepts(c) {
			ruling.picks[asked.by] = asked.by.picked
			return false, nil
		}
	}
	if !c.deprecated() || s.pins(c) {
		return true, nil
	}
	// A package that is not yet picked may still ask for exactly this one.
	if r.pinned == nil {
		if err := r.findPins(); err != nil {
			return false, err
		}
	}
	return r.pinned[c.Ref], nil
}

func (s *slot) pins(c *candidate) bool {
	return slices.ContainsFunc(s.requests, func(asked *request) bool { return asked.pins(c) })
}

func (r *resolver) findPins() error {
	r.pinned = map[Ref]bool{}
	seen := map[string]bool{}
	for open := []*candidate{r.path[0].picked}; len(open) > 0; open = open[1:] {
		for _, wanted := range open[0].Dependencies {
			r.pinned[Ref{wanted.ID, withoutV(strings.TrimSpace(wanted.Version)), cmp.Or(wanted.Variant, open[0].Variant)}] = true
			if seen[wanted.ID] {
				continue
			}
			if seen[wanted.ID] = true; len(seen) > maxGraphSize {
				return graphTooLarge()
			}
			candidates, err := r.candidatesOf(wanted.ID)
			if err != nil {
				return err
			}
			open = append(open, candidates...)
		}
	}
	return nil
}

// checkDeprecated rejects a complete choice in which only ranges ask for a deprecated package.
func (r *resolver) checkDeprecated() *conflict {
	for _, s := range r.path {
		if s.picked.deprecated() && !s.pins(s.picked) {
			return blame(requestsReason(s), r.path...)
		}
	}
	return nil
}
