package trace

import (
	"bytes"
	"errors"
	"io"
	"iter"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/mcuboot"
	"github.com/fwpkg/fwpkg/region"
)

// MCUboot is the format that imgtool makes, and that Zephyr, Mynewt and TF-M boot.
const MCUboot BootFormat = "mcuboot"

// These bound the work that a hostile file can cause.
const (
	mostBootImages = 64
	mostGapBytes   = 16 << 20
)

func findMCUboot(image *hex.Image) (found []BootImage) {
	data := image.Ranges()
	for start := range occurrences(image, mcuboot.Magic) {
		parsed, err := mcuboot.Parse(contentFrom(image, start))
		// The magic is also a constant in every program that reads such images.
		// So a header without its TLVs counts only where the data begins with it.
		if errors.Is(err, mcuboot.ErrNoImage) || err != nil && start != data[0].Start {
			continue
		}
		boot := BootImage{
			Format: MCUboot, title: "MCUboot", At: region.Span(start, uint64(parsed.Size)), Signed: parsed.Signed(), Damage: err,
			advice: `stamp the unsigned program instead, and have "boot_image" on the artifact sign it afterwards`,
		}
		if err == nil {
			boot.Damage = parsed.CheckHash()
		}
		if errors.Is(boot.Damage, mcuboot.ErrEncrypted) {
			boot.Damage, boot.Unchecked = nil, boot.Damage.Error()
		}
		if found = append(found, boot); len(found) == mostBootImages {
			break
		}
	}
	return found
}

// occurrences yields the addresses at which an image holds some bytes, in order.
func occurrences(image *hex.Image, wanted string) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		search := func(address uint64, content []byte) bool {
			for {
				i := bytes.Index(content, []byte(wanted))
				if i < 0 {
					return true
				}
				if !yield(address + uint64(i)) {
					return false
				}
				address, content = address+uint64(i)+1, content[i+1:]
			}
		}
		for chunk := range image.Chunks(image.Bounds()) {
			// The seam holds those that begin in this chunk and end after it.
			reach, end := uint64(len(wanted)-1), chunk.Range().End
			seam := region.Range{Start: end - min(reach, uint64(len(chunk.Data))), End: max(end, end+reach)}
			if !search(chunk.Address, chunk.Data) || !search(seam.Start, image.Read(seam, hex.Erased)) {
				return
			}
		}
	}
}

// contentFrom reads an image from start to its last byte, with erased bytes in the gaps.
func contentFrom(image *hex.Image, start uint64) io.ReaderAt {
	size := min(image.Bounds().End-start, image.Size()+mostGapBytes)
	return io.NewSectionReader(imageReader{image, start}, 0, int64(size))
}

type imageReader struct {
	image *hex.Image
	start uint64
}

func (r imageReader) ReadAt(to []byte, offset int64) (int, error) {
	return copy(to, r.image.Read(region.Span(r.start+uint64(offset), uint64(len(to))), hex.Erased)), nil
}
