package esp

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// screen is the chip's flash.Screen. The ROM would take all that is refused here, and confirm it by its MD5.
func (c chip) screen(image *hex.Image, erased region.Set) (warnings []string, err error) {
	if c.encrypted {
		return nil, problem.Refused("encrypted-flash", "the flash of this %s is encrypted, and plain data would leave it unable to boot", c.Chip).
			WithHint("nothing was erased; update it over the air, or with 'idf.py encrypted-flash' if it is in development mode")
	}
	var problems []error
	if signed := (region.Range{End: c.bootloaderEnd}); c.secureBoot && erased.Overlaps(signed) {
		problems = append(problems, problem.Refused("secure-boot", "this %s has secure boot on, and the image would change its bootloader (%s)", c.Chip, signed).
			WithHint("nothing was erased; leave out the data below 0x%X", c.bootloaderEnd))
	}
	content := image.Read(region.Range{End: image.Bounds().End}, hex.Erased)
	if espimage.IsESP8266(content) {
		problems = append(problems, c.wrongChip(0, "ESP8266"))
	}
	for address, program := range programsIn(content, image.Ranges()) {
		switch boot := c.Chip.BootloaderOffset(); {
		case program.Chip != c.Chip:
			problems = append(problems, c.wrongChip(address, program.Chip.String()))
		case !c.secureDownload && (c.revision < program.MinRevision || c.revision > program.MaxRevision):
			problems = append(problems, problem.Refused("wrong-revision", "the image at 0x%X needs the chip revision %s, and this %s is %s", address, program.Revisions(), c.Chip, c.revision).
				WithHint("nothing was erased; set the chip revision in menuconfig, and build again"))
		case address <= espspec.SectorSize && program.IsApplication:
			problems = append(problems, problem.Refused("wrong-address", "the image at 0x%X is an application, and would overwrite the bootloader", address).
				WithHint("nothing was erased; give it the offset of its partition, which is usually 0x%X", espimage.ApplicationOffset))
		case address <= espspec.SectorSize && address != boot:
			warnings = append(warnings, fmt.Sprintf("there is an image at 0x%X, but the %s boots from 0x%X", address, c.Chip, boot))
		}
	}
	return append(warnings, paddingWarnings(content, image.Ranges())...), errors.Join(problems...)
}

func (c chip) wrongChip(address uint64, builtFor string) error {
	return problem.Refused("wrong-chip", "the image at 0x%X is built for the %s, and the chip is an %s", address, builtFor, c.Chip).
		WithHint("nothing was erased; check the port, or build it after 'idf.py set-target %s'", c.Chip)
}

// programsIn yields the images that a chip might boot: those where a bootloader
// or an application can be, and those that begin a run of data. A partition for
// data may well hold another chip's.
func programsIn(content []byte, runs region.Set) iter.Seq2[uint64, espimage.Image] {
	return func(yield func(uint64, espimage.Image) bool) {
		var passed region.Set
		for address := uint64(0); address < uint64(len(content)); address += espspec.SectorSize {
			if passed.Overlaps(region.Span(address, 1)) {
				continue
			}
			partitions, _ := espimage.ParsePartitions(content[address:]) // a damaged table vouches for nothing
			for _, partition := range partitions {
				if partition.Type != espimage.App {
					passed = passed.Union(region.NewSet(region.Span(partition.Offset, partition.Size)))
				}
			}
			beginsRun := slices.ContainsFunc(runs, func(r region.Range) bool { return r.Start == address })
			if program, isImage := espimage.Parse(content[address:]); isImage && (beginsRun || address == espspec.SectorSize || address%espspec.EraseBlockSize == 0) {
				if passed = passed.Union(region.NewSet(region.Span(address, uint64(program.Size)))); !yield(address, program) {
					return
				}
			}
		}
	}
}
