package boards

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/region"
)

// kibByLetter is what the size letter of an STM32's part number means.
var kibByLetter = map[byte]Number{
	'3': 8, '4': 16, '6': 32, '8': 64, 'b': 128, 'z': 192, 'c': 256, 'd': 384,
	'e': 512, 'y': 640, 'f': 768, 'g': 1024, 'h': 1536, 'i': 2048, 'j': 4096,
}

const anyPins = 'x'

// part is one size of one product line, such as the STM32F446xC.
type part struct {
	line       string
	pins, size byte
	// suffix marks a part that is made from another die than its namesake.
	suffix string
	die    *definition
}

func (p part) name() string {
	return strings.TrimSuffix(fmt.Sprintf("%s%c%c-%s", p.line, p.pins, p.size, p.suffix), "-")
}

// builtInParts expands patterns such as "stm32f446x[ce]" and "stm32l151x[68b]-a".
// The parts that need a certain pin count or suffix come first.
var builtInParts = sync.OnceValue(func() []part {
	var particular, general []part
	for i := range builtIn() {
		die := &builtIn()[i]
		for _, pattern := range die.Parts {
			stem, rest, _ := strings.Cut(pattern, "[")
			sizes, suffix, _ := strings.Cut(rest, "]")
			for _, size := range []byte(sizes) {
				found := part{stem[:len(stem)-1], stem[len(stem)-1], size, strings.TrimPrefix(suffix, "-"), die}
				if found.pins == anyPins && found.suffix == "" {
					general = append(general, found)
				} else {
					particular = append(particular, found)
				}
			}
		}
	}
	return append(particular, general...)
})

// partTail is what follows the line: the pin and size letters, then perhaps the
// package with its temperature range, an option, and the mark of tape and reel.
var partTail = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^([a-z])([0-9a-z])(?:[a-z][0-9x]?|-([a-z])|[a-z][0-9x]-?([a-z]??)(?:-?tr)?)?$`)
})

// lookUpPart reads a part number in lower case, such as "stm32l476rgt6".
func lookUpPart(name string) (*Board, bool) {
	for _, p := range builtInParts() {
		tail, inLine := strings.CutPrefix(name, p.line)
		if !inLine {
			continue
		}
		match := partTail().FindStringSubmatch(tail)
		if match != nil && match[2][0] == p.size && (p.pins == anyPins || p.pins == match[1][0]) && (p.suffix == "" || p.suffix == match[3]+match[4]) {
			return p.resolve(), true
		}
	}
	return nil, false
}

// resolve gives the part's own file if it has one, and otherwise its die at its size.
func (p part) resolve() *Board {
	if own, found := lookUp(p.name()); found {
		return own.resolve()
	}
	board, size := p.die.resolve(), kibByLetter[p.size]<<10
	board.Description = fmt.Sprintf("%s with %s", strings.ToUpper(p.line), region.FormatSize(uint64(size)))
	board.Name, board.Inherits, board.Aliases, board.Parts = p.name(), board.Name, nil, nil
	board.Flash = board.FlashOf(size)
	return board
}

// partsOfLine names the parts of the product line with which name starts.
func partsOfLine(name string) []string {
	var names []string
	for _, p := range builtInParts() {
		if strings.HasPrefix(name, p.line) && p.pins == anyPins && p.suffix == "" {
			names = append(names, p.name())
		}
	}
	slices.Sort(names)
	return names
}
