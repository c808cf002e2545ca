package hex

import (
	"debug/elf"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/hex/internal/debuginfo"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// originalELF is a whole ELF file. Its debug information is read when it is first needed.
type originalELF struct {
	content *Image
	debug   func() (*debuginfo.Program, error)
}

func newOriginalELF(content *Image) *originalELF {
	return &originalELF{content, sync.OnceValues(func() (_ *debuginfo.Program, err error) {
		defer recoverELF(&err)
		program, err := elf.NewFile(flatReader{content})
		if err != nil {
			return nil, err
		}
		return debuginfo.Read(program)
	})}
}

// splitMember parts a name such as "info.slots[1]" into its variable and the
// rest. The longest symbol wins, since compilers make names such as "count.0".
func (f *File) splitMember(name string) (variable, path string) {
	for end := len(name); end > 0; end = strings.LastIndexAny(name[:end], ".[") {
		if slices.ContainsFunc(f.Symbols, func(symbol Symbol) bool { return symbol.Name == name[:end] }) {
			return name[:end], name[end:]
		}
		variable, path = name[:end], name[end:]
	}
	return variable, path
}

func (f *File) member(variable, path string) (_ region.Range, err error) {
	defer recoverELF(&err)
	whole, err := f.find("symbol", f.Symbols, variable)
	if err != nil {
		return region.Range{}, err
	}
	if f.original == nil {
		return region.Range{}, problem.BadInput("no-debug-info", "symbol %q names a member, and the file's debug information was not kept", variable+path).
			WithHint("read the file with the option KeepELF")
	}
	debug, err := f.original.debug()
	if err != nil {
		return region.Range{}, fmt.Errorf("symbol %q names a member, and %w", variable+path, err)
	}
	offsets, err := debug.Member(variable, whole.Len(), path)
	if err != nil {
		return region.Range{}, err
	}
	return region.Span(whole.Start+offsets.Start, offsets.Len()), nil
}
