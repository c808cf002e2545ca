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

// takeMemory gives the draft the part of its input that belongs in its memory.
// EEPROM data that no artifact asks for is not dropped: it comes back as one more.
func (s *stamping) takeMemory(d *draft, all []*draft) (added *draft) {
	d.Image = d.input.Image
	contents := avrspace.Sort(hex.SplitAVR(d.Image))
	if d.Memory == region.EEPROM {
		d.Image = contents.ForEEPROM(d.Image, d.input.Machine)
		return nil
	}
	takesEEPROM := func(other *draft) bool { return other.path == d.path && other.Memory == region.EEPROM }
	taken := contents.EEPROM.Size() > 0 && slices.ContainsFunc(all, takesEEPROM)
	if contents.Flash.Size() == d.Image.Size() || !taken && d.input.Machine != avrspace.Machine && !d.isAVR() {
		return nil
	}
	// What the artifact ignores or preserves stays with it, so that its rule still
	// holds. So does stray data, for flashing to refuse.
	claimed := d.Layout.Ignored().Union(d.Layout.Preserved())
	contents.Exempt(claimed)
	for _, r := range region.NewSet(avrspace.BesideFlash()).Subtract(claimed) {
		d.Image.Remove(r)
	}
	if config := contents.Config(); config.Size() > 0 {
		s.notes = append(s.notes, fmt.Sprintf("%s: fuses, lock bits and signature (%s) are left out, since no bootloader writes them", d.path, config.Ranges()))
	}
	// One program may be stored twice, as app.hex and app.elf, and needs one app.eep.
	name := strings.TrimSuffix(d.File, path.Ext(d.File)) + ".eep"
	hasItAlready := func(other *draft) bool {
		return other.File == name && other.Memory == region.EEPROM && other.Target == d.Target && other.Image != nil &&
			slices.Equal(other.Image.Ranges(), contents.EEPROM.Ranges()) && len(other.Image.Conflicts(contents.EEPROM)) == 0
	}
	if taken || contents.EEPROM.Size() == 0 || slices.ContainsFunc(all, hasItAlready) {
		return nil
	}
	return s.addEEPROM(d, name, contents.EEPROM)
}

func (s *stamping) addEEPROM(beside *draft, name string, data *hex.Image) *draft {
	added := &draft{Artifact: beside.Artifact, node: &jsondoc.Value{Kind: jsondoc.Object}, named: beside.named, input: &hex.File{}}
	added.File, added.boot = name, nil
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

// inputRanges is where the input has data for the draft's memory, or nil if it
// could not be read. EEPROM data is there twice, since regions may count either way.
func (d *draft) inputRanges() *region.Set {
	if d.input == nil {
		return nil
	}
	if d.Memory != region.EEPROM {
		return new(d.input.Image.Ranges())
	}
	offsets := avrspace.Sort(hex.SplitAVR(d.input.Image)).ForEEPROM(d.input.Image, d.input.Machine).Ranges()
	both := slices.Clone(offsets)
	for _, r := range offsets {
		both = append(both, region.Span(avrspace.EEPROM().Start+r.Start, r.Len()))
	}
	return new(region.NewSet(both...))
}

// countFromEEPROM turns the toolchain's addresses in an EEPROM artifact's layout into offsets.
func countFromEEPROM(d *draft) {
	for i := range d.Layout.Regions {
		r := &d.Layout.Regions[i]
		if offsets, inside := avrspace.EEPROMOffsets(r.Range); inside {
			r.Range = offsets
			setRange(d.node.Get("regions").Get(r.Name), r.Range)
		}
	}
	for _, validation := range d.Layout.Validations {
		if validation.Address == nil {
			continue
		}
		if offset, inside := avrspace.EEPROMOffset(*validation.Address); inside {
			*validation.Address = offset
			d.node.Get("validation").Get(validation.Name).Set("address", jsondoc.NewNumber(offset))
		}
	}
}
