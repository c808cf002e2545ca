// Package idfbuild reads the build folder of an ESP-IDF project, by the
// flasher_args.json that tells esptool what to write where.
package idfbuild

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// FileName is the file that makes a folder a build.
const FileName = "flasher_args.json"

// Build is all that 'idf.py flash' would write.
type Build struct {
	// Chip is also the name of its board. It is empty if nothing tells.
	Chip string
	// Parts are in address order. Bootloader and Table are among them, or nil.
	Parts             []*Part
	Bootloader, Table *Part
	Partitions        []espimage.Partition
	// Resettled says that the bootloader's file has other flash settings than its Data.
	Resettled bool
	// NoReset says that the program is not to be started. ESP-IDF asks for that
	// when the first start turns on secure boot or encryption for good.
	NoReset         bool
	Warnings, Notes []string

	path      string
	encrypted []string
}

// Part is one file of a build.
type Part struct {
	Path   string
	Offset uint64
	Data   []byte
}

// Range is where the part goes.
func (p *Part) Range() region.Range { return region.Span(p.Offset, uint64(len(p.Data))) }

// Read reads a flasher_args.json and the files that it lists.
func Read(path string) (*Build, error) {
	doc, err := jsondoc.ReadFile(path)
	if err != nil {
		return nil, err
	}
	listed, err := readArguments(doc, filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	b := &Build{Chip: listed.chip, NoReset: listed.noReset, path: path, encrypted: listed.encrypted}
	for _, file := range listed.files {
		doc.Report(file.at, b.add(file))
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	if len(b.Parts) == 0 {
		return nil, problem.BadInput("nothing-to-flash", "%s lists no data for the flash", path).WithHint("run 'idf.py build'")
	}
	slices.SortStableFunc(b.Parts, func(x, y *Part) int { return cmp.Compare(x.Offset, y.Offset) })
	if err := b.recognise(); err != nil {
		return nil, err
	}
	b.applySettings(listed)
	return b, errors.Join(doc.Err(), b.checkRoom())
}

func (b *Build) add(file listedFile) error {
	switch info, err := os.Stat(file.path); {
	case errors.Is(err, fs.ErrNotExist):
		return problem.BadInput("not-found", "the build lacks %s", file.path).
			WithHint("run 'idf.py build' to its end; a copy of the folder needs every file under \"flash_files\"")
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return problem.BadInput("bad-path", "%s is not a file", file.path).WithHint("run 'idf.py reconfigure'")
	case info.Size() == 0:
		b.Warnings = append(b.Warnings, file.path+" is empty, so nothing is written for it")
		return nil
	}
	read, err := hex.ReadFile(file.path, hex.ReadOptions{Format: hex.Binary, Address: &file.offset})
	if err == nil {
		b.Parts = append(b.Parts, &Part{file.path, file.offset, read.Image.Read(read.Image.Bounds(), hex.Erased)})
	}
	return err
}

// recognise goes by content, as the parts' names differ between versions of ESP-IDF.
func (b *Build) recognise() (err error) {
	const lastBootloaderOffset = 0x2000
	for _, part := range b.Parts {
		if image, isImage := espimage.Parse(part.Data); isImage {
			if b.Chip == "" || b.Chip == "auto" {
				b.Chip = image.Chip.String()
			}
			if b.Bootloader == nil && part.Offset <= lastBootloaderOffset {
				b.Bootloader = part
			}
		} else if b.Table == nil && espimage.BeginsTable(part.Data) {
			b.Table = part
			if b.Partitions, err = espimage.ParsePartitions(part.Data); err != nil {
				return problem.Refused("boot-image-damaged", "%s: %w", part.Path, err).WithHint("build it again")
			}
		}
	}
	return nil
}

// applySettings puts the flash settings into the bootloader's header, as esptool
// does while it writes. A bootloader that ESP-IDF has just built has them already.
func (b *Build) applySettings(listed *arguments) {
	if b.Bootloader == nil {
		return
	}
	data := b.Bootloader.Data
	image, _ := espimage.Parse(data)
	wanted := image.Settings
	for _, setting := range settingNames {
		switch v := listed.settings[setting]; {
		case v == nil || v.Text == "keep":
		case setting == espimage.FlashSize && v.Text == "detect":
			b.Notes = append(b.Notes, fmt.Sprintf("%s keeps the flash size that it was built for, %s; esptool would put in the chip's",
				b.Bootloader.Path, region.FormatSize(wanted.Capacity())))
		case !wanted.Set(image.Chip, setting, v.Text):
			listed.Report(v, problem.BadInput("bad-value", "the %s has no %s %q", image.Chip, setting, v.Text).
				WithHint("%s", suggest.Hint(v.Text, setting.Choices(image.Chip))))
		}
	}
	switch _, isSigned := image.Signature(data); {
	case wanted == image.Settings, image.Check(data) != nil: // sealing it would hide the damage
	case isSigned:
		b.Warnings = append(b.Warnings, fmt.Sprintf("%s is signed, so it keeps its flash settings (%s) in place of %s",
			b.Bootloader.Path, image.Settings.Describe(image.Chip), wanted.Describe(image.Chip)))
	default:
		copy(data[espimage.SettingsAt:], wanted[:])
		image.Seal(data)
		b.Resettled = true
		b.Notes = append(b.Notes, fmt.Sprintf("%s gets the flash settings %s in place of %s",
			b.Bootloader.Path, wanted.Describe(image.Chip), image.Settings.Describe(image.Chip)))
	}
	b.checkCapacity(espimage.Settings(data[espimage.SettingsAt:]).Capacity())
}

func (b *Build) checkCapacity(capacity uint64) {
	if i := slices.IndexFunc(b.Partitions, func(p espimage.Partition) bool { return p.Offset+p.Size > capacity }); i >= 0 {
		b.Warnings = append(b.Warnings, fmt.Sprintf("partition %q ends beyond the %s of flash that the bootloader is set for, so it will refuse the table; set the flash size in menuconfig",
			b.Partitions[i].Label, region.FormatSize(capacity)))
	}
}

// PartitionOf finds the partition that a part begins in.
func (b *Build) PartitionOf(part *Part) (espimage.Partition, bool) {
	for _, partition := range b.Partitions {
		if region.Span(partition.Offset, partition.Size).Contains(part.Offset) {
			return partition, true
		}
	}
	return espimage.Partition{}, false
}

func (b *Build) checkRoom() error {
	var problems []error
	for i, part := range b.Parts {
		if partition, has := b.PartitionOf(part); has && part.Range().End > partition.Offset+partition.Size {
			problems = append(problems, problem.Refused("region-overflow", "%s is %s too large for partition %q",
				part.Path, region.FormatSize(part.Range().End-partition.Offset-partition.Size), partition.Label).
				WithHint("make it smaller, or the partition larger"))
		} else if i+1 < len(b.Parts) && part.Range().End > b.Parts[i+1].Offset {
			problems = append(problems, problem.Refused("overlap", "%s (%s) runs into %s at 0x%X", part.Path, part.Range(), b.Parts[i+1].Path, b.Parts[i+1].Offset).
				WithHint("make it smaller, or move what follows it in menuconfig or the partition table"))
		}
	}
	return errors.Join(problems...)
}

// Check refuses a build that may be looked at but not used: one that is meant
// to be encrypted as it is written, or that has a damaged program.
func (b *Build) Check() error {
	if len(b.encrypted) > 0 {
		return problem.Refused("encrypted-flash", "%s asks to encrypt %s, and fwpkg writes only plain data", b.path, strings.Join(b.encrypted, ", ")).
			WithHint("use 'idf.py encrypted-flash', or build without flash encryption")
	}
	var problems []error
	for _, part := range b.Parts {
		image := new(hex.Image)
		problems = append(problems, image.Write(part.Offset, part.Data))
		if boots := trace.BootImages(image); len(boots) > 0 && boots[0].At.Start == part.Offset {
			problems = append(problems, problem.Within(part.Path, boots[0].Check()))
		}
	}
	return errors.Join(problems...)
}

// File gives the parts as one firmware file, with a section for each.
func (b *Build) File() (*hex.File, error) {
	file := &hex.File{Format: hex.Binary, Image: new(hex.Image)}
	for _, part := range b.Parts {
		if err := file.Image.Write(part.Offset, part.Data); err != nil {
			return nil, problem.Within(part.Path, err)
		}
		file.Sections = append(file.Sections, hex.Symbol{Name: filepath.Base(part.Path), Range: part.Range()})
	}
	return file, nil
}
