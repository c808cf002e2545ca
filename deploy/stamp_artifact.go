package deploy

import (
	"io"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

func (s *stamping) stampArtifacts(drafts []*draft) {
	var added []*draft
	for _, d := range drafts {
		s.checkBoard(d.node.Get("board"))
		for _, board := range []*jsondoc.Value{s.Root.Get("board"), d.node.Get("board")} {
			if board != nil {
				d.Board, d.BoardFile = board.Text, s.pkg.boardFiles[board.Text]
			}
		}
		before := s.faults()
		if d.Layout = s.readLayout(d); d.Memory == region.EEPROM {
			countFromEEPROM(d)
		}
		if d.input == nil || s.faults() > before {
			s.reportEntries(d.node, d.Layout.Check())
			continue
		}
		if eeprom := s.takeMemory(d, slices.Concat(drafts, added)); eeprom != nil {
			added = append(added, eeprom)
		}
		s.stampImage(d)
	}
	s.wrapForBoot(drafts)
	if s.checkTotalSize(drafts); s.faults() > 0 {
		return
	}
	for _, d := range append(drafts, added...) {
		s.store(d)
	}
}

func (s *stamping) stampImage(d *draft) {
	if d.path != "" && d.Image.Size() == 0 {
		s.warnf("%s has no data for %s", d.path, d.Memory)
	}
	d.unstamped = d.Image.Ranges()
	outcome, err := d.Layout.Stamp(d.Image, trace.StampOptions{Overwrite: s.Overwrite})
	s.reportEntries(d.node, err)
	for _, warning := range outcome.Warnings {
		s.warnf("%s: %s", d.File, warning)
	}
	for _, note := range outcome.Notes {
		s.notes = append(s.notes, d.File+": "+note)
	}
}

// store adds a stamped artifact to the package. Its metainfo records what the
// file's format cannot, so that opening the package gives this very image.
func (s *stamping) store(d *draft) {
	v, image, data := d.node, d.Image, d.Image.Ranges()
	v.Delete("address")
	v.Delete(artifactKeys.source...)
	v.Set("file", jsondoc.NewString(d.File))
	v.Set("format", jsondoc.NewString(string(d.Format)))
	if !d.Format.HasAddresses() {
		v.Set("address", jsondoc.NewNumber(data.Bounds().Start))
	}
	if entry, has := image.Entry(); has {
		v.Set("entry", jsondoc.NewNumber(entry))
	}
	// These hold more than the image: padding, or an AVR's other memories.
	if holdsMore := !d.Format.HasAddresses() || d.Format == hex.UF2 || d.Format == hex.ELF; holdsMore || len(data) == 0 {
		v.Set("segments", segmentList(data))
	}
	owned := d.Layout.Preserved().Intersect(region.NewSet(data.Bounds()))
	if !d.Format.HasAddresses() && len(owned) > 0 {
		s.warnf("%s: a flat file has padding over the preserved bytes %s, which a tool other than fwpkg would write", d.File, owned)
	}
	options := hex.WriteOptions{Format: d.Format, Container: d.input.Container}
	s.pkg.contents[d.File] = func(to io.Writer) error { return problem.Within(d.File, hex.Write(to, image, options)) }
	s.pkg.artifacts = append(s.pkg.artifacts, d.Artifact)
}

func segmentList(data region.Set) *jsondoc.Value {
	list := &jsondoc.Value{Kind: jsondoc.Array}
	for _, r := range data {
		segment := &jsondoc.Value{Kind: jsondoc.Object}
		setRange(segment, r)
		list.Children = append(list.Children, segment)
	}
	return list
}

func setRange(v *jsondoc.Value, r region.Range) {
	v.Set("start", jsondoc.NewNumber(r.Start))
	v.Set("end", jsondoc.NewNumber(r.End))
}
