package trace

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/mcuboot"
	"github.com/fwpkg/fwpkg/region"
)

// MCUboot is the format that imgtool makes, and that Zephyr, Mynewt and TF-M boot.
const MCUboot BootFormat = "mcuboot"

// These bound the work that a hostile file can cause.
const (
	mostBootImages = 64
	mostCandidates = 4096
	mostGapBytes   = 16 << 20
)

func findMCUboot(image *hex.Image) (found []BootImage) {
	data, candidates := image.Ranges(), 0
	for start := range occurrences(image, mcuboot.Magic) {
		if candidates++; candidates > mostCandidates {
			break
		}
		parsed, err := mcuboot.Parse(contentFrom(image, start))
		// The magic is also a constant in every program that reads such images.
		// So a header without its TLVs counts only where the data begins with it.
		if errors.Is(err, mcuboot.ErrNoImage) || err != nil && start != data[0].Start {
			continue
		}
		if found = append(found, describeMCUboot(image, start, parsed, err)); len(found) == mostBootImages {
			break
		}
	}
	return found
}

func describeMCUboot(image *hex.Image, start uint64, parsed mcuboot.Image, malformed error) BootImage {
	boot := BootImage{
		Format: MCUboot, title: "MCUboot", At: region.Span(start, uint64(parsed.Size)), Signed: len(parsed.Signatures()) > 0, Damage: malformed,
		advice: `stamp the unsigned program instead, and have "boot_image" on the artifact sign it afterwards`,
		signedBy: func(public crypto.PublicKey) error {
			key, err := mcuboot.NewKey(public)
			if err != nil {
				return err
			}
			return parsed.CheckSignature(key)
		},
	}
	parsed.Describe(func(name, value string) { boot.Facts = append(boot.Facts, BootFact{name, value}) })
	if malformed != nil {
		return boot
	}
	if boot.Damage = parsed.Check(); errors.Is(boot.Damage, mcuboot.ErrEncrypted) {
		// A signature of a hash that cannot be computed vouches for nothing.
		boot.Damage, boot.Unchecked, boot.signedBy = nil, boot.Damage.Error(), func(crypto.PublicKey) error { return mcuboot.ErrEncrypted }
	}
	next := firstProgrammed(image, boot.At.End)
	if size, confirmed := mcuboot.ReadTrailer(image.Read(region.Span(next, mcuboot.LongestTrailer), hex.Erased)); size > 0 {
		boot.Trailer = region.Range{Start: boot.At.End, End: next + size}
		state := map[bool]string{true: "confirmed", false: "not confirmed"}[confirmed]
		boot.Facts = append(boot.Facts, BootFact{"slot_size", fmt.Sprint(boot.Trailer.End - start)}, BootFact{"trailer", state})
	}
	return boot
}

// firstProgrammed skips gaps, and bytes that are erased on one chip or another.
func firstProgrammed(image *hex.Image, from uint64) uint64 {
	end := image.Bounds().End
	for chunk := range image.Chunks(region.Range{Start: from, End: end}) {
		if i := slices.IndexFunc(chunk.Data, func(b byte) bool { return b != 0 && b != hex.Erased }); i >= 0 {
			return chunk.Address + uint64(i)
		}
	}
	return end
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
