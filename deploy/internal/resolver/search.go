package resolver

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// MaxGraphSize is the most packages that a product may have.
	MaxGraphSize = 10_000
	// maxTries ends, after some seconds, a search that could take years. Real
	// graphs need a few tries for each package.
	maxTries = 20_000_000
)

// GraphTooLarge is the error of more packages than MaxGraphSize.
func GraphTooLarge() error {
	return problem.BadInput("limit", "the dependencies come to more than the limit of %d packages", MaxGraphSize)
}

// slot is a place during the search.
type slot struct {
	Place
	candidates []*candidate
	// requests are those of the packages picked so far, oldest first.
	requests []*request
	picked   *candidate
	// needs are the slots that the picked package has requested.
	needs []*slot
	// failed remembers why each candidate was last given up.
	failed map[*candidate]*conflict
}

func newSlot(at Place, candidates []*candidate) *slot {
	return &slot{Place: at, candidates: candidates, failed: map[*candidate]*conflict{}}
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

// resolver searches depth first, deciding packages in the order in which they
// are first asked for, highest version first. After a conflict it jumps back to
// the last pick that had a part in it, and remembers the conflict for all the
// versions that would meet it too, so it does not try every combination of them.
type resolver struct {
	ctx     context.Context
	catalog Catalog

	listed map[string][]*candidate
	ranges map[string]*versions
	slots  map[Place]*slot
	// queue holds the requests of all picked packages, in order.
	queue []*request
	// path holds the picked slots, the root first.
	path  []*slot
	tries int
	// pinned is every package that anything within reach asks for exactly.
	pinned map[naming.Ref]bool
}

// Resolve chooses a package for every place that root's dependencies lead to,
// sorted by id and target.
func Resolve(ctx context.Context, catalog Catalog, root Entry) ([]Choice, error) {
	r := &resolver{
		ctx: ctx, catalog: catalog,
		listed: map[string][]*candidate{}, ranges: map[string]*versions{}, slots: map[Place]*slot{},
	}
	top := newSlot(Place{root.ID, naming.MainTarget}, []*candidate{{Entry: root, version: new(semver.Version)}})
	r.slots[top.Place] = top
	found, err := r.try(top, top.candidates[0], 0)
	if found != nil && err == nil {
		found.reasons = mergeReasons(found.reasons, r.unmet(top))
		err = explain(found)
	}
	if err != nil {
		return nil, err
	}
	var chosen []Choice
	for _, s := range r.path[1:] {
		chosen = append(chosen, Choice{s.picked.Entry, s.Target})
	}
	slices.SortFunc(chosen, func(a, b Choice) int {
		return cmp.Or(strings.Compare(a.ID, b.ID), strings.Compare(a.Target, b.Target))
	})
	return chosen, nil
}

// try picks c and completes the search from there. After a conflict it has undone the pick.
func (r *resolver) try(s *slot, c *candidate, next int) (*conflict, error) {
	if len(r.path) > MaxGraphSize {
		return nil, GraphTooLarge()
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
		of, err := r.slotAt(PlaceOf(wanted, s.Target))
		if err != nil {
			return nil, err
		}
		asked := &request{wanted, accepted, s, of}
		r.queue, of.requests, s.needs = append(r.queue, asked), append(of.requests, asked), append(s.needs, of)
		if of.picked == nil {
			continue
		}
		if loop := pathBetween(of, s, map[*slot]bool{}); loop != nil {
			return r.cycleConflict(loop), nil
		}
		if !asked.accepts(of.picked) {
			return r.clashConflict(asked), nil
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
		if err = naming.CheckID(id); err == nil {
			candidates, err = listCandidates(r.ctx, r.catalog, id)
		}
		r.listed[id] = candidates
	}
	return candidates, err
}

func (r *resolver) slotAt(at Place) (*slot, error) {
	if r.slots[at] == nil {
		candidates, err := r.candidatesOf(at.ID)
		if err != nil {
			return nil, err
		}
		r.slots[at] = newSlot(at, candidates)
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
	exhausted := newConflict()
	// rejected holds the candidates that each request rules out.
	rejected := make([][]*candidate, len(s.requests))
	for _, c := range s.candidates {
		r.tries++
		rejecter := slices.IndexFunc(s.requests, func(asked *request) bool { return !asked.accepts(c) })
		found := s.failed[c]
		if found == nil || !found.holdsBeside(s) {
			if rejecter >= 0 {
				rejected[rejecter] = append(rejected[rejecter], c)
				continue
			}
			var err error
			if found, err = r.consider(s, c, next); err != nil || found == nil || found.picks[s] == nil {
				return found, err // solved, or no other version here would help
			}
			s.remember(found)
		}
		exhausted.narrow(found, s)
		if rejecter < 0 {
			exhausted.reasons = mergeReasons(exhausted.reasons, found.reasons)
		}
	}
	for i, asked := range s.requests {
		// The first request counts even if it rejects nothing: it is why the slot exists.
		if i == 0 || len(rejected[i]) > 0 {
			exhausted.require(asked.by, r.rejecting(asked.by, s, rejected[i]))
		}
	}
	if len(exhausted.reasons) == 0 {
		exhausted.reasons = []reason{requestsReason(s)}
	}
	if r.tries > maxTries {
		return nil, gaveUp(exhausted)
	}
	return exhausted, r.ctx.Err()
}

// consider tries c, unless it is deprecated and nothing could ever pin it.
func (r *resolver) consider(s *slot, c *candidate, next int) (*conflict, error) {
	if c.Deprecated && !s.pins(c) {
		if pinned, err := r.pinnedAnywhere(c); err != nil || !pinned {
			never := newConflict()
			never.require(s, setOf(c))
			return never, err
		}
	}
	return r.try(s, c, next+1)
}
