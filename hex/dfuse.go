package hex

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/fwpkg/fwpkg/internal/printable"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const (
	dfuSeSignature  = "DfuSe\x01"
	targetSignature = "Target"
	// elementHeaderSize is an element's address and size.
	elementHeaderSize = 8
)

type dfuSePrefix struct {
	Signature [6]byte
	// Size includes the suffix or not, depending on the packer, so it is not checked.
	Size    uint32
	Targets uint8
}

type targetPrefix struct {
	Signature      [6]byte
	Alternate      uint8
	Named          uint32
	Name           [255]byte
	Size, Elements uint32
}

// dfuSeReader takes apart a payload whose CRC has been checked.
type dfuSeReader struct {
	payload  *Image
	at       uint64
	elements int
	images   candidates
	ranges   map[uint64][]region.Range
}

// readDfuSe replaces file.Image, the payload, with the data of its elements.
func readDfuSe(file *File, selection string) error {
	r := dfuSeReader{payload: file.Image, ranges: map[uint64][]region.Range{}}
	var prefix dfuSePrefix
	if err := r.header(&prefix); err != nil {
		return err
	}
	if string(prefix.Signature[:]) != dfuSeSignature {
		return damaged("bad-record", "the file starts with %q, not with the signature of DfuSe version 1", prefix.Signature)
	}
	for range prefix.Targets {
		if err := r.target(); err != nil {
			return err
		}
	}
	if extra := r.payload.Size() - r.at; extra > 0 {
		return damaged("bad-record", "offset %d: %d bytes follow the last of the %d DfuSe targets", r.at, extra, prefix.Targets)
	}
	if selection == "" {
		selection = selectAll // targets are parts of one chip, not alternatives
	}
	chosen, err := r.images.choose(file, selection)
	for _, one := range chosen {
		file.Targets = append(file.Targets, Target{uint8(one.id), one.name, region.NewSet(r.ranges[one.id]...)})
	}
	return err
}

func (r *dfuSeReader) take(length uint64) (region.Range, error) {
	if left := r.payload.Size() - r.at; length > left {
		return region.Range{}, damaged("truncated", "offset %d: the DfuSe headers call for %d bytes, and %d are left", r.at, length, left)
	}
	r.at += length
	return region.Span(r.at-length, length), nil
}

func (r *dfuSeReader) header(into any) error {
	extent, err := r.take(uint64(binary.Size(into)))
	if err == nil {
		_, err = binary.Decode(r.payload.Read(extent, 0), binary.LittleEndian, into)
	}
	return err
}

func (r *dfuSeReader) target() error {
	start := r.at
	var prefix targetPrefix
	if err := r.header(&prefix); err != nil {
		return err
	}
	if string(prefix.Signature[:]) != targetSignature {
		return damaged("bad-record", "offset %d: expected a DfuSe target, found %q", start, prefix.Signature)
	}
	wanted := candidate{builder: builder{unit: "element"}, id: uint64(prefix.Alternate), label: strconv.Itoa(int(prefix.Alternate))}
	if prefix.Named != 0 {
		name, _, _ := bytes.Cut(prefix.Name[:], []byte{0})
		wanted.name = printable.Line(string(name))
	}
	target, err := r.images.get(wanted)
	for left := prefix.Elements; left > 0 && err == nil; left-- {
		err = r.element(target)
	}
	return err
}

func (r *dfuSeReader) element(target *candidate) error {
	r.elements++
	header := make([]uint32, 2)
	if err := r.header(header); err != nil {
		return err
	}
	place := region.Span(uint64(header[0]), uint64(header[1]))
	stored, err := r.take(place.Len())
	if err != nil {
		return err
	}
	if place.End > end32 {
		return damaged("address-overflow", "element %d: the data at %v runs past 4 GiB", r.elements, place)
	}
	r.ranges[target.id] = append(r.ranges[target.id], place)
	for chunk := range r.payload.Chunks(stored) {
		if err := target.add(place.Start+chunk.Address-stored.Start, chunk.Data, r.elements); err != nil {
			return err
		}
	}
	return nil
}

func writeDfuSe(w io.Writer, image *Image, wanted []Target) error {
	targets := shareOut(image.Ranges(), wanted)
	size := uint64(binary.Size(dfuSePrefix{}))
	for _, target := range targets {
		size += uint64(binary.Size(targetPrefix{})) + target.size()
	}
	if len(targets) > math.MaxUint8 || size > math.MaxUint32-dfuSuffixSize {
		return problem.BadInput("image-too-large", "%d targets in %d bytes are more than a DfuSe file can hold", len(targets), size).
			WithHint("write one file per target")
	}
	// Flush reports the first failure of any write.
	out, buffer := bufio.NewWriterSize(w, bufferSize), make([]byte, bufferSize)
	_ = binary.Write(out, binary.LittleEndian, dfuSePrefix{[6]byte([]byte(dfuSeSignature)), uint32(size), uint8(len(targets))})
	for _, target := range targets {
		prefix := targetPrefix{
			Signature: [6]byte([]byte(targetSignature)), Alternate: target.Alternate,
			Size: uint32(target.size()), Elements: uint32(len(target.Ranges)),
		}
		if copy(prefix.Name[:], target.Name) > 0 {
			prefix.Named = 1
		}
		_ = binary.Write(out, binary.LittleEndian, prefix)
		for _, r := range target.Ranges {
			_ = binary.Write(out, binary.LittleEndian, []uint32{uint32(r.Start), uint32(r.Len())})
			_ = image.writeRange(out, r, Erased, buffer)
		}
	}
	return out.Flush()
}

func (t Target) size() uint64 { return uint64(len(t.Ranges))*elementHeaderSize + t.Ranges.Len() }

// shareOut gives each alternate setting the data in its ranges, and setting 0 the rest.
func shareOut(data region.Set, wanted []Target) []Target {
	targets, rest := []Target{{}}, data
	for _, target := range wanted {
		i := slices.IndexFunc(targets, func(t Target) bool { return t.Alternate == target.Alternate })
		if i < 0 {
			i, targets = len(targets), append(targets, Target{Alternate: target.Alternate})
		}
		targets[i].Name = cmp.Or(targets[i].Name, target.Name)
		targets[i].Ranges = targets[i].Ranges.Union(data.Intersect(target.Ranges))
		rest = rest.Subtract(target.Ranges)
	}
	targets[0].Ranges = targets[0].Ranges.Union(rest)
	return slices.DeleteFunc(targets, func(t Target) bool { return len(t.Ranges) == 0 })
}
