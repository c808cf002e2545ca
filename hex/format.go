package hex

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// Format is a kind of firmware file. Its text is what ParseFormat accepts.
type Format string

// The formats. All are read and written, but ELF only as a copy: see Write.
const (
	IntelHex Format = "ihex"
	SRecord  Format = "srec"
	TIText   Format = "ti-txt"
	Binary   Format = "bin"
	// DFU is a flat binary with a DFU suffix. Like Binary, it holds no address.
	DFU Format = "dfu"
	// DfuSe is ST's extension of DFU, which has addresses.
	DfuSe Format = "dfuse"
	UF2   Format = "uf2"
	ELF   Format = "elf"
)

var formats = []struct {
	format     Format
	title      string
	extensions []string
}{
	{IntelHex, "Intel HEX", []string{"hex", "ihex", "ihx", "eep", "h86", "a43", "a90", "mcs"}},
	{SRecord, "S-record", []string{"srec", "s19", "s28", "s37", "mot", "mhx", "sx"}},
	{TIText, "TI-TXT", []string{"txt", "titxt"}},
	{Binary, "raw binary", []string{"bin", "raw", "img", "rom", "binary"}},
	{DfuSe, "DfuSe", []string{"dfu"}},
	{DFU, "suffixed DFU", nil},
	{UF2, "UF2", []string{"uf2"}},
	{ELF, "ELF", []string{"elf", "axf", "out"}},
}

// Title is the format's name for people, such as "Intel HEX".
func (f Format) Title() string {
	for _, known := range formats {
		if known.format == f {
			return known.title
		}
	}
	return string(f)
}

// HasAddresses reports whether a file of this format says where its data goes.
func (f Format) HasAddresses() bool { return f != Binary && f != DFU }

// HasEntry reports whether a file of this format can hold an entry point.
func (f Format) HasEntry() bool { return f == IntelHex || f == SRecord || f == ELF }

// IsText reports whether a file of this format is lines of text.
func (f Format) IsText() bool { return f == IntelHex || f == SRecord || f == TIText }

// ParseFormat returns the format with this name or usual extension.
func ParseFormat(name string) (Format, error) {
	name = strings.ToLower(name)
	var names []string
	for _, known := range formats {
		names = append(names, string(known.format))
	}
	if slices.Contains(names, name) {
		return Format(name), nil
	}
	if format, ok := formatWithExtension(name); ok {
		return format, nil
	}
	return "", problem.BadInput("unknown-format", "there is no format %q", name).WithHint("%s", suggest.Hint(name, names))
}

// FormatFor returns the format to write to a file of this name. A ".dfu" file
// is DfuSe, which keeps the addresses, and a ".dfu.bin" file is suffixed DFU.
func FormatFor(name string) (Format, error) {
	lower := strings.ToLower(name)
	if strings.HasSuffix(lower, ".dfu.bin") {
		return DFU, nil
	}
	format, ok := formatWithExtension(strings.TrimPrefix(filepath.Ext(lower), "."))
	if !ok || format == ELF {
		return "", problem.BadInput("unknown-format", "%s: the name does not end like a format that can be written", name).
			WithHint("end it in .hex, .srec, .txt (TI-TXT), .bin, .dfu (DfuSe), .dfu.bin (suffixed DFU) or .uf2")
	}
	return format, nil
}

func formatWithExtension(extension string) (Format, bool) {
	for _, known := range formats {
		if slices.Contains(known.extensions, extension) {
			return known.format, true
		}
	}
	return "", false
}
