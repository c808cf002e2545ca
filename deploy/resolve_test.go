package deploy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/Masterminds/semver/v3"
	"pgregory.net/rapid"

	"github.com/fwpkg/fwpkg/deploy/internal/resolver"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// index is a catalog that has entries and no firmware.
type index map[string][]Entry

func (x index) Entries(_ context.Context, id string) ([]Entry, error) { return x[id], nil }

func (index) Open(context.Context, Ref, Digest) (*Package, Status, error) {
	return nil, "", errors.New("resolving must not open a package")
}

// entry reads "id version [variant] [deprecated]: id range [variant], ...".
func entry(text string) Entry {
	head, tail, _ := strings.Cut(text, ":")
	head, deprecated := strings.CutSuffix(head, " deprecated")
	words := strings.Fields(head + " release")
	e := Entry{Ref: Ref{words[0], words[1], words[2]}}
	if deprecated {
		e.Status = Deprecated
	}
	for wanted := range strings.SplitSeq(tail, ",") {
		if words := strings.Fields(wanted + " " + e.Variant); len(words) > 1 {
			e.Dependencies = append(e.Dependencies, Dependency{ID: words[0], Version: words[1], Variant: words[2]})
		}
	}
	return e
}

func indexOf(entries ...string) index {
	x := index{}
	for _, text := range entries {
		e := entry(text)
		x[e.ID] = append(x[e.ID], e)
	}
	return x
}

func outcome(lock []Locked, err error) (said string) {
	for _, locked := range lock {
		said += locked.ID + "@" + locked.Version + " "
	}
	for _, one := range problem.List(err) {
		said += fmt.Sprintf("%s\nhint: %s\n", one, one.Hint())
	}
	return said
}

func TestResolving(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		wanted  string
		entries []string
		want    string
	}{
		{"a ^1.2", []string{"a 1.2.0", "a 1.10.0", "a 1.11.0-rc.1", "a 2.0.0", "a 1.12.0 debug"}, "a@1.10.0 "},
		{"a 1.2.0", []string{"a 1.2.0+9", "a 1.2.0", "a 1.2.1"}, "a@1.2.0 "},
		{"a ^1", []string{"a 1.0.0+9.ga", "a 1.0.0+10.gb"}, "a@1.0.0+10.gb "},
		{"a ^1", []string{"a 1.0.0+9", "a 1.0.0"}, "a@1.0.0 "},
		{"a *, b *", []string{"a 2.0.0: c ^2", "a 1.0.0: c ^1", "b 1.0.0: c ^1", "c 1.0.0", "c 2.0.0"}, "a@1.0.0 b@1.0.0 c@1.0.0 "},
		{"a ^1", []string{"a 1.0.0", "a 1.1.0 deprecated"}, "a@1.0.0 "},
		{"a ^1, b ^1", []string{"a 1.0.0 deprecated", "a 1.1.0", "b 1.0.0: a 1.0.0"}, "a@1.0.0 b@1.0.0 "},
		{"a ^1", []string{"a 1.1.0 deprecated"}, "a@1.1.0 (release) is deprecated, so only its exact version selects it"},
		{"a ^1", []string{"a 1.0.0: b ^2"}, "no repository has the package b\na@1.0.0 (release) asks for ^2 (release)"},
		{"a ^1 relaese", []string{"a 1.0.0", "a 1.0.0 debug"}, "available: 1.0.0 (debug, release)\nhint: " + `no such version has the variant "relaese"; did you mean "release"?`},
		{"a *, b *", []string{"a 1.0.0: c ^2", "b 1.0.0: c ~1.0", "c 1.0.0", "c 2.0.0"}, `no usable version of c satisfies everyone
a@1.0.0 (release) asks for ^2 (release)
b@1.0.0 (release) asks for ~1.0 (release)
available: 2.0.0 (release), 1.0.0 (release)`},
		{"c ^1, a *", []string{"c 1.5.0", "c 1.2.0: d *", "a 1.0.0: c ~1.2"}, "no repository has the package d"},
		{"a *", []string{"a 1.0.0: b *", "b 1.0.0: a *"}, "cycle: a@1.0.0 (release) -> b@1.0.0 (release) -> a@1.0.0 (release)"},
		{"kit 1.0.0", []string{"kit 1.0.0"}, "cycle: kit@1.0.0 (release) -> kit@1.0.0 (release)"},
	} {
		if got := outcome(resolve(t.Context(), indexOf(c.entries...), entry("kit 1.0.0: "+c.wanted))); !strings.Contains(got, c.want) {
			t.Errorf("%s from %q:\ngot  %s\nwant %s", c.wanted, c.entries, got, c.want)
		}
	}
}

