package resolver

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
)

// pins reports whether a picked package asks for exactly c, which a deprecated one needs.
func (s *slot) pins(c *candidate) bool {
	return slices.ContainsFunc(s.requests, func(asked *request) bool { return asked.pins(c) })
}

// pinnedAnywhere reports whether any version of any package within reach asks for exactly c.
func (r *resolver) pinnedAnywhere(c *candidate) (pinned bool, err error) {
	if r.pinned == nil {
		err = r.findPins()
	}
	return r.pinned[c.Ref], err
}

func (r *resolver) findPins() error {
	r.pinned = map[naming.Ref]bool{}
	seen := map[string]bool{}
	for open := []*candidate{r.path[0].picked}; len(open) > 0; open = open[1:] {
		for _, wanted := range open[0].Dependencies {
			exact := naming.WithoutV(strings.TrimSpace(wanted.Version))
			r.pinned[naming.Ref{ID: wanted.ID, Version: exact, Variant: cmp.Or(wanted.Variant, open[0].Variant)}] = true
			if seen[wanted.ID] {
				continue
			}
			if seen[wanted.ID] = true; len(seen) > MaxGraphSize {
				return GraphTooLarge()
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
		if s.picked.Deprecated && !s.pins(s.picked) {
			found := newConflict(requestsReason(s))
			for _, each := range r.path {
				found.require(each, setOf(each.picked))
			}
			return found
		}
	}
	return nil
}
