package hex

import (
	"encoding/binary"
	"hash/crc32"
	"io"

	"github.com/fwpkg/fwpkg/region"
)

const (
	dfuSuffixSize = 16
	dfuSignature  = "UFD"
	dfuVersion    = 0x0100
	dfuSeVersion  = 0x011A
	// anyUSB in a field of the suffix matches every device.
	anyUSB = 0xFFFF
)

// dfuSuffix ends both plain DFU and DfuSe files. Four bytes of CRC follow it.
type dfuSuffix struct {
	Release, Product, Vendor, Version uint16
	Signature                         [3]byte
	Length                            uint8
}

// findSuffix returns the DFU suffix at the end of a file's bytes, if there is one.
func findSuffix(content *Image) (suffix dfuSuffix, ok bool) {
	size := content.Size()
	if size < dfuSuffixSize {
		return suffix, false
	}
	_, err := binary.Decode(content.Read(region.Span(size-dfuSuffixSize, dfuSuffixSize), 0), binary.LittleEndian, &suffix)
	return suffix, err == nil && string(suffix.Signature[:]) == dfuSignature && suffix.Length >= dfuSuffixSize && uint64(suffix.Length) <= size
}

// stripSuffix checks the suffix of file.Image, which is the file's bytes, and leaves the payload.
func (f *File) stripSuffix() error {
	suffix, ok := findSuffix(f.Image)
	if !ok {
		return damaged("truncated", "the file ends without a DFU suffix, so it looks cut off")
	}
	size := f.Image.Size()
	stored := region.Range{Start: size - crc32.Size, End: size}
	var crc uint32
	for chunk := range f.Image.Chunks(region.Range{End: stored.Start}) {
		crc = crc32.Update(crc, crc32.IEEETable, chunk.Data)
	}
	if found := binary.LittleEndian.Uint32(f.Image.Read(stored, 0)); found != ^crc {
		return damaged("bad-checksum", "the DFU suffix has the CRC 0x%08X, and the file's bytes call for 0x%08X", found, ^crc)
	}
	if id := (USBID{suffix.Vendor, suffix.Product, suffix.Release}); id != (USBID{anyUSB, anyUSB, anyUSB}) {
		f.USB = &id
	}
	f.Image.Crop(region.Range{End: size - uint64(suffix.Length)})
	return nil
}

func writeSuffixed(w io.Writer, id *USBID, version uint16, writePayload func(io.Writer) error) error {
	if id == nil {
		id = &USBID{anyUSB, anyUSB, anyUSB}
	}
	crc := crc32.NewIEEE()
	summed := io.MultiWriter(w, crc)
	if err := writePayload(summed); err != nil {
		return err
	}
	suffix := dfuSuffix{id.Release, id.Product, id.Vendor, version, [3]byte([]byte(dfuSignature)), dfuSuffixSize}
	if err := binary.Write(summed, binary.LittleEndian, suffix); err != nil {
		return err
	}
	return binary.Write(w, binary.LittleEndian, ^crc.Sum32())
}
