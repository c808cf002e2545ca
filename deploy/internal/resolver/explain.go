package resolver

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// reason is a dead end of the search, kept so that it can be put into words later.
type reason struct {
	// cycle, if not empty, is packages that each need the next, and the last the first.
	cycle []naming.Ref
	// Otherwise nothing that slot could hold met the demands.
	slot    *slot
	demands []demand
}

type demand struct {
	*request
	asker naming.Ref
}

func cycleReason(loop []*slot) reason {
	why := reason{slot: loop[0]}
	for _, s := range loop {
		why.cycle = append(why.cycle, s.picked.Ref)
	}
	return why
}

func requestsReason(s *slot) reason {
	why := reason{slot: s}
	for _, asked := range s.requests {
		why.demands = append(why.demands, demand{asked, asked.by.picked.Ref})
	}
	return why
}

// absolute reports that no package at all would do, as opposed to the one that was being tried.
func (why reason) absolute() bool {
	return why.cycle != nil || !slices.ContainsFunc(why.slot.candidates, func(c *candidate) bool {
		return !c.Deprecated && !slices.ContainsFunc(why.demands, func(d demand) bool { return !d.accepts(c) })
	})
}

// mergeReasons keeps the first reason for each of a few places: those met with
// the highest versions, which are the ones that the user expected to work.
func mergeReasons(kept, more []reason) []reason {
	const mostReasons = 4
	for _, why := range more {
		same := func(other reason) bool { return other.slot == why.slot }
		if len(kept) < mostReasons && !slices.ContainsFunc(kept, same) {
			kept = append(kept, why)
		}
	}
	return kept
}

// unmet finds each of the root's own dependencies that nothing matches. The
// search has stopped at the first, and one run should report them all.
func (r *resolver) unmet(top *slot) (reasons []reason) {
	top.picked = top.candidates[0]
	_, _ = r.request(top) // the search began with this, and has reported its outcome
	for _, asked := range r.queue {
		if !slices.ContainsFunc(asked.of.candidates, asked.accepts) && asked.of != top {
			reasons = append(reasons, requestsReason(asked.of))
		}
	}
	return reasons
}

func explain(found *conflict) error {
	reasons := slices.DeleteFunc(slices.Clone(found.reasons), func(why reason) bool { return !why.absolute() })
	if len(reasons) == 0 {
		reasons = found.reasons
	}
	var all []error
	for _, why := range reasons {
		all = append(all, why.err())
	}
	return errors.Join(all...)
}

func gaveUp(last *conflict) error {
	return errors.Join(explain(last), problem.Refused("unresolved", "no choice of versions was found in %d tries", maxTries).
		WithHint("narrow the ranges, starting with the conflict shown"))
}

// CycleError is the error of packages that each need the next, and the last the first.
func CycleError(loop []naming.Ref) error {
	var path strings.Builder
	for _, ref := range loop {
		path.WriteString(ref.String() + " -> ")
	}
	return problem.Refused("dependency-cycle", "the dependencies form a cycle: %s%s", &path, loop[0]).
		WithHint("remove one of these dependencies; a deployment needs an id that none of its packages has")
}

func (why reason) err() error {
	if why.cycle != nil {
		return CycleError(why.cycle)
	}
	id, candidates := why.slot.ID, why.slot.candidates
	subject := id
	if why.slot.Target != naming.MainTarget {
		subject += " on target " + why.slot.Target
	}
	var lines strings.Builder
	hint := ""
	for _, d := range why.demands {
		fmt.Fprintf(&lines, "\n%s asks for %s (%s)", d.asker, d.Version, d.Variant)
		if hint == "" && !slices.ContainsFunc(candidates, func(c *candidate) bool { return d.accepts(c) && (!c.Deprecated || d.pins(c)) }) {
			hint = adviseOn(d.Dependency, d.accepted, candidates)
		}
	}
	switch {
	case len(candidates) == 0:
		return problem.BadInput("package-not-found", "no repository has the package %s%s", subject, &lines).WithHint("%s", hint)
	case hint != "":
		return problem.Refused("unresolved", "no version of %s matches%s\n%s", subject, &lines, available(candidates)).WithHint("%s", hint)
	}
	return problem.Refused("unresolved", "no usable version of %s satisfies everyone%s\n%s", subject, &lines, available(candidates)).
		WithHint("a chip holds one version and variant of a package; change a range, or put one on another target")
}

// Missing is the error of an id that no repository has.
func Missing(id string) error { return notFound(Dependency{ID: id}, nil) }

func notFound(wanted Dependency, candidates []*candidate) error {
	accepted, _ := parseVersions(wanted.Version)
	hint := adviseOn(wanted, accepted, candidates)
	if len(candidates) == 0 {
		return problem.BadInput("package-not-found", "no repository has the package %s", wanted.ID).WithHint("%s", hint)
	}
	asked := strings.TrimSuffix(wanted.ID+"@"+wanted.Version, "@")
	if wanted.Variant != "" {
		asked += " (" + wanted.Variant + ")"
	}
	return problem.BadInput("package-not-found", "no package matches %s\n%s", asked, available(candidates)).WithHint("%s", hint)
}

// adviseOn finds the nearest miss of a request that nothing meets. A nil accepted takes any version.
func adviseOn(wanted Dependency, accepted *versions, candidates []*candidate) string {
	if len(candidates) == 0 {
		return "stamp it into the same output folder, or name its repository with --repo"
	}
	var variants []string
	for _, c := range candidates {
		if accepted != nil && !accepted.has(c.version) {
			continue
		}
		if c.Deprecated && (wanted.Variant == "" || wanted.Variant == c.Variant) {
			return fmt.Sprintf("%s is deprecated, so only its exact version selects it", c.Ref)
		}
		if !slices.Contains(variants, c.Variant) {
			variants = append(variants, c.Variant)
		}
	}
	if len(variants) > 0 {
		return fmt.Sprintf("no such version has the variant %q; %s", wanted.Variant, suggest.Hint(wanted.Variant, variants))
	}
	if slices.ContainsFunc(candidates, func(c *candidate) bool { return c.version.Prerelease() != "" }) {
		return "ask for one of these; a range takes pre-releases only if it names one, as ^1.2.0-0 does"
	}
	return "ask for one of these, or release the version that is missing"
}

// available lists versions with their variants, the highest first.
func available(candidates []*candidate) string {
	const mostVersions = 12
	var order []string
	variants := map[string][]string{}
	for _, c := range candidates {
		if variants[c.Version] == nil {
			order = append(order, c.Version)
		}
		variant := c.Variant
		if c.Deprecated {
			variant += ": deprecated"
		}
		variants[c.Version] = append(variants[c.Version], variant)
	}
	var shown []string
	for _, version := range order[:min(len(order), mostVersions)] {
		shown = append(shown, fmt.Sprintf("%s (%s)", version, strings.Join(variants[version], ", ")))
	}
	if len(order) > mostVersions {
		shown = append(shown, fmt.Sprintf("and %d more", len(order)-mostVersions))
	}
	return "available: " + strings.Join(shown, ", ")
}
