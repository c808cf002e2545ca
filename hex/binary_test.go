package hex_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

var placed = hex.ReadOptions{Address: new(uint64(0x4000))}

func TestRawBinaryThatResemblesText(t *testing.T) {
	t.Parallel()
	for _, content := range []string{
		":\x00\x00\x20\x01\x01", ":1", "S1\x00\x20", "@0\n\x00\x20", "@\x00\x00\x20", "q", "; \x01\x02",
		"\xFF\xFE\x00\x20\x01", "\xEF\xBB\xBFabc", "A\x00B\x00C", "SN0001\n", "S1234567890", "\x01\n:00000001FF\n", "<\x01",
	} {
		file, err := parse(content, placed)
		must(t, err)
		sameData(t, file.Image, imageOf(t, at(0x4000, content)))
	}
}

func TestAnAddressDoesNotMakeAFileRaw(t *testing.T) {
	t.Parallel()
	image := imageOf(t, at(0x100, "firmware"))
	stale := written(t, image, hex.WriteOptions{Format: hex.DFU})
	stale[0]++
	contents := map[string]string{
		"":                  "truncated",
		"<html></html>":     "web-page",
		"oops\n" + intelEnd: "needless-address",
		string(stale):       "bad-checksum",
		"version https://git-lfs.github.com/spec/v1\n": "lfs-pointer",
	}
	for _, format := range writable {
		if format.HasAddresses() {
			contents[string(written(t, image, hex.WriteOptions{Format: format}))] = "needless-address"
		}
	}
	for content, code := range contents {
		_, err := parse(content, placed)
		wantRefusal(t, err, code, "in: ")

		file, err := parse(content, hex.ReadOptions{Format: hex.Binary})
		must(t, err)
		sameData(t, file.Image, imageOf(t, at(0, content)))
	}
}

func TestReadFile(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	_, err := hex.ReadFile(folder, placed)
	wantRefusal(t, err, "not-a-file", "is a folder")

	path := filepath.Join(folder, "raw.hex")
	must(t, os.WriteFile(path, []byte{1, 2, 3}, 0o600))
	file, err := hex.ReadFile(path, placed)
	must(t, err)
	if len(file.Warnings) != 1 || !strings.HasPrefix(file.Warnings[0], path+": the name suggests Intel HEX") {
		t.Errorf("got %q", file.Warnings)
	}

	must(t, os.Truncate(path, hex.MaxSize+1))
	_, err = hex.ReadFile(path, placed)
	wantRefusal(t, err, "image-too-large", "over the limit of 1 GiB")
}

func TestSuffixKeepsTheDevice(t *testing.T) {
	t.Parallel()
	id := hex.USBID{Vendor: 0x1209, Product: 0x70B1, Release: 0x0102}
	for _, format := range []hex.Format{hex.DFU, hex.DfuSe} {
		image := imageOf(t, at(0, "firmware"))
		file := rewrite(t, image, hex.WriteOptions{Format: format, Container: hex.Container{USB: &id}})
		if *file.USB != id || file.Unplaced != (format == hex.DFU) || rewrite(t, image, hex.WriteOptions{Format: format}).USB != nil {
			t.Errorf("%s: got %+v", format, file)
		}
	}
}

// resealed gives a DFU file a right CRC again, so that its structure is what gets checked.
func resealed(content []byte) []byte {
	body := slices.Clone(content[:max(len(content)-crc32.Size, 0)])
	return binary.LittleEndian.AppendUint32(body, ^crc32.ChecksumIEEE(body))
}

func TestDfuSe(t *testing.T) {
	t.Parallel()
	const targetCount, firstTarget, firstAddress, firstSize, secondAddress = 10, 11, 285, 289, 571
	image := imageOf(t, at(0x0800_0000, "main"), at(0x1FFF_C000, "opts"))
	options := hex.Target{Alternate: 1, Name: "options", Ranges: region.NewSet(region.Span(0x1FFF_C000, 16))}
	content := written(t, image, hex.WriteOptions{Format: hex.DfuSe, Container: hex.Container{Targets: []hex.Target{options}}})
	patched := func(offset int, with string) []byte {
		return resealed(slices.Concat(content[:offset], []byte(with), content[offset+len(with):]))
	}
	sameAddress := patched(secondAddress, "\x00\x00\x00\x08")
	for _, c := range []struct {
		content       []byte
		code, message string
	}{
		{patched(5, "\x02"), "bad-record", "version 1"},
		{patched(targetCount, "\x03"), "truncated", "call for 274 bytes, and 0 are left"},
		{patched(targetCount, "\x01"), "bad-record", "286 bytes follow"},
		{patched(firstTarget, "t"), "bad-record", "offset 11: expected a DfuSe target"},
		{patched(firstSize, "\xFF\xFF\xFF\xFF"), "truncated", "call for 4294967295 bytes"},
		{patched(firstAddress, "\xFF\xFF\xFF\xFF"), "address-overflow", "element 1"},
		{sameAddress, "several-images", "image 1 cannot join"},
	} {
		_, err := parse(c.content, hex.ReadOptions{})
		wantRefusal(t, err, c.code, c.message)
	}
	for selection, want := range map[string]string{"0": "main", "1": "opts", "options": "opts"} {
		file, err := parse(sameAddress, hex.ReadOptions{Select: selection})
		must(t, err)
		sameData(t, file.Image, imageOf(t, at(0x0800_0000, want)))
	}
}

