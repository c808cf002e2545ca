package deploy

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

// draft is an artifact on its way from the source into the package.
type draft struct {
	Artifact
	node *jsondoc.Value
	// path is the input, and named the value that a problem with it is reported at.
	path  string
	named *jsondoc.Value
	// input is nil if it could not be read.
	input *hex.File
	// unstamped is where the artifact had data before any field was written.
	unstamped region.Set
}

// draftArtifacts reads the artifacts and their inputs, and gives their files a name.
func (s *stamping) draftArtifacts() ([]*draft, error) {
	list := s.children(s.Root.Get("artifacts"), jsondoc.Array)
	given, err := assignInputs(s.Inputs, len(list))
	if err != nil {
		return nil, err
	}
	var drafts []*draft
	for i, v := range list {
		if !s.object(v, artifactKeys) {
			continue
		}
		d := &draft{Artifact: s.artifact(v, ""), node: v, path: given[i], named: v}
		d.boot = s.bootWrap(v, s.pkg.info.Version)
		s.readInput(d)
		s.requireELFInput(d)
		if d.File != "" {
			d.File = baseName(d.File)
			s.Report(v.Get("file"), s.names.claim(d.File))
		}
		drafts = append(drafts, d)
	}
	return drafts, nil
}

// assignInputs says which artifact each of the options' inputs is for.
func assignInputs(inputs []string, artifacts int) (map[int]string, error) {
	assigned := map[int]string{}
	for _, input := range inputs {
		head, path, _ := strings.Cut(input, "=")
		index, err := strconv.Atoi(head)
		if err != nil || head == input {
			if index, path = 0, input; artifacts > 1 {
				return nil, problem.BadInput("bad-input", "the source has %d artifacts, so it is unclear which one %s is for", artifacts, input).
					WithHint("write --input INDEX=FILE, counting from 0")
			}
		}
		switch _, taken := assigned[index]; {
		case index < 0 || index >= artifacts:
			return nil, problem.BadInput("bad-input", "input %s is for artifact %d, but the source has %d", input, index, artifacts).
				WithHint("artifacts are counted from 0")
		case taken:
			return nil, problem.BadInput("bad-input", "artifact %d is given two inputs", index).
				WithHint("merge them first with fwpkg compose, or add an artifact")
		case path == "":
			return nil, problem.BadInput("bad-input", "input %q names no file", input).WithHint("write FILE or INDEX=FILE")
		}
		assigned[index] = path
	}
	return assigned, nil
}

func (s *stamping) readInput(d *draft) {
	v, before := d.node, s.faults()
	options := hex.ReadOptions{Address: s.number(v.Get("address")), KeepELF: d.Format == hex.ELF || namesMember(v.Get("regions"))}
	if selected := v.Get("select"); s.usable(selected, jsondoc.String, jsondoc.Number) {
		options.Select = selected.Text
	}
	var family uint32
	if named := v.Get("family"); s.usable(named, jsondoc.String, jsondoc.Number) {
		var err error
		family, err = hex.ParseFamily(named.Text)
		s.Report(named, err)
	}
	usb := s.suffixID(v.Get("usb"), d.Format)
	empty := s.flag(v.Get("empty"))
	if empty {
		s.exclude(v, "empty", "source", "address", "select")
	}
	switch {
	case d.path != "":
	case empty:
		d.input = &hex.File{Image: new(hex.Image), Container: hex.Container{Family: family, USB: usb}}
		return
	case v.Get("source") != nil || d.File != "":
		d.named = cmp.Or(v.Get("source"), v.Get("file"))
		d.path = s.path(d.named)
	}
	if d.path == "" || s.faults() > before {
		return
	}
	file, err := s.readFirmware(d.path, options)
	if err != nil {
		s.Report(d.named, err)
		return
	}
	file.Family, file.USB = cmp.Or(family, file.Family), cmp.Or(usb, file.USB)
	d.input = file
	s.warnings = append(s.warnings, file.Warnings...)
}

func (s *stamping) readFirmware(path string, options hex.ReadOptions) (*hex.File, error) {
	file, err := hex.ReadFile(path, options)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, problem.BadInput("not-found", "there is no firmware file %s", path).WithHint("%s", s.adviseOnMissing(path))
	case err != nil:
		return nil, err
	case file.Unplaced:
		return nil, problem.BadInput("no-address", "%s does not say where its data goes", path).
			WithHint(`give the artifact an "address"`)
	}
	return file, nil
}

func (s *stamping) adviseOnMissing(path string) string {
	variant := s.pkg.info.Variant
	if built := s.source.Variants(); len(built) > 0 && variant != "" && strings.Contains(path, variant) && !slices.Contains(built, variant) {
		return fmt.Sprintf("the variant %q has not been built; %s", variant, suggest.Hint(variant, built))
	}
	return `build it first, or name it with "source" or --input; "empty": true starts from nothing`
}
