package deploy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/mcuboot"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// wrapForBoot makes boot images of the drafts that ask for it, once all fields are stamped.
func (s *stamping) wrapForBoot(drafts []*draft) {
	for _, d := range drafts {
		if d.boot == nil || s.faults() > 0 { // nobody is asked to sign for a package that will not be made
			continue
		}
		v := d.node.Get(bootKey)
		for _, one := range problem.List(s.wrap(d)) {
			if _, blamesEntry := errors.AsType[*trace.EntryError](one); blamesEntry {
				s.reportEntries(d.node, one)
			} else {
				s.ReportKey(v, one)
			}
		}
		v.Set("address", jsondoc.NewNumber(d.boot.address))
		v.Set("segments", segmentList(d.boot.segments))
		if d.boot.droppedSuffix {
			s.notes = append(s.notes, fmt.Sprintf("%s: its MCUboot header stores %s as %v, having no room for a suffix", d.File, s.pkg.info.Version, d.boot.Version))
		}
	}
}

func (s *stamping) wrap(d *draft) error {
	b := d.boot
	span, err := s.placeBootImage(d)
	if err != nil {
		return err
	}
	// The whole size is known only with the signature, so this is checked again then.
	if err := d.checkSlot(span); err != nil {
		return err
	}
	program := d.Image.Read(span, hex.Erased)
	if err := s.makeHeaderRoom(d, program); err != nil {
		return err
	}
	content, err := s.signBootImage(d, program)
	if err != nil {
		return err
	}
	whole := region.Span(b.address, uint64(len(content)))
	if err := d.checkSlot(whole); err != nil {
		return err
	}
	s.warnOfSharing(d, whole)
	b.segments = d.Image.Ranges()
	if b.pad {
		trailer := b.Trailer()
		err = errors.Join(d.Image.Fill(b.slot(), b.Erased), d.Image.Write(b.slot().End-uint64(len(trailer)), trailer))
	}
	return errors.Join(err, d.Image.Write(b.address, content))
}

func (b *bootWrap) slot() region.Range { return region.Span(b.address, b.SlotSize) }

// placeBootImage finds the slot, and returns the header and the body. The body
// starts with the program, or with stamped bytes that adjoin it, and takes in all
// later data in the slot. Other stamped bytes, such as a page of settings, stay outside.
func (s *stamping) placeBootImage(d *draft) (region.Range, error) {
	b, header := d.boot, uint64(d.boot.HeaderSize)
	data := d.Image.Ranges().Subtract(d.Layout.Ignored())
	if len(data) == 0 {
		return region.Range{}, problem.BadInput("no-program", "there is no program to make a boot image of").WithHint(`give the artifact a "source" that has data`)
	}
	program := d.unstamped.Intersect(data)
	b.address = data[max(0, slices.IndexFunc(data, program.Overlaps))].Start
	if b.padHeader && b.address < header {
		return s.moveBehindHeader(d)
	}
	if b.padHeader {
		b.address -= header
		if room := region.Span(b.address, header); data.Overlaps(room) {
			return region.Range{}, problem.Refused("overwrite", `"pad_header" puts the header at %v, where the artifact has data`, room).
				WithHint("move the field or the filled region that lies there")
		}
	}
	if stray := program.Subtract(region.NewSet(b.slot())); len(stray) > 0 && stray[0].Start > b.slot().End {
		return region.Range{}, problem.Refused("boot-image-too-large", "the input has data at %v, outside the slot %v", stray[0], b.slot()).
			WithHint(`check "slot_size"; data that is no part of the program needs a region with "ignore", or an artifact of its own`)
	}
	inSlot := slices.DeleteFunc(data, func(run region.Range) bool { return !run.Overlaps(b.slot()) })
	return region.Range{Start: b.address, End: max(b.address+header, inSlot.Bounds().End, program.Bounds().End)}, nil
}

// moveBehindHeader does what imgtool does with a raw binary, for a source that gives it no real address.
func (s *stamping) moveBehindHeader(d *draft) (region.Range, error) {
	header := uint64(d.boot.HeaderSize)
	if d.boot.address != 0 || d.input.Format != hex.Binary || len(d.Layout.Regions)+len(d.Layout.Validations) > 0 {
		return region.Range{}, problem.BadInput("no-header-room", `"pad_header" puts %d bytes before the program, which starts at 0x%08X`, header, d.boot.address).
			WithHint(`link the program for the slot's address plus "header_size", and give a raw binary that "address"`)
	}
	s.notes = append(s.notes, fmt.Sprintf(`%s: the header takes address 0, so the program moves to 0x%08X; to flash it, give its real "address"`, d.File, header))
	err := d.Image.Shift(int64(header))
	return region.Range{End: d.Image.Bounds().End}, err
}

