package hex

import (
	"cmp"
	"fmt"
	"io"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const (
	// end32 is where the addresses of every format but ELF end.
	end32 = 1 << 32

	defaultRecordLength = 16
	// longestCount is the most that a record's count byte can say.
	longestCount = 255
)

// WriteOptions choose the format of a file and its details.
type WriteOptions struct {
	Format Format
	// RecordLength is the most data bytes on one line of a text format; 0 means 16.
	RecordLength int
	// AddressLength is the least size of an S-record's address: 2 (S1), 3 (S2)
	// or 4 (S3) bytes. With 0 it is as short as the addresses allow.
	AddressLength int
	// CRLF ends the lines of a text format as Windows does.
	CRLF bool
	// Fill goes into the gaps that Binary, DFU and UF2 cannot leave open; nil means Erased.
	Fill *byte
	// Range is the exact extent of a Binary or DFU file, and must cover the
	// data. Without it the file runs from the first data byte to the last, and
	// a gap over 16 MiB is refused.
	Range region.Range
	Container
}

// FillByte is Fill, or Erased without one.
func (o WriteOptions) FillByte() byte {
	if o.Fill != nil {
		return *o.Fill
	}
	return Erased
}

// Write streams image to w. What the format cannot hold is refused before
// anything is written, except for what Omissions lists. w may be called from
// another goroutine, but one call at a time and never after Write returns.
//
// ELF is written only as a copy of the file whose Container is given, with the
// image's bytes in it. That file keeps its entry point and its other data.
func Write(w io.Writer, image *Image, options WriteOptions) error {
	if options.Format != ELF && options.Format.HasAddresses() && image.Bounds().End > end32 {
		return problem.BadInput("address-overflow", "the data at %v reaches past 4 GiB, where the addresses of %s end",
			image.Bounds(), options.Format.Title()).WithHint("move it with --offset, or leave it out with --range")
	}
	switch options.Format {
	case IntelHex, SRecord, TIText:
		return writeText(w, image, options)
	case Binary:
		return writeFlat(w, image, options)
	case DFU:
		return writeSuffixed(w, options.USB, dfuVersion, func(w io.Writer) error { return writeFlat(w, image, options) })
	case DfuSe:
		return writeSuffixed(w, options.USB, dfuSeVersion, func(w io.Writer) error { return writeDfuSe(w, image, options.Targets) })
	case UF2:
		return writeUF2(w, image, options)
	case ELF:
		return writeELF(w, image, options.original)
	default:
		return problem.BadInput("unknown-format", "the format %q cannot be written", options.Format).
			WithHint("choose from: ihex, srec, ti-txt, bin, dfuse, dfu, uf2")
	}
}

func writeText(w io.Writer, image *Image, options WriteOptions) error {
	if entry, _ := image.Entry(); entry >= end32 && options.Format.HasEntry() {
		return problem.BadInput("address-overflow", "the entry point 0x%X lies past 4 GiB, where the addresses of %s end",
			entry, options.Format.Title()).WithHint("write a format without an entry point, such as a raw binary")
	}
	if least := options.AddressLength; least != 0 && (least < 2 || least > 4) {
		return problem.BadInput("bad-address-length", "an S-record's address cannot be %d bytes long", least).
			WithHint("choose 2 (S1), 3 (S2) or 4 (S3)")
	}
	length, longest := cmp.Or(options.RecordLength, defaultRecordLength), longestCount
	width := sRecordWidth(image, options.AddressLength)
	if options.Format == SRecord {
		longest -= width + 1 // its count includes the address and the checksum
	}
	if length < 1 || length > longest {
		return problem.BadInput("bad-record-length", "a record of this %s file cannot hold %d bytes", options.Format.Title(), length).
			WithHint("choose a length from 1 to %d", longest)
	}
	out := newTextWriter(w, options.CRLF, image.Size())
	switch options.Format {
	case IntelHex:
		writeIntelHex(out, image, length)
	case SRecord:
		writeSRecord(out, image, length, width)
	default:
		writeTIText(out, image, length)
	}
	return out.close()
}

// Extent is the addresses that a file written with these options gives values
// to: the data, and the gaps that the format cannot leave open.
func Extent(image *Image, options WriteOptions) region.Set {
	switch options.Format {
	case Binary, DFU:
		return region.NewSet(region.NewSet(options.Range, image.Bounds()).Bounds())
	case UF2:
		return uf2Extent(image, options.Family)
	default:
		return image.Ranges()
	}
}

// Omissions tells what a file written with these options will not record about image.
func Omissions(image *Image, options WriteOptions) []string {
	var omitted []string
	format, extent := options.Format, Extent(image, options)
	if start := extent.Bounds().Start; !format.HasAddresses() && start != 0 {
		omitted = append(omitted, fmt.Sprintf("%s holds no address: the file belongs at 0x%08X", format.Title(), start))
	}
	if entry, ok := image.Entry(); ok && !format.HasEntry() {
		omitted = append(omitted, fmt.Sprintf("%s holds no entry point: 0x%08X is left out", format.Title(), entry))
	}
	if filled := extent.Len() - image.Size(); filled > 0 {
		omitted = append(omitted, fmt.Sprintf("%s of gaps is filled with 0x%02X", region.FormatSize(filled), options.FillByte()))
	}
	if format != DfuSe {
		for _, target := range options.Targets {
			if ranges := image.Ranges().Intersect(target.Ranges); target.Alternate != 0 && len(ranges) > 0 {
				omitted = append(omitted, fmt.Sprintf("%s does not record that %v is for alternate setting %d", format.Title(), ranges, target.Alternate))
			}
		}
	}
	return omitted
}
