package convert

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/cmd/internal/unitname"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/avrspace"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
)

// merge sets the image to all that is meant for one memory of one chip.
func (o *Output) merge(operands []*operand.Operand, options Options) error {
	var packaged []deploy.Part
	for _, loaded := range operands {
		if loaded.Product != nil {
			packaged = append(packaged, loaded.Parts()...)
		}
	}
	target, err := chooseTarget(packaged, options.Target)
	if err != nil {
		return err
	}
	memory := o.chooseMemory(packaged, target, options.Memory)

	var parts []deploy.Part
	for _, loaded := range operands {
		for _, part := range loaded.Parts() {
			if loaded.File != nil {
				part.Target, part.Memory, part.Image = target, memory, o.imageOf(loaded, options)
			}
			if targetOf(part) == target && memoryOf(part) == memory {
				parts = append(parts, part)
			}
		}
	}
	if len(parts) == 0 {
		return problem.BadInput("empty-image", "there is no firmware for the %s of target %s", memory, target).
			WithHint("'fwpkg inspect' shows what a package holds")
	}
	if err := o.fillUnit(parts, options.Unit); err != nil {
		return err
	}
	composed, err := deploy.Compose(parts...)
	if err != nil {
		return err
	}
	o.Image, o.preserved = composed[0].Image.Clone(), composed[0].Preserved
	return nil
}

func targetOf(part deploy.Part) string        { return cmp.Or(part.Target, deploy.MainTarget) }
func memoryOf(part deploy.Part) region.Memory { return cmp.Or(part.Memory, region.Flash) }

func chooseTarget(packaged []deploy.Part, wanted string) (string, error) {
	var targets []string
	for _, part := range packaged {
		if !slices.Contains(targets, targetOf(part)) {
			targets = append(targets, targetOf(part))
		}
	}
	switch {
	case len(targets) == 0:
		return cmp.Or(wanted, deploy.MainTarget), nil
	case wanted == "" && len(targets) > 1:
		return "", problem.BadInput("several-targets", "there is firmware for %d chips, and a file holds that of one", len(targets)).
			WithHint("pick one with --target: %s", strings.Join(targets, ", "))
	case wanted != "" && !slices.Contains(targets, wanted):
		return "", problem.BadInput("usage", "there is no target %q", wanted).WithHint("%s", suggest.Hint(wanted, targets))
	}
	return cmp.Or(wanted, targets[0]), nil
}

// chooseMemory prefers flash, and says what that leaves out.
func (o *Output) chooseMemory(packaged []deploy.Part, target string, wanted region.Memory) region.Memory {
	has := func(memory region.Memory) bool {
		return slices.ContainsFunc(packaged, func(part deploy.Part) bool { return targetOf(part) == target && memoryOf(part) == memory })
	}
	switch {
	case wanted != "":
		return wanted
	case !has(region.EEPROM):
	case !has(region.Flash):
		return region.EEPROM
	default:
		o.warnf("the EEPROM data is not in this file; write it with --memory eeprom, and silence this with --memory flash")
	}
	return region.Flash
}

// imageOf takes one memory from a bare file that is known to hold an AVR's several.
func (o *Output) imageOf(loaded *operand.Operand, options Options) *hex.Image {
	file := loaded.File
	if file.Unplaced && file.Format == hex.DFU && o.Write.Format.HasAddresses() && options.Offset == 0 {
		o.warnf("%s does not say where its data goes, so it is put at 0; place it with %[1]s@ADDRESS", loaded.Name)
	}
	contents := avrspace.Sort(hex.SplitAVR(file.Image))
	isAVR := file.Machine == avrspace.Machine
	if isAVR && contents.HasStrayData() && options.Memory != region.EEPROM && len(options.Keep) == 0 {
		o.warnf("%s has data at %v, above all of an AVR's memories; it is kept, and --exclude leaves it out",
			loaded.Name, contents.Unwritable.Ranges().Subtract(contents.Config().Ranges()))
	}
	switch {
	case options.Memory == region.EEPROM:
		return contents.ForEEPROM(file.Image, file.Machine)
	case options.Memory == region.Flash && isAVR:
		// The signature only names the chip, so nothing is lost with it.
		if fuses := contents.Config().Ranges().Subtract(region.NewSet(avrspace.Signature())); len(fuses) > 0 {
			o.notef("%s: the fuses and lock bits at %v are left out", loaded.Name, fuses)
		}
		return contents.ForFlash(file.Image)
	case isAVR && contents.EEPROM.Size()+contents.Config().Size() > 0 && len(options.Keep) == 0:
		o.warnf("%s has EEPROM or fuse data, which stays at the linker's addresses from %#x; --memory picks flash or eeprom",
			loaded.Name, avrspace.BesideFlash().Start)
	}
	return file.Image
}

// fillUnit puts per-unit values into the parts. With none given, the fields stay open.
func (o *Output) fillUnit(parts []deploy.Part, values map[string]string) error {
	var names []string
	for _, part := range parts {
		names = append(names, part.Layout.UnitNames()...)
	}
	refusal := unitname.Refusal{Code: "usage", NoField: "no field in this file", IfNoneUsed: "leave out --unit"}
	if err := refusal.FirstUnused(values, names); err != nil {
		return err
	}
	for i, part := range parts {
		open := part.Layout.UnitNames()
		if len(open) == 0 {
			continue
		}
		if len(values) == 0 {
			o.warnf("%s: the per-unit fields at %v are left open; fill them with --unit %s=VALUE", part.Owner, part.Layout.UnitRanges(), open[0])
			continue
		}
		filled, err := part.Layout.FillUnit(part.Image, values, nil)
		if err != nil {
			return problem.Within(part.Owner, err)
		}
		parts[i].Image = filled
	}
	return nil
}