// makeHeaderRoom checks that the header goes where the linker meant it to.
func (s *stamping) makeHeaderRoom(d *draft, program []byte) error {
	b := d.boot
	room, body := program[:b.HeaderSize], program[b.HeaderSize:]
	first := room
	if b.padHeader {
		first = body
		copy(room, bytes.Repeat([]byte{b.Erased}, len(room)))
	}
	isZeros := func(content []byte) bool { return len(bytes.TrimLeft(content, "\x00")) == 0 }
	switch {
	case bytes.HasPrefix(first, []byte(mcuboot.Magic)):
		return problem.Refused("already-boot-image", "the input is an MCUboot image already").
			WithHint(`name the unsigned program as "source", such as zephyr.hex in place of zephyr.signed.hex, or remove "boot_image"`)
	case !b.padHeader && !isZeros(room):
		used := b.address + uint64(len(room)-len(bytes.TrimLeft(room, "\x00")))
		return problem.BadInput("no-header-room", "the first %d bytes must be zeros, as room for the header, but 0x%08X is not", len(room), used).
			WithHint(`if the program leaves no such room, set "pad_header": true; else check "header_size", and keep fields out of the header`)
	case len(body) == 0:
		return problem.BadInput("no-program", "nothing follows the %d bytes of the header", len(room)).WithHint(`check "source" and "header_size"`)
	case len(body) >= mcuboot.HeaderSize && isZeros(body[:mcuboot.HeaderSize]):
		s.warnf(`%s: the bootloader starts the program at 0x%08X, where there are only zeros; if they are room for the header, check "header_size" and leave out "pad_header"`,
			d.File, b.address+uint64(len(room)))
	}
	return nil
}

// checkSlot refuses a boot image that its slot cannot hold, or that a chip would not hold as it was hashed.
func (d *draft) checkSlot(image region.Range) error {
	b := d.boot
	if image.Len()+b.TrailerSize() > b.SlotSize {
		return problem.Refused("boot-image-too-large", "the boot image takes at least %d bytes and the bootloader's trailer %d, but the slot has %d", image.Len(), b.TrailerSize(), b.SlotSize).
			WithHint(`make the program smaller, or check "slot_size"; a region that is filled or has a checksum counts in full unless it has "trim"`)
	}
	written := image
	if b.pad {
		written = b.slot()
	}
	var problems []error
	for _, one := range d.Layout.Regions {
		if (one.Preserve || one.Ignore) && one.Overlaps(written) {
			problems = append(problems, &trace.EntryError{Kind: trace.RegionEntry, Name: one.Name,
				Err: problem.Refused("breaks-boot-image", "it is never flashed, but the boot image needs all of %v", written).WithHint("move it out of the slot, %v", b.slot())})
		}
	}
	varying := d.Layout.UnitDependent()
	for _, field := range d.Layout.Decode(new(hex.Image)) {
		if varying.Overlaps(field.At) && field.At.Overlaps(written) {
			problems = append(problems, &trace.EntryError{Kind: trace.FieldEntry, Name: field.Name, Key: "region",
				Err: problem.Refused("breaks-boot-image", "it differs for each unit, but lies in the boot image %v, which is signed once for all", written).
					WithHint("move it out of the slot, %v, such as to a page of its own", b.slot())})
		}
	}
	return errors.Join(problems...)
}

// warnOfSharing finds what the layout expects of bytes that are the bootloader's.
func (s *stamping) warnOfSharing(d *draft, image region.Range) {
	header, rest := region.Span(image.Start, mcuboot.HeaderSize), region.Range{Start: image.End, End: d.boot.slot().End}
	for _, field := range d.Layout.Fields {
		coversHeader := func(one region.Region) bool { return slices.Contains(field.Over, one.Name) && one.Overlaps(header) }
		if field.Format != trace.Length && slices.ContainsFunc(d.Layout.Regions, coversHeader) {
			s.warnf("%s: field %q covers the boot image's header while that is still zeros, so the chip will not match it; start its region at 0x%08X",
				d.File, field.Name, image.Start+uint64(d.boot.HeaderSize))
		}
	}
	if kept := d.Layout.Preserved().Union(d.Layout.UnitRanges()).Intersect(region.NewSet(rest)); len(kept) > 0 {
		s.warnf("%s: the unit's own bytes at %v lie in the slot %v, which an upgrade erases", d.File, kept[0], d.boot.slot())
	}
}
