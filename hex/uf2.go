package hex

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/uf2block"
	"github.com/fwpkg/fwpkg/region"
)

func readUF2(source *bufio.Reader, file *File, selection string) error {
	var (
		images  candidates
		headers []uf2block.Header
		skipped int
	)
	for position := 1; ; position++ {
		if next, _ := source.Peek(2 * uf2block.Size); isRP2350Filler(next, position) {
			_, _ = source.Discard(uf2block.Size)
			continue
		}
		block, err := source.Peek(uf2block.Size)
		if errors.Is(err, io.EOF) && len(block) == 0 && position > 1 {
			break
		}
		header, err := parseUF2Block(block, err, position)
		if err != nil {
			return err
		}
		headers = append(headers, header)
		if header.Flags&(uf2block.NotMainFlash|uf2block.FileContainer) != 0 {
			skipped++
		} else if err := images.addUF2Block(header, block, position); err != nil {
			return err
		}
		_, _ = source.Discard(uf2block.Size) // cannot fail: the block is buffered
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

func parseUF2Block(block []byte, readErr error, position int) (header uf2block.Header, err error) {
	switch {
	case errors.Is(readErr, io.EOF):
		return header, damaged("truncated", "block %d: the file ends after %d of its %d bytes, so it looks cut off", position, len(block), uf2block.Size)
	case readErr != nil:
		return header, readErr
	}
	if header, err = uf2block.Parse(block); err != nil {
		return header, damaged("bad-record", "block %d: %v", position, err)
	}
	switch {
	case header.Size > uint32(uf2block.Room):
		err = damaged("bad-record", "block %d: claims %d bytes of data, and has room for %d", position, header.Size, uf2block.Room)
	case header.Number >= header.Total:
		err = damaged("bad-count", "block %d: has the number %d in a file of %d blocks", position, header.Number, header.Total)
	case uint64(header.Address)+uint64(header.Size) > end32:
		err = damaged("address-overflow", "block %d: %d bytes at 0x%08X run past 4 GiB", position, header.Size, header.Address)
	}
	return header, err
}

func (c *candidates) addUF2Block(header uf2block.Header, block []byte, position int) (err error) {
	var image *candidate
	if last := len(c.list) - 1; last >= 0 && c.list[last].id == uint64(header.Family) {
		image = c.list[last]
	} else if image, err = c.get(familyCandidate(header.Family)); err != nil {
		return err
	}
	return image.add(uint64(header.Address), header.Payload(block), position)
}

// checkUF2Complete wants every block that the headers announce. Most files
// number each family by itself; some number straight through.
func checkUF2Complete(headers []uf2block.Header) error {
	err := checkUF2Series(headers)
	if err != nil {
		for i := range headers {
			headers[i].Family = 0
		}
		if checkUF2Series(headers) == nil {
			return nil
		}
	}
	return err
}

// checkUF2Series looks at each run of blocks with one family and one total.
// Joined files may share both, and then every number occurs equally often.
func checkUF2Series(headers []uf2block.Header) error {
	series := func(a, b uf2block.Header) int {
		return cmp.Or(cmp.Compare(a.Family, b.Family), cmp.Compare(a.Total, b.Total))
	}
	sorted := slices.Clone(headers)
	slices.SortFunc(sorted, func(a, b uf2block.Header) int {
		return cmp.Or(series(a, b), cmp.Compare(a.Number, b.Number), cmp.Compare(a.Address, b.Address))
	})
	for rest := slices.Compact(sorted); len(rest) > 0; {
		count := 1
		for count < len(rest) && series(rest[0], rest[count]) == 0 {
			count++
		}
		total := uint64(rest[0].Total)
		files := (uint64(count) + total - 1) / total
		for i := range files * total {
			if i >= uint64(count) || uint64(rest[i].Number) != i/files {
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
	end := image.Bounds().Align(uf2block.Page).End
	for _, r := range image.Ranges() {
		if erasesByBlockNumber(family) && rpFlash.Covers(r) {
			r = r.Align(rpSector)
			r.End = min(r.End, end)
		}
		r = r.Align(uf2block.Page)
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
	header := uf2block.Header{Size: uf2block.Page, Total: uint32(extent.Len() / uf2block.Page), Family: options.Family}
	if options.Family != 0 {
		header.Flags = uf2block.HasFamily
	}
	block := make([]byte, uf2block.Size)
	out := bufio.NewWriterSize(w, bufferSize)
	for _, r := range extent {
		for address := r.Start; address < r.End; address += uf2block.Page {
			header.Address = uint32(address)
			image.readInto(header.Put(block), address, options.FillByte())
			if _, err := out.Write(block); err != nil {
				return err
			}
			header.Number++
		}
	}
	return out.Flush()
}