// uf2Block spells a block independently of the package's writer; family 0 is none.
func uf2Block(address, number, total, family uint32) []byte {
	block := make([]byte, 512)
	for i, word := range []uint32{0x0A324655, 0x9E5D5157, min(family, 1) << 13, address, 256, number, total, family} {
		binary.LittleEndian.PutUint32(block[4*i:], word)
	}
	binary.LittleEndian.PutUint32(block[508:], 0x0AB16F30)
	return block
}

func TestUF2(t *testing.T) {
	t.Parallel()
	const rp2040, absolute, rp2350 = 0xE48BFF56, 0xE48BFF57, 0xE48BFF59
	first, second := uf2Block(0, 0, 2, rp2040), uf2Block(0x100, 1, 2, rp2040)
	filler := uf2Block(0x10FFFF00, 0, 2, absolute)
	filled := slices.Concat(filler[:32], bytes.Repeat([]byte{0xEF}, 256), filler[288:])
	oversized := slices.Clone(first)
	oversized[17] = 2
	for name, c := range map[string]struct {
		blocks          [][]byte
		selection, want string
	}{
		"out of order, repeated":  {[][]byte{second, first, second}, "", "0x00000000+512"},
		"joined, of one family":   {[][]byte{first, second, uf2Block(0x1000, 0, 2, rp2040), uf2Block(0x1100, 1, 2, rp2040)}, "", "0x00000000+512,0x00001000+512"},
		"numbered right through":  {[][]byte{first, uf2Block(0x100, 1, 2, 7)}, "7", "0x00000100+256"},
		"selected by name":        {[][]byte{first, second, uf2Block(0, 0, 1, 0)}, "rp2040", "0x00000000+512"},
		"filler":                  {[][]byte{filler, uf2Block(0x100, 0, 1, rp2350)}, "", "0x00000100+256"},
		"a filler for each file":  {[][]byte{filler, uf2Block(0x100, 0, 1, rp2350), filled, uf2Block(0x400, 0, 1, rp2350)}, "", "0x00000100+256,0x00000400+256"},
		"no filler after all":     {[][]byte{filler, uf2Block(0x100, 1, 2, absolute)}, "", "0x00000100+256,0x10FFFF00+256"},
		"filler alone":            {[][]byte{filler}, "", "in: the file has 1 of 2 blocks and lacks number 1"},
		"a block twice":           {[][]byte{first, first}, "", "in: the file has 1 of 2 blocks"},
		"the second file cut off": {[][]byte{first, second, uf2Block(0x1000, 0, 2, rp2040)}, "", "in: the file has 3 of 4 blocks"},
		"another family":          {[][]byte{first, second}, "samd21", `in: the file has no image "samd21", only 0xE48BFF56 (rp2040,`},
		"a stray block":           {[][]byte{first, make([]byte, 512)}, "", "in: block 2: the UF2 signature is missing"},
		"half a block":            {[][]byte{first, second[:100]}, "", "in: block 2: the file ends after 100 of its 512 bytes"},
		"too much data":           {[][]byte{oversized}, "", "in: block 1: claims 512 bytes"},
		"past the total":          {[][]byte{uf2Block(0, 2, 2, 0)}, "", "in: block 1: has the number 2"},
		"past 4 GiB":              {[][]byte{uf2Block(0xFFFFFF80, 0, 1, 0)}, "", "in: block 1: 256 bytes at 0xFFFFFF80 run past"},
	} {
		file, err := parse(slices.Concat(c.blocks...), hex.ReadOptions{Select: c.selection})
		if err != nil {
			if !strings.HasPrefix(err.Error(), c.want) {
				t.Errorf("%s: got %v, want %s", name, err, c.want)
			}
		} else if got, _ := answer(file.Image); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestUF2Blocks(t *testing.T) {
	t.Parallel()
	rp2040, err := hex.ParseFamily("RP2040")
	must(t, err)
	options := hex.WriteOptions{Format: hex.UF2, Fill: new(byte(0)), Container: hex.Container{Family: rp2040}}
	if got := written(t, imageOf(t, at(0x2000_0110, "\x00")), options); !bytes.Equal(got, uf2Block(0x2000_0100, 0, 1, 0xE48BFF56)) {
		t.Errorf("got % X", got)
	}
	// The RP2040 takes every sixteenth block for the start of a flash sector.
	file := rewrite(t, imageOf(t, at(0x1000_0400, "a"), at(0x1000_3200, "b")), options)
	if got, _ := answer(file.Image); got != "0x10000000+4096,0x10003000+768" {
		t.Errorf("got %s", got)
	}
}

func TestWritersRefuseWhatTheyCannotHold(t *testing.T) {
	t.Parallel()
	small, high, highEntry := imageOf(t, at(0x10, "ab")), imageOf(t, at(1<<32-1, "ab")), imageOf(t, at(0, "a"))
	highEntry.SetEntry(1 << 32)
	type refusal struct {
		image         *hex.Image
		options       hex.WriteOptions
		code, message string
	}
	cases := []refusal{
		{highEntry, hex.WriteOptions{Format: hex.IntelHex}, "address-overflow", "entry point"},
		{highEntry, hex.WriteOptions{Format: hex.SRecord}, "address-overflow", "entry point"},
		{small, hex.WriteOptions{Format: hex.IntelHex, RecordLength: 256}, "bad-record-length", "256 bytes"},
		{small, hex.WriteOptions{Format: hex.TIText, RecordLength: -1}, "bad-record-length", "-1 bytes"},
		{small, hex.WriteOptions{Format: hex.SRecord, RecordLength: 251, AddressLength: 4}, "bad-record-length", "251 bytes"},
		{small, hex.WriteOptions{Format: hex.SRecord, AddressLength: 5}, "bad-address-length", "5 bytes"},
		{small, hex.WriteOptions{Format: hex.ELF}, "unknown-format", "only as a stamped copy"},
		{small, hex.WriteOptions{Format: hex.Binary, Range: region.Span(0, 0x11)}, "outside-range", "does not fit"},
		{small, hex.WriteOptions{Format: hex.DFU, Range: region.Span(0, 1<<32)}, "image-too-large", "4 GiB"},
		{imageOf(t, at(0, "a"), at(16<<20+2, "b")), hex.WriteOptions{Format: hex.Binary}, "gap-too-large", "limit of 16 MiB"},
		{new(hex.Image), hex.WriteOptions{Format: hex.UF2}, "empty-image", "no data"},
	}
	for _, format := range writable {
		if format.HasAddresses() {
			cases = append(cases, refusal{high, hex.WriteOptions{Format: format}, "address-overflow", "past 4 GiB"})
		}
	}
	for _, c := range cases {
		var out bytes.Buffer
		wantRefusal(t, hex.Write(&out, c.image, c.options), c.code, c.message)
		if out.Len() > 0 {
			t.Errorf("%+v: wrote %d bytes before refusing", c.options, out.Len())
		}
	}
}

// fullDisk fails once room bytes are written.
type fullDisk struct{ room int }

var errFull = errors.New("full")

func (d *fullDisk) Write(data []byte) (int, error) {
	if d.room -= len(data); d.room < 0 {
		return 0, errFull
	}
	return len(data), nil
}

func TestWritersReportAFullDisk(t *testing.T) {
	t.Parallel()
	image := noise(t, 0, 300<<10)
	for _, format := range writable {
		options := hex.WriteOptions{Format: format}
		size := len(written(t, image, options))
		for _, room := range []int{0, size / 2, size - 1} {
			if err := hex.Write(&fullDisk{room}, image, options); !errors.Is(err, errFull) {
				t.Errorf("%s with room for %d of %d bytes: got %v", format, room, size, err)
			}
		}
	}
}

func TestFormatNames(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]hex.Format{"APP.HEX": hex.IntelHex, "a.s19": hex.SRecord, "a.dfu": hex.DfuSe, "a.dfu.bin": hex.DFU, "a.elf": "", "hex": ""} {
		if got, err := hex.FormatFor(name); got != want || (err != nil) != (want == "") {
			t.Errorf("FormatFor(%q) = %q, %v", name, got, err)
		}
	}
	for name, want := range map[string]hex.Format{"HEX": hex.IntelHex, "dfu": hex.DFU, "binary": hex.Binary, "uf3": ""} {
		if got, err := hex.ParseFormat(name); got != want || (err != nil) != (want == "") {
			t.Errorf("ParseFormat(%q) = %q, %v", name, got, err)
		}
	}
}
