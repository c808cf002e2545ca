package report

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
)

// Diff is how subject B differs from subject A.
type Diff struct {
	A         string `json:"a"`
	B         string `json:"b"`
	Identical bool   `json:"identical"`
	// Metainfo, Packages and Other are only for two products.
	Metainfo []Change `json:"metainfo,omitempty"`
	Packages []Change `json:"packages,omitempty"`
	// Memories lists those that differ.
	Memories []MemoryDiff `json:"memories"`
	// Other explains digests that differ for no reason given above.
	Other []string `json:"other,omitempty"`
	// Skipped lists a product's memories that a bare file was not compared with.
	Skipped []Place `json:"skipped,omitempty"`

	// shared is set if several packages take part, so that names need their owner.
	shared bool
}

// Change is one named thing that differs. A or B is empty where it is absent.
type Change struct {
	Name    string `json:"name"`
	Package string `json:"package,omitempty"`
	A       string `json:"a"`
	B       string `json:"b"`
}

// Compare finds how b differs from a. Two products are identical if their
// digests are; with a bare file only the data counts, not its format.
// A target or memory set in only narrows the comparison to that data.
func Compare(a, b Subject, only Place) (*Diff, error) {
	pairs, skipped, err := pairUp(a, b, only)
	if err != nil {
		return nil, err
	}
	d := &Diff{A: a.title(), B: b.title(), Memories: []MemoryDiff{}, Skipped: skipped, shared: isDeployment(a) || isDeployment(b)}
	if d.A == d.B {
		d.A, d.B = a.Argument, b.Argument
	}
	products := a.Product != nil && b.Product != nil
	for _, pair := range pairs {
		if memory := pair.compare(products, d.shared); memory.differs() {
			d.Memories = append(d.Memories, memory)
		}
	}
	d.Identical = len(d.Memories) == 0
	if products && only == (Place{}) {
		err = d.compareProducts(a.Product, b.Product)
	}
	return d, err
}

func isDeployment(s Subject) bool { return s.Product != nil && len(s.Product.Members) > 1 }

func (d *Diff) compareProducts(a, b *deploy.Product) error {
	before, err := a.Root.Manifest()
	if err != nil {
		return err
	}
	after, err := b.Root.Manifest()
	if err != nil {
		return err
	}
	d.Identical = before.Digest == after.Digest
	d.Metainfo = changes(properties(before), properties(after))
	d.Packages = changes(locked(before.Lock, after.Lock), locked(after.Lock, before.Lock))
	if !d.Identical && len(d.Metainfo)+len(d.Packages)+len(d.Memories) == 0 {
		d.Other = before.Differences(after)
	}
	return nil
}

// label names a thing within a package, or within the product if owner is empty.
type label struct{ owner, name string }

// described maps things to their text, which is what gets compared.
type described map[label]string

func changes(a, b described) []Change {
	var all []Change
	both := maps.Clone(a)
	maps.Copy(both, b)
	for key := range both {
		if a[key] != b[key] {
			all = append(all, Change{key.name, key.owner, a[key], b[key]})
		}
	}
	slices.SortFunc(all, func(x, y Change) int { return cmp.Or(cmp.Compare(x.Package, y.Package), cmp.Compare(x.Name, y.Name)) })
	return all
}

func properties(m *deploy.Manifest) described {
	all := described{}
	for name, text := range map[string]string{
		"id": m.ID, "version": m.Version, "variant": m.Variant, "name": m.Name, "description": m.Description,
		"keywords": strings.Join(m.Keywords, ", "), "license": strings.TrimSpace(m.License.Name + " " + m.License.Link),
		"authors": people(m.Authors), "maintainers": people(m.Maintainers), "board": m.Board,
		"scm.repository": m.SCM.Repository, "scm.baseline": m.SCM.Baseline,
	} {
		all[label{name: name}] = text
	}
	for _, attachment := range m.Attachments {
		text := attachment.URL
		if i := slices.IndexFunc(m.Files, func(f deploy.File) bool { return f.Name == attachment.File }); i >= 0 {
			text = attachment.File + " " + m.Files[i].SHA256.Short()
		}
		all[label{name: "attachments." + attachment.Name}] = text
	}
	return all
}

// locked shows a digest only where the other lock has other content under the same name.
func locked(lock, other []deploy.Locked) described {
	digests := map[deploy.Ref]deploy.Digest{}
	for _, one := range other {
		digests[one.Ref] = one.Digest
	}
	all := described{}
	for _, one := range lock {
		name, text := one.ID, one.Version+" ("+one.Variant+")"
		if one.Target != deploy.MainTarget {
			name += " on " + one.Target
		}
		if digest, both := digests[one.Ref]; both && digest != one.Digest {
			text += " " + one.Digest.Short()
		}
		all[label{name: name}] = text
	}
	return all
}

// Text is the report for people.
func (d *Diff) Text() string {
	var skipped string
	for _, place := range d.Skipped {
		skipped += linef("Not compared: %s (choose it with --target and --memory)", place.heading())
	}
	if d.Identical {
		return linef("%s and %s are identical", d.A, d.B) + skipped
	}
	blocks := []string{
		linef("A: %s", d.A) + linef("B: %s", d.B),
		changeTable("METAINFO", d.Metainfo, false), changeTable("PACKAGE", d.Packages, false),
	}
	for _, memory := range d.Memories {
		blocks = append(blocks, memory.text(d.shared))
	}
	var other table
	for _, line := range d.Other {
		other.add(line)
	}
	return paragraphs(append(blocks, other.String(), skipped)...)
}

func changeTable(heading string, all []Change, shared bool) string {
	t := table{heading: []string{heading, "A", "", "B"}}
	for _, change := range all {
		t.add(qualified(shared, change.Package, change.Name), brief(cmp.Or(change.A, "(none)")), "→", brief(cmp.Or(change.B, "(none)")))
	}
	return t.String()
}
