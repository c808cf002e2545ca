package esp

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/region"
)

// paddingWarnings finds the partitions for a device's own data that a merged
// image only pads its way across. A file of their own is taken to be meant.
func paddingWarnings(content []byte, runs region.Set) []string {
	var wiped []string
	for _, partition := range firstTable(content) {
		covered := runs.Intersect(region.NewSet(region.Span(partition.Offset, partition.Size))).Bounds()
		if !partition.HoldsDeviceData() || covered.Empty() || !runs.Covers(region.Span(partition.Offset-1, 2)) {
			continue
		}
		if held := content[covered.Start:covered.End]; bytes.Count(held, held[:1]) == len(held) {
			wiped = append(wiped, fmt.Sprintf("partition %q at 0x%X", partition.Label, partition.Offset))
		}
	}
	if len(wiped) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("the image's padding wipes what the chip has stored in %s; to keep that, flash the build's folder or its separate files",
		strings.Join(wiped, " and "))}
}

func firstTable(content []byte) []espimage.Partition {
	for address := espspec.SectorSize; address < len(content); address += espspec.SectorSize {
		if partitions, err := espimage.ParsePartitions(content[address:]); err == nil {
			return partitions
		}
	}
	return nil
}