func TestFind(t *testing.T) {
	t.Parallel()
	x := indexOf("a 1.0.0", "a 1.0.0 debug", "a 1.1.0", "a 1.2.0 deprecated", "a 2.0.0-rc.1", "b 0.1.0-dev")
	for wanted, want := range map[Dependency]string{
		{ID: "a"}:                    "a@1.1.0 ",
		{ID: "a", Variant: "debug"}:  "a@1.0.0 ",
		{ID: "a", Version: "v1.2.0"}: "a@1.2.0 ",
		{ID: "b"}:                    "b@0.1.0-dev ",
		{ID: "a", Version: "~1.0"}:   "several variants: debug, release",
		{ID: "a", Version: "^2"}:     "pre-releases only if",
		{ID: "a", Variant: "debgu"}:  `did you mean "debug"`,
		{ID: "c"}:                    "no repository has the package c",
	} {
		found, err := Find(t.Context(), x, wanted)
		if got := outcome([]Locked{{Ref: found.Ref}}, err); !strings.Contains(got, want) {
			t.Errorf("%v: got %s, want %s", wanted, got, want)
		}
	}
}

// place is one id on one chip.
type place struct{ id, target string }

// placeOf needs no more than this, since the graphs below never name the main target.
func placeOf(wanted Dependency, target string) place {
	return place{wanted.ID, cmp.Or(wanted.Target, target)}
}

// bruteForce tries every package in every place, in the order of preference,
// and judges only complete choices. It shares no rule with the resolver.
func bruteForce(x index, order []place, chosen map[place]Entry) map[place]Entry {
	for _, at := range order {
		for _, wanted := range chosen[at].Dependencies {
			next := placeOf(wanted, at.target)
			if _, decided := chosen[next]; decided {
				continue
			}
			for _, e := range x[next.id] {
				with := maps.Clone(chosen)
				with[next] = e
				if found := bruteForce(x, append(slices.Clip(order), next), with); found != nil {
					return found
				}
			}
			return nil
		}
	}
	pinned := map[place]bool{}
	if !sound(chosen, order[:1], pinned) || slices.ContainsFunc(order, func(at place) bool { return chosen[at].Status == Deprecated && !pinned[at] }) {
		return nil
	}
	return chosen
}

func sound(chosen map[place]Entry, path []place, pinned map[place]bool) bool {
	at := path[len(path)-1]
	for _, wanted := range chosen[at].Dependencies {
		next := placeOf(wanted, at.target)
		got := chosen[next]
		pinned[next] = pinned[next] || wanted.Version == got.Version
		if slices.Contains(path, next) || got.Variant != wanted.Variant || !slices.Contains(smallRanges[wanted.Version], got.Version) ||
			!sound(chosen, append(slices.Clip(path), next), pinned) {
			return false
		}
	}
	return true
}

var smallRanges = map[string][]string{
	"*": {"2.0.0", "1.1.0", "1.0.0"}, "^1": {"1.1.0", "1.0.0"}, ">=1.1": {"2.0.0", "1.1.0"}, "~1.0": {"1.0.0"},
	"1.0.0": {"1.0.0"}, "1.1.0": {"1.1.0"},
}

