package espimage_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/testenv/esprig"
)

func TestImageLayout(t *testing.T) {
	data := esprig.Image(espimage.ESP32C3, 3, 199, make([]byte, 100))
	want := espimage.Image{
		Chip: espimage.ESP32C3, MinRevision: 3, MaxRevision: 199, ChecksumAt: 143, HasDigest: true, Size: 176,
		Segments: []espimage.Segment{{Address: 0x3C000020, Offset: 32, Size: 100}},
	}
	if got, isImage := espimage.Parse(append(data, "a signature"...)); !isImage || !reflect.DeepEqual(got, want) || got.Revisions() != "v0.3 to v1.99" {
		t.Errorf("got %+v, %v", got, isImage)
	}
	for size := range data {
		if _, isImage := espimage.Parse(data[:size]); isImage {
			t.Errorf("the first %d bytes pass for an image", size)
		}
	}
}

func TestOldImagesHaveOneByteForTheRevision(t *testing.T) {
	for chip, want := range map[espimage.Chip]string{espimage.ESP32: "v3.0 or later", espimage.ESP32C3: "v0.3 or later"} {
		data := esprig.Image(chip, 0, 0, make([]byte, 4))
		data[0x0E] = 3
		if image, _ := espimage.Parse(data); image.Revisions() != want {
			t.Errorf("%s: got %s", chip, image.Revisions())
		}
	}
}

func TestPartitions(t *testing.T) {
	table := esprig.Table(esprig.UsualPartitions()...)
	// This is the MD5 that ends ESP-IDF's table for one application.
	if sum := hex.EncodeToString(table[0x70:0x80]); sum != "f4ad4f4538564b5d7435b62c75b69524" {
		t.Errorf("the table's MD5 is %s", sum)
	}
	for _, data := range [][]byte{table, table[:0x80], table[:0x60]} {
		if got, err := espimage.ParsePartitions(data); err != nil || !slices.Equal(got, esprig.UsualPartitions()) {
			t.Errorf("%d bytes: got %+v, %v", len(data), got, err)
		}
	}
	changed := func(at int) []byte { return slices.Concat(table[:at], []byte{^table[at]}, table[at+1:]) }
	for want, data := range map[string][]byte{"its own MD5": changed(5), "entry 2 of": changed(32), "cut short": table[:40]} {
		if _, err := espimage.ParsePartitions(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := espimage.ParsePartitions(changed(0)); !errors.Is(err, espimage.ErrNoTable) {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(esprig.Image(espimage.ESP32, 0, 399, make([]byte, 8)))
	f.Add(esprig.Table(esprig.UsualPartitions()...)[:0xA0])
	f.Fuzz(func(t *testing.T, data []byte) {
		espimage.Resembles(data)
		image, isImage := espimage.Parse(data)
		if isImage {
			sealed := bytes.Clone(data)
			if image.Seal(sealed); image.Check(sealed) != nil || (image.Check(data) == nil) != bytes.Equal(sealed, data) {
				t.Errorf("sealing gives %v, from %v", image.Check(sealed), image.Check(data))
			}
			if signature, _ := image.Signature(data); signature.End > len(data) {
				t.Errorf("%+v does not fit %d bytes", signature, len(data))
			}
			image.Descriptor(data)
			image.Settings.Describe(image.Chip)
		}
		if size, _ := espimage.MeasureTable(data); size > min(len(data), espimage.TableSize) {
			t.Errorf("a table of %d bytes in %d", size, len(data))
		}
		for _, segment := range image.Segments {
			if segment.Offset+segment.Size > image.ChecksumAt || image.Size > len(data) {
				t.Errorf("%+v does not fit %d bytes", image, len(data))
			}
		}
		if partitions, err := espimage.ParsePartitions(data); (err == nil) != (len(partitions) > 0) {
			t.Errorf("got %v, %v", partitions, err)
		}
	})
}
