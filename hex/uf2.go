package hex

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const (
	uf2Signature    = "UF2\nWQ]\x9E"
	uf2EndSignature = "\x30\x6F\xB1\x0A"
	uf2BlockSize    = 512
	uf2DataStart    = 32
	uf2DataEnd      = uf2BlockSize - len(uf2EndSignature)
	// uf2Page is the payload that every bootloader accepts.
	uf2Page = 256

	uf2NotMainFlash  = 0x0001
	uf2FileContainer = 0x1000
	uf2HasFamily     = 0x2000
)

// uf2Header follows a block's signature.
type uf2Header struct {
	flags, address, size, number, total, family uint32
}

func (h *uf2Header) words() [6]*uint32 {
	return [...]*uint32{&h.flags, &h.address, &h.size, &h.number, &h.total, &h.family}
}

func readUF2(source *bufio.Reader, file *File, selection string) error {
	var (
		images  candidates
		headers []uf2Header
		skipped int
	)
	for position := 1; ; position++ {
		if next, _ := source.Peek(2 * uf2BlockSize); isRP2350Filler(next, position) {
			_, _ = source.Discard(uf2BlockSize)
			continue
		}
		block, err := source.Peek(uf2BlockSize)
		if errors.Is(err, io.EOF) && len(block) == 0 && position > 1 {
			break
		}
		header, err := parseUF2Block(block, err, position)
		if err != nil {
			return err
		}
		headers = append(headers, header)
		if header.flags&(uf2NotMainFlash|uf2FileContainer) != 0 {
			skipped++
		} else if err := images.addUF2Block(header, block, position); err != nil {
			return err
		}
		_, _ = source.Discard(uf2BlockSize) // cannot fail: the block is buffered
	}
	if err := checkUF2Complete(headers); err != nil {
		return err
	}
	if skipped > 0 {
		file.Warnings = append(file.Warnings, fmt.Sprintf("%d of %d blocks are marked as not for the main flash, and are left out", skipped, len(headers)))
	}
	chosen, err := images.choose(file, selection)
	if len(chosen) == 1 {
		file.Family = uint32(chosen[0].id)
	}
	return err
}

func parseUF2Block(block []byte, readErr error, position int) (header uf2Header, err error) {
	switch {
	case errors.Is(readErr, io.EOF):
		return header, damaged("truncated", "block %d: the file ends after %d of its %d bytes, so it looks cut off", position, len(block), uf2BlockSize)
	case readErr != nil:
		return header, readErr
	case string(block[:len(uf2Signature)]) != uf2Signature || string(block[uf2DataEnd:]) != uf2EndSignature:
		return header, damaged("bad-record", "block %d: the UF2 signature is missing", position)
	}
	for i, word := range header.words() {
		*word = binary.LittleEndian.Uint32(block[len(uf2Signature)+4*i:])
	}
	if header.flags&uf2HasFamily == 0 {
		header.family = 0 // the field is a file size then
	}
	switch {
	case header.size > uint32(uf2DataEnd-uf2DataStart):
		err = damaged("bad-record", "block %d: claims %d bytes of data, and has room for %d", position, header.size, uf2DataEnd-uf2DataStart)
	case header.number >= header.total:
		err = damaged("bad-count", "block %d: has the number %d in a file of %d blocks", position, header.number, header.total)
	case uint64(header.address)+uint64(header.size) > end32:
		err = damaged("address-overflow", "block %d: %d bytes at 0x%08X run past 4 GiB", position, header.size, header.address)
	}
	return header, err
}

func (c *candidates) addUF2Block(header uf2Header, block []byte, position int) (err error) {
	var image *candidate
	if last := len(c.list) - 1; last >= 0 && c.list[last].id == uint64(header.family) {
		image = c.list[last]
	} else if image, err = c.get(familyCandidate(header.family)); err != nil {
		return err
	}
	return image.add(uint64(header.address), block[uf2DataStart:][:header.size], position)
}

// checkUF2Complete wants every block that the headers announce. Most files
// number each family by itself; some number straight through.
func checkUF2Complete(headers []uf2Header) error {
	err := checkUF2Series(headers)
	if err != nil {
		for i := range headers {
			headers[i].family = 0
		}
		if checkUF2Series(headers) == nil {
			return nil
		}
	}
	return err
}

// checkUF2Series looks at each run of blocks with one family and one total.
// Joined files may share both, and then every number occurs equally often.
func checkUF2Series(headers []uf2Header) error {
	series := func(a, b uf2Header) int {
		return cmp.Or(cmp.Compare(a.family, b.family), cmp.Compare(a.total, b.total))
	}
	sorted := slices.Clone(headers)
	slices.SortFunc(sorted, func(a, b uf2Header) int {
		return cmp.Or(series(a, b), cmp.Compare(a.number, b.number), cmp.Compare(a.address, b.address))
	})
	for rest := slices.Compact(sorted); len(rest) > 0; {
		count := 1
		for count < len(rest) && series(rest[0], rest[count]) == 0 {
			count++
		}
		total := uint64(rest[0].total)
		files := (uint64(count) + total - 1) / total
		for i := range files * total {
			if i >= uint64(count) || uint64(rest[i].number) != i/files {
				return damaged("truncated", "the file has %d of %d blocks and lacks number %d, so it looks cut off", count, files*total, i/files)
			}
		}
		rest = rest[count:]
	}
	return nil
}

// uf2Extent is the addresses that the blocks for image cover.
func uf2Extent(image *Image, family uint32) region.Set {
	var pages region.Set
	end := image.Bounds().Align(uf2Page).End
	for _, r := range image.Ranges() {
		if erasesByBlockNumber(family) && rpFlash.Covers(r) {
			r = r.Align(rpSector)
			r.End = min(r.End, end)
		}
		r = r.Align(uf2Page)
		if r.Start = max(r.Start, pages.Bounds().End); !r.Empty() {
			pages = extend(pages, r)
		}
	}
	return pages
}

func writeUF2(w io.Writer, image *Image, options WriteOptions) error {
	extent := uf2Extent(image, options.Family)
	if len(extent) == 0 {
		return problem.BadInput("empty-image", "there is no data, and a UF2 file needs at least one block").
			WithHint("check the inputs and the range")
	}
	if err := CheckSize(extent.Len()); err != nil {
		return err
	}
	header := uf2Header{size: uf2Page, total: uint32(extent.Len() / uf2Page), family: options.Family}
	if options.Family != 0 {
		header.flags = uf2HasFamily
	}
	block := make([]byte, uf2BlockSize)
	copy(block, uf2Signature)
	copy(block[uf2DataEnd:], uf2EndSignature)
	out := bufio.NewWriterSize(w, bufferSize)
	for _, r := range extent {
		for address := r.Start; address < r.End; address += uf2Page {
			header.address = uint32(address)
			for i, word := range header.words() {
				binary.LittleEndian.PutUint32(block[len(uf2Signature)+4*i:], *word)
			}
			image.readInto(block[uf2DataStart:][:uf2Page], address, options.FillByte())
			if _, err := out.Write(block); err != nil {
				return err
			}
			header.number++
		}
	}
	return out.Flush()
}
