package deploy

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/avrspace"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// Where the AVR toolchain links EEPROM data, and fuses, lock bits and signatures.
var (
	avrEEPROM = region.Range{Start: avrspace.EEPROM, End: avrspace.Config}
	avrConfig = region.Range{Start: avrspace.Config, End: avrspace.End}
)

// takeMemory gives the draft the part of its input that belongs in its memory.
// EEPROM data that no artifact asks for is not dropped: it comes back as one more.
func (s *stamping) takeMemory(d *draft, all []*draft) (added *draft) {
	d.Image = d.input.Image
	takesEEPROM := func(other *draft) bool { return other.path == d.path && other.Memory == region.EEPROM }
	_, eeprom, config := hex.SplitAVR(d.Image)
	config.Crop(avrConfig) // anything higher stays, for flashing to refuse
	taken := eeprom.Size() > 0 && slices.ContainsFunc(all, takesEEPROM)
	switch {
	case d.Memory == region.EEPROM:
		if taken || d.input.Machine == "avr" {
			d.Image = eeprom
		}
		return nil
	case eeprom.Size()+config.Size() == 0 || !taken && d.input.Machine != "avr" && !d.isAVR():
		return nil
	}
	// What the artifact ignores or preserves stays with it, so that its rule still holds.
	claimed := d.Layout.Ignored().Union(d.Layout.Preserved())
	for _, r := range region.NewSet(avrEEPROM, avrConfig).Subtract(claimed) {
		d.Image.Remove(r)
	}
	for _, r := range claimed {
		config.Remove(r)
	}
	for _, r := range claimed.Intersect(region.Set{avrEEPROM}) {
		eeprom.Remove(region.Span(r.Start-avrEEPROM.Start, r.Len()))
	}
	if config.Size() > 0 {
		s.notes = append(s.notes, fmt.Sprintf("%s: fuses, lock bits and signature (%s) are left out, since no bootloader writes them", d.path, config.Ranges()))
	}
	if taken || eeprom.Size() == 0 {
		return nil
	}
	return s.addEEPROM(d, eeprom)
}

func (s *stamping) addEEPROM(beside *draft, data *hex.Image) *draft {
	added := &draft{Artifact: beside.Artifact, node: &jsondoc.Value{Kind: jsondoc.Object}, named: beside.named, input: &hex.File{}}
	added.File = strings.TrimSuffix(beside.File, path.Ext(beside.File)) + ".eep"
	added.Format, added.Memory, added.Image, added.Layout = hex.IntelHex, region.EEPROM, data, trace.Layout{}
	s.Report(beside.node, s.names.claim(added.File))
	for _, key := range []string{"target", "board"} {
		if v := beside.node.Get(key); v != nil {
			added.node.Set(key, v.Clone())
		}
	}
	added.node.Set("memory", jsondoc.NewString(string(region.EEPROM)))
	list := s.Root.Get("artifacts")
	list.Children = append(list.Children, added.node)
	s.notes = append(s.notes, fmt.Sprintf("%s: its %s of EEPROM data become the artifact %s", beside.path, region.FormatSize(data.Size()), added.File))
	return added
}

// countFromEEPROM turns the toolchain's addresses in an EEPROM artifact's layout into offsets.
func countFromEEPROM(d *draft) {
	for i := range d.Layout.Regions {
		if r := &d.Layout.Regions[i]; avrEEPROM.Covers(r.Range) {
			r.Range = region.Span(r.Start-avrEEPROM.Start, r.Len())
			setRange(d.node.Get("regions").Get(r.Name), r.Range)
		}
	}
	for _, validation := range d.Layout.Validations {
		if address := validation.Address; address != nil && avrEEPROM.Contains(*address) {
			*address -= avrEEPROM.Start
			d.node.Get("validation").Get(validation.Name).Set("address", jsondoc.NewNumber(*address))
		}
	}
}
