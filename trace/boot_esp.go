package trace

import (
	"bytes"
	"crypto/md5"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/region"
)

// What an ESP32 boots by.
const (
	// ESPImage is a bootloader or an application, as esptool makes it from an ELF file.
	ESPImage BootFormat = "esp"
	// ESPPartitions is the table from which that bootloader learns where the rest is.
	ESPPartitions BootFormat = "esp-partitions"
)

const (
	espSector      = 4 << 10
	espLargestFile = 32 << 20
)

// espCouldStart reports whether an address is a sector of an ESP32's flash, and
// not a place where another processor keeps an ESP32's firmware.
func espCouldStart(address uint64) bool {
	const largestFlash = 128 << 20
	return address%espSector == 0 && address < largestFlash
}

func findESPImages(image *hex.Image) (found []BootImage) {
	data, examined := image.Ranges(), 0
	for start := range espHeaders(image) {
		rest := data.Intersect(region.NewSet(region.Span(start, espLargestFile))).Bounds()
		boot := readESPImage(start, image.Read(rest, hex.Erased))
		// A program may carry pieces of another's image. A damaged one counts only where a chip could start it.
		carried := slices.ContainsFunc(found, func(outer BootImage) bool { return outer.At.Contains(start) })
		if boot.Damage == nil || espCouldStart(start) && !carried {
			found = append(found, boot)
		}
		if examined++; examined == mostBootImages {
			break
		}
	}
	return found
}

// espHeaders yields the addresses where an image seems to begin. Its magic is
// one byte in 256, so each is looked at in place, and not through [occurrences].
func espHeaders(image *hex.Image) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for chunk := range image.Chunks(image.Bounds()) {
			for rest := chunk.Data; ; rest = rest[1:] {
				next := bytes.IndexByte(rest, espimage.Magic)
				if next < 0 {
					break
				}
				rest = rest[next:]
				address, head := chunk.Range().End-uint64(len(rest)), rest
				if len(head) < espimage.HeadSize {
					head = image.Read(region.Span(address, espimage.HeadSize), hex.Erased)
				}
				if espimage.Resembles(head) && !yield(address) {
					return
				}
			}
		}
	}
}

func readESPImage(start uint64, content []byte) BootImage {
	boot := BootImage{Format: ESPImage, title: "ESP", At: region.Span(start, uint64(len(content)))}
	parsed, isWhole := espimage.Parse(content)
	if !isWhole {
		boot.Damage = errors.New("it is cut short")
		return boot
	}
	boot.At, boot.Damage, boot.Facts = region.Span(start, uint64(parsed.Size)), parsed.Check(content), espFacts(parsed, content)
	if signature, isSigned := parsed.Signature(content); isSigned {
		boot.At, boot.Signed = region.Span(start, uint64(signature.End)), true
		boot.Facts = append(boot.Facts, BootFact{"signature", signature.Scheme})
		boot.advice = "stamp the unsigned image, and sign the result with espsecure; or remove the field, and set the value in the build"
		return boot
	}
	at := boot.At
	boot.seal = region.Range{Start: start + uint64(parsed.ChecksumAt), End: at.End}
	for _, extent := range parsed.Frame() {
		boot.frame = boot.frame.Union(region.NewSet(region.Span(start+uint64(extent.Offset), uint64(extent.Size))))
	}
	boot.reseal = func(image *hex.Image) error {
		changed := image.Read(at, hex.Erased)
		parsed.Seal(changed)
		return image.Write(boot.seal.Start, changed[parsed.ChecksumAt:])
	}
	return boot
}

func espFacts(parsed espimage.Image, content []byte) []BootFact {
	facts := []BootFact{{"chip", parsed.Chip.String()}, {"chip_revision", parsed.Revisions()}, {"flash", parsed.Settings.Describe(parsed.Chip)}}
	if app, isApp := parsed.Descriptor(content); isApp {
		facts = append(facts, []BootFact{
			{"project", app.Project}, {"version", app.Version}, {"secure_version", fmt.Sprint(app.SecureVersion)},
			{"built", app.Built}, {"esp_idf", app.IDF}, {"elf_sha256", fmt.Sprintf("%x", app.ELFHash)},
		}...)
	}
	if !parsed.HasDigest {
		facts = append(facts, BootFact{"hash", "a checksum byte, and no SHA-256"})
	}
	return slices.DeleteFunc(facts, func(fact BootFact) bool { return fact.Value == "" })
}

// findESPPartitions asks for the entry with the MD5, or else for a table that
// makes sense: its two magic bytes alone would be found in any firmware.
func findESPPartitions(image *hex.Image) (found []BootImage) {
	for start := range occurrences(image, "\xAA\x50") {
		if !espCouldStart(start) {
			continue
		}
		content := image.Read(region.Span(start, espimage.TableSize), hex.Erased)
		size, hasDigest := espimage.MeasureTable(content)
		partitions, _ := espimage.ParsePartitions(content[:size])
		boot := BootImage{Format: ESPPartitions, title: "ESP partition table", At: region.Span(start, uint64(size))}
		_, boot.Damage = espimage.ParsePartitions(content)
		switch {
		case hasDigest:
			boot.At.End += espimage.EntrySize
			boot.seal = region.Range{Start: boot.At.End - md5.Size, End: boot.At.End}
			boot.frame = region.NewSet(region.Span(start+uint64(size), 2))
			boot.reseal = func(image *hex.Image) error {
				digest := md5.Sum(image.Read(region.Span(start, uint64(size)), hex.Erased))
				return image.Write(boot.seal.Start, digest[:])
			}
		case boot.Damage == nil && slices.ContainsFunc(partitions, isBootablePartition):
			boot.Unchecked, boot.reseal = "it has no MD5", func(*hex.Image) error { return nil }
		default:
			continue
		}
		for _, p := range partitions {
			boot.Facts = append(boot.Facts, BootFact{"partition", fmt.Sprintf("0x%06X %9s  %-13s %s", p.Offset, region.FormatSize(p.Size), p.Kind(), p.Label)})
		}
		if found = append(found, boot); len(found) == mostBootImages {
			break
		}
	}
	return found
}

func isBootablePartition(p espimage.Partition) bool {
	const page = 64 << 10
	return p.Type == espimage.App && p.Offset > 0 && p.Offset%page == 0 && p.Size > 0 && p.Size%espSector == 0
}
