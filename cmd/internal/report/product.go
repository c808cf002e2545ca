package report

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/region"
)

// Product describes a package, and with it all that it depends on.
type Product struct {
	deploy.Metainfo
	Digest deploy.Digest `json:"digest"`
	// Signed says that there is a signature; only SignedBy says that it was checked.
	Signed   bool   `json:"signed"`
	SignedBy string `json:"signed_by,omitempty"`
	// Dirty says that it was stamped from a git checkout with uncommitted changes.
	Dirty    bool          `json:"dirty,omitempty"`
	Files    []deploy.File `json:"files"`
	Tree     []Node        `json:"tree,omitempty"`
	Memories []Memory      `json:"memories"`
}

// Memory is the combined content of one memory of one chip.
type Memory struct {
	Place
	Board string `json:"board,omitempty"`
	// Data is what is flashed, so it leaves out ignored regions.
	Data
	Regions     []Region     `json:"regions"`
	Fields      []Field      `json:"fields"`
	Validations []Validation `json:"validations,omitempty"`
	BootImages  []BootImage  `json:"boot_images,omitempty"`

	space space
	used  region.Set
}

// InspectProduct describes a package or a deployment. signedBy is the ID of the
// trusted key that signed it, if one did.
func InspectProduct(product *deploy.Product, signedBy string) (*Product, error) {
	manifest, err := product.Root.Manifest()
	if err != nil {
		return nil, err
	}
	spaces, err := productSpaces(product)
	if err != nil {
		return nil, err
	}
	p := &Product{
		Metainfo: manifest.Metainfo, Digest: manifest.Digest, Signed: product.Root.Signature() != nil, SignedBy: signedBy,
		Dirty: product.Root.Dirty(), Files: append([]deploy.File{}, manifest.Files...), Memories: []Memory{},
	}
	for _, s := range spaces {
		p.Memories = append(p.Memories, inspectMemory(s))
	}
	p.Tree, err = dependencies(product.Members[0], map[*deploy.Member]bool{})
	return p, err
}

func inspectMemory(s space) Memory {
	m := Memory{
		Place: s.Place, Board: s.board, Data: dataOf(s.flashed), Regions: []Region{},
		Fields: append([]Field{}, s.fields()...), Validations: s.validations(), BootImages: BootImages(s.flashed), space: s, used: s.used(),
	}
	for _, r := range s.regions() {
		m.Regions = append(m.Regions, measure(r, m.used))
	}
	return m
}

// Text is the report for people.
func (p *Product) Text() string {
	blocks := []string{linef("%v: %s", p.Ref, p.Name) + p.facts()}
	if len(p.Tree) > 0 {
		var tree table
		drawTree(&tree, p.Tree, "")
		blocks = append(blocks, linef("Depends on")+tree.String())
	}
	for _, m := range p.Memories {
		blocks = append(blocks, m.text(len(p.Tree) > 0))
	}
	return paragraphs(blocks...)
}

func (p *Product) facts() string {
	var facts table
	facts.add("about", p.Description)
	facts.addIfSet("keywords", strings.Join(p.Keywords, ", "))
	facts.addIfSet("licence", strings.TrimSpace(p.License.Name+" "+p.License.Link))
	facts.addIfSet("authors", people(p.Authors))
	facts.addIfSet("maintainers", people(p.Maintainers))
	facts.addIfSet("repository", p.SCM.Repository)
	facts.addIfSet("baseline", p.SCM.Baseline)
	if p.Dirty {
		facts.add("checkout", "dirty: it had uncommitted changes")
	}
	facts.add("digest", string(p.Digest))
	if p.SignedBy != "" {
		facts.add("signature", "by the trusted key "+p.SignedBy)
	} else if p.Signed {
		facts.add("signature", "present, not checked (see --trust)")
	}
	for _, file := range p.Files {
		facts.add("file", file.Name+" ("+region.FormatSize(uint64(file.Size))+")")
	}
	for _, attachment := range p.Attachments {
		if attachment.URL != "" {
			facts.add("link", attachment.Name+": "+attachment.URL)
		}
	}
	return facts.String()
}

func people(all []deploy.Person) string {
	names := make([]string, len(all))
	for i, person := range all {
		names[i] = person.Name
	}
	return strings.Join(names, ", ")
}

func (m Memory) text(shared bool) string {
	title := m.heading()
	if m.Board != "" {
		title += " (" + m.Board + ")"
	}
	title += ": " + m.summary()
	if filler := m.space.flashed.Ranges().Subtract(m.used).Len(); filler > 0 {
		title += " (" + region.FormatSize(filler) + " is filler)"
	}
	if m.Entry != nil {
		title += ", entry " + address(*m.Entry)
	}
	checks := table{heading: []string{"VALIDATION", "ON", "EXPECTS"}}
	for _, v := range m.Validations {
		checks.add(qualified(shared, v.Package, v.Name), v.On, v.expects())
	}
	return paragraphs(linef("%s", title)+memoryMap(m.space.mapRows(), m.used, shared), fieldTable(m.Fields, shared), checks.String(), BootImageText(m.BootImages))
}

// mapRows adds to the regions a row for the whole chip, and rows for data that no region claims.
func (s space) mapRows() []owned {
	rows := s.regions()
	for _, one := range s.parts {
		own := space{parts: []part{one}}.regions()
		for _, stray := range strayRows(one.image.Ranges().Subtract(coverage(own)), len(own) == 0) {
			rows = append(rows, owned{region.Region{Name: unnamed, Range: stray}, one.owner})
		}
	}
	slices.SortFunc(rows, outerFirst)
	if !s.chip.Empty() {
		at, _ := slices.BinarySearchFunc(rows, s.chip.Start, func(row owned, start uint64) int { return cmp.Compare(row.Start, start) })
		rows = slices.Insert(rows, at, owned{Region: region.Region{Name: "(chip)", Range: s.chip}})
	}
	return rows
}

// unnamed stands for the region of data that lies in none.
const unnamed = "(no region)"

// strayRows gathers the data of an artifact without regions into whole areas.
func strayRows(stray region.Set, noRegions bool) []region.Range {
	if noRegions {
		return Areas(stray)
	}
	return stray
}
