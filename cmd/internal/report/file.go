package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// Data sums up an image.
type Data struct {
	Size     uint64 `json:"size"`
	Segments []Span `json:"segments"`
	// SHA256 is that of the data in address order.
	SHA256 string  `json:"sha256"`
	Entry  *uint64 `json:"entry,omitempty"`
}

func dataOf(image *hex.Image) Data {
	return Data{image.Size(), spansOf(image.Ranges()), fmt.Sprintf("%x", image.SHA256()), entryOf(image)}
}

func entryOf(image *hex.Image) *uint64 {
	if entry, ok := image.Entry(); ok {
		return &entry
	}
	return nil
}

func (d Data) summary() string {
	switch len(d.Segments) {
	case 0:
		return "no data"
	case 1:
		return region.FormatSize(d.Size) + " in 1 segment"
	default:
		return fmt.Sprintf("%s in %d segments", region.FormatSize(d.Size), len(d.Segments))
	}
}

// File describes a bare firmware file.
type File struct {
	Path   string     `json:"path"`
	Format hex.Format `json:"format"`
	Data
	Machine string `json:"machine,omitempty"`
	Family  uint32 `json:"family,omitempty"`
	USB     string `json:"usb,omitempty"`
	// Unplaced is set if the file has no address, so that its segment is at 0.
	Unplaced bool `json:"unplaced,omitempty"`
	// Sections are an ELF file's sections, or the parts of a DfuSe file's targets.
	Sections   []Region    `json:"sections,omitempty"`
	BootImages []BootImage `json:"boot_images,omitempty"`

	space space
}

// InspectFile describes a bare firmware file.
func InspectFile(path string, file *hex.File) *File {
	f := &File{
		Path: path, Format: file.Format, Data: dataOf(file.Image),
		Machine: file.Machine, Family: file.Family, Unplaced: file.Unplaced, BootImages: BootImages(file.Image), space: fileSpace(file),
	}
	if file.USB != nil {
		f.USB = fmt.Sprintf("%04x:%04x", file.USB.Vendor, file.USB.Product)
	}
	data := file.Image.Ranges()
	for _, section := range f.space.regions() {
		f.Sections = append(f.Sections, measure(section, data))
	}
	return f
}

func targetName(target hex.Target) string {
	return strings.TrimSpace(fmt.Sprintf("alt %d %s", target.Alternate, target.Name))
}

// Text is the report for people.
func (f *File) Text() string {
	var facts table
	facts.addIfSet("machine", f.Machine)
	if f.Family != 0 {
		facts.add("family", address(uint64(f.Family)))
	}
	facts.addIfSet("usb id", f.USB)
	if f.Unplaced {
		facts.add("address", "none in the file; shown from 0")
	}
	if f.Entry != nil {
		facts.add("entry", address(*f.Entry))
	}
	facts.add("sha256", f.SHA256)
	return paragraphs(linef("%s: %s, %s", f.Path, f.Format.Title(), f.summary())+facts.String(), f.segmentMap(), BootImageText(f.BootImages))
}

// segmentMap draws each area of the address space, and where in it each piece lies.
func (f *File) segmentMap() string {
	data := f.space.image.Ranges()
	pieces := f.space.regions()
	unnamed := data.Subtract(coverage(pieces))
	hidden := len(pieces) + len(unnamed) - shownRows
	for _, r := range unnamed[:min(len(unnamed), shownRows)] {
		pieces = append(pieces, owned{Region: region.Region{Range: r}})
	}
	slices.SortFunc(pieces, outerFirst)
	pieces = pieces[:min(len(pieces), shownRows)]

	t := table{heading: []string{"START", "END", "SIZE", "MAP", "NAME"}, numeric: []int{2}}
	areas := Areas(data.Union(coverage(pieces)))
	for i, piece := range pieces {
		if !areas[0].Covers(piece.Range) && i > 0 {
			areas = areas[1:]
			t.add()
		}
		t.add(address(piece.Start), address(piece.End), region.FormatSize(piece.Len()), bar(areas[0], data.Intersect(region.Set{piece.Range})), piece.Name)
	}
	return t.String() + andMore(hidden)
}

func coverage(regions []owned) region.Set {
	ranges := make([]region.Range, len(regions))
	for i, r := range regions {
		ranges[i] = r.Range
	}
	return region.NewSet(ranges...)
}