func TestResolverAgainstBruteForce(t *testing.T) {
	t.Parallel()
	ids := []string{"a", "b", "c", "d"}
	rarely := func(t *rapid.T, usual, rare string) string {
		if rapid.Uint64().Draw(t, "roll")%11 == 10 {
			return rare
		}
		return usual
	}
	dependency := rapid.Custom(func(t *rapid.T) Dependency {
		return Dependency{
			ID: rapid.SampledFrom(ids).Draw(t, "id"), Version: rapid.SampledFrom(slices.Sorted(maps.Keys(smallRanges))).Draw(t, "range"),
			Variant: rarely(t, "release", "debug"),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		x := index{}
		for _, id := range ids {
			for _, version := range smallRanges["*"] {
				x[id] = append(x[id], Entry{
					Ref: Ref{id, version, rarely(t, "release", "debug")}, Status: Status(rarely(t, string(Stable), string(Deprecated))),
					Dependencies: rapid.SliceOfN(dependency, 0, 2).Draw(t, "needs"),
				})
			}
			slices.SortStableFunc(x[id], func(a, b Entry) int { return strings.Compare(string(b.Status), string(a.Status)) })
		}
		// One graph is held to many roots, since drawing it is the costly part.
		for _, wanted := range rapid.SliceOfN(rapid.SliceOfN(dependency, 1, 3), 10, 10).Draw(t, "roots") {
			wanted[0].Target = rarely(t, "", "left")
			top, root := place{"kit", MainTarget}, Entry{Ref: Ref{"kit", "1.0.0", "release"}, Dependencies: wanted}
			want := bruteForce(x, []place{top}, map[place]Entry{top: root})
			lock, err := resolve(t.Context(), x, root)
			if (err == nil) != (want != nil) || err == nil && len(lock) != len(want)-1 ||
				slices.ContainsFunc(lock, func(l Locked) bool { return want[place{l.ID, l.Target}].Ref != l.Ref }) {
				t.Fatalf("%v: got %v, %v; want %v", wanted, lock, err, want)
			}
		}
	})
}

// chain has packages that each need the next three. The last ones need leaf.
func chain(packages, versions int, leaf string) index {
	x := index{}
	for p := range packages {
		for v := range versions {
			version := semver.New(uint64(1+v/100), uint64(v%100), 0, "", "")
			e := entry(fmt.Sprintf("p%d %s: %s", p, version, leaf))
			if p < packages-1 {
				e.Dependencies = nil
			}
			for next := p + 1; next < min(p+4, packages); next++ {
				e.Dependencies = append(e.Dependencies, Dependency{
					ID: fmt.Sprint("p", next), Version: fmt.Sprintf("^%d.%d", version.Major(), version.Minor()/2), Variant: "release",
				})
			}
			x[e.ID] = append(x[e.ID], e)
		}
	}
	return x
}

// Each of these would run into the limit on tries if versions were given up one at a time.
func TestADistantConflictDoesNotTryEveryCombination(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ leaf, wanted, want string }{
		{"", "p0 *, p29 ^1", "p0@1.99.0 "},
		{"gone ^1", "p0 *", "no repository has the package gone"},
		{"p0 *", "p0 *", "cycle"},
		{"", "p0 ^2, p29 ^1", "no usable version of p29"},
	} {
		got := outcome(resolve(t.Context(), chain(30, 200, c.leaf), entry("kit 1.0.0: "+c.wanted)))
		if !strings.Contains(got, c.want) || strings.Contains(got, "tries") {
			t.Errorf("%v: got %s", c, got)
		}
	}
}

func TestTheSizeOfAGraphIsLimited(t *testing.T) {
	t.Parallel()
	for packages, refused := range map[int]bool{resolver.MaxGraphSize: false, resolver.MaxGraphSize + 1: true} {
		if _, err := resolve(t.Context(), chain(packages, 1, ""), entry("kit 1.0.0: p0 *")); problem.Is(err, "limit") != refused {
			t.Errorf("%d packages: got %v", packages, err)
		}
	}
}

// BenchmarkResolve chooses 50 packages among 10,000 versions. To backtrack, the
// root holds the last one to 1.x, which rules out the upper half of all others.
func BenchmarkResolve(b *testing.B) {
	x := chain(50, 200, "")
	for _, c := range [][2]string{{"straight", "p0 *"}, {"backtracking", "p0 *, p49 ^1"}} {
		b.Run(c[0], func(b *testing.B) {
			for b.Loop() {
				if lock, err := resolve(b.Context(), x, entry("kit 1.0.0: "+c[1])); err != nil || len(lock) != 50 {
					b.Fatal(len(lock), err)
				}
			}
		})
	}
}
