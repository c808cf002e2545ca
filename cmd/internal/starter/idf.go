package starter

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/idfbuild"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/trace"
)

// application is the part of an ESP-IDF build that has an app descriptor.
type application struct {
	*idfbuild.Part
	espimage.Descriptor
	signed bool
}

func applicationOf(build *idfbuild.Build) (app application) {
	for _, part := range build.Parts {
		if partition, has := build.PartitionOf(part); has && partition.Type != espimage.App {
			continue // such as the program of a second chip
		}
		if image, isImage := espimage.Parse(part.Data); isImage {
			if descriptor, has := image.Descriptor(part.Data); has {
				_, signed := image.Signature(part.Data)
				return application{part, descriptor, signed}
			}
		}
	}
	return app
}

var plainVersion = regexp.MustCompile(`^v?((?:0|[1-9]\d{0,8})(?:\.(?:0|[1-9]\d{0,8})){2})$`)

// version is the build's own, unless that is a hash or what git describe made up.
func (a application) version() string {
	if match := plainVersion.FindStringSubmatch(a.Version); match != nil {
		return match[1]
	}
	return firstVersion
}

func (d *drafting) boardOfBuild() string {
	if _, err := boards.Find(d.Build.Chip); err != nil {
		d.advise(`fwpkg cannot flash the chip %q, so the source has no "board"`, d.Build.Chip)
		return ""
	}
	return d.Build.Chip
}

// buildArtifacts gives each part of an ESP-IDF build an artifact.
func (d *drafting) buildArtifacts(folder string, app application) (all []artifact, err error) {
	if err := d.Build.Check(); err != nil {
		return nil, err
	}
	// These are taken by the regions that lie inside a part.
	files, regions := uniqueNames{}, uniqueNames{"version": true, "header": true}
	for i, part := range d.Build.Parts {
		stem := strings.TrimSuffix(filepath.Base(part.Path), filepath.Ext(part.Path))
		a := artifact{File: files.claim(stem) + ".bin", Address: address(part.Offset)}
		if a.Source, err = relative(folder, part.Path); err != nil {
			return nil, err
		}
		label, room := d.roomOf(i)
		a.Regions = entries{{name: regions.claim(cmp.Or(label, stem)), Start: a.Address, Length: length(room), Trim: 1}}
		switch part {
		case d.Build.Bootloader:
			d.addSettings(&a, part)
		case d.Build.Table:
			d.addPartitions(&a, regions)
		case app.Part:
			a.File = artifactStem + ".bin"
			d.addDescriptor(&a, app)
		}
		all = append(all, a)
	}
	if d.Build.Table == nil {
		d.advise(`the build has no partition table, so give NVS and the like a region with "preserve": true yourself`)
	}
	if d.Build.NoReset {
		d.advise("the build asks not to be started after flashing, which a source cannot say; flash it with --no-start")
	}
	return all, nil
}

// roomOf is how far a part may grow: to the end of its partition, or else to whatever follows it.
func (d *drafting) roomOf(index int) (label string, room uint64) {
	part := d.Build.Parts[index]
	if partition, has := d.Build.PartitionOf(part); has {
		if partition.HoldsDeviceData() {
			d.advise("the build writes partition %q, so each flash replaces what a unit has stored there", partition.Label)
		}
		return partition.Label, partition.Offset + partition.Size - part.Offset
	}
	const sector = 4 * kibibyte
	if part == d.Build.Table || index+1 == len(d.Build.Parts) {
		return "", part.Range().Align(sector).End - part.Offset
	}
	return "", d.Build.Parts[index+1].Offset - part.Offset
}

// addSettings has the stamp do to the bootloader's header what esptool would.
func (d *drafting) addSettings(a *artifact, bootloader *idfbuild.Part) {
	if !d.Build.Resettled {
		return
	}
	settings := bootloader.Data[espimage.SettingsAt:][:len(espimage.Settings{})]
	a.Regions = append(a.Regions, entry{name: "header", Start: address(bootloader.Offset + espimage.SettingsAt), Length: length(uint64(len(settings)))})
	a.Traceability = entries{{name: "flash-settings", Format: trace.U16, Value: u16(settings), Region: "header", Overwrite: true}}
	d.advise(`the field "flash-settings" gives the bootloader the build's flash settings; remove it once the bootloader is built with them`)
}

// addPartitions preserves what the build leaves to the device. It also holds
// the table to the addresses in the source, which a later build could move.
func (d *drafting) addPartitions(a *artifact, regions uniqueNames) {
	written := map[espimage.Partition]bool{}
	for _, part := range d.Build.Parts {
		partition, _ := d.Build.PartitionOf(part)
		written[partition] = true
	}
	checks := uniqueNames{}
	for i, partition := range d.Build.Partitions {
		if (partition.HoldsDeviceData() || partition.ChoosesSlot()) && !written[partition] && partition.Size > 0 {
			a.Regions = append(a.Regions, entry{name: regions.claim(partition.Label), Start: address(partition.Offset), Length: length(partition.Size), Preserve: true})
		}
		at, name := d.Build.Table.Offset+uint64(i)*espimage.EntrySize, checks.claim(partition.Label)
		a.Validation = append(a.Validation,
			entry{name: name + "-offset", Address: address(at + espimage.EntryOffsetAt), Format: trace.U32, Value: fmt.Sprintf("0x%X", partition.Offset)},
			entry{name: name + "-size", Address: address(at + espimage.EntrySizeAt), Format: trace.U32, Value: fmt.Sprintf("0x%X", partition.Size)})
	}
	// What follows the last entry shows that none has been added.
	if size, _ := espimage.MeasureTable(d.Build.Table.Data); size+2 <= len(d.Build.Table.Data) {
		a.Validation = append(a.Validation, entry{name: "no-more-partitions", Address: address(d.Build.Table.Offset + uint64(size)), Format: trace.U16, Value: u16(d.Build.Table.Data[size:])})
	}
}

func (d *drafting) addDescriptor(a *artifact, app application) {
	if app.signed {
		d.advise("%s is signed, so no version is stamped into it; set PROJECT_VER in the build", app.Path)
		return
	}
	a.Regions = append(a.Regions, entry{name: "version", Start: address(app.Offset + espimage.VersionAt), Length: length(espimage.VersionSize)})
	a.Traceability = entries{{name: "software-version", Format: trace.String, Value: "${version}", Region: "version", Overwrite: true}}
	// The field overwrites whatever is there, which must not become code.
	a.Validation = entries{{name: "app-descriptor", Address: address(app.Offset + espimage.DescriptorAt), Format: trace.U32, Value: fmt.Sprintf("0x%X", uint32(espimage.DescriptorMagic))}}
}

func u16(data []byte) string { return fmt.Sprintf("0x%04X", binary.LittleEndian.Uint16(data)) }

// uniqueNames makes names that are safe in a source from labels and files, which may be anything.
type uniqueNames map[string]bool

var notInName = regexp.MustCompile(`[^a-zA-Z0-9_-]+`)

func (taken uniqueNames) claim(wanted string) string {
	wanted = cmp.Or(strings.Trim(notInName.ReplaceAllString(wanted, "_"), "_-"), "part")
	name := wanted
	for count := 2; taken[strings.ToLower(name)]; count++ {
		name = fmt.Sprintf("%s_%d", wanted, count)
	}
	taken[strings.ToLower(name)] = true
	return name
}
