package hex

import (
	"bytes"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Verilog hex, the input of $readmemh, is recognised only to be refused by name.
// It does not say in which order a word's bytes go, and has no end to check.

const verilogAdvice = "use the ELF file, or have the build write Intel HEX (objcopy -O ihex)"

func refuseVerilog() error {
	return problem.BadInput("unknown-format", "this looks like Verilog hex for $readmemh, which fwpkg does not read").WithHint(verilogAdvice)
}

// verilogShape describes text that has only addresses, comments and words of one width.
type verilogShape struct {
	words int
	// addressDigits is the length of the last address, if there is one, and wordDigits that of a whole word.
	addressDigits, wordDigits int
	blockComments             bool
}

func (v verilogShape) unlikeTIText() bool {
	return v.words > 0 && (v.wordDigits > 2 || v.blockComments)
}

// verilogShapeOf looks at the first lines of text. It gives the zero value for any other format.
func verilogShapeOf(text []byte) (shape verilogShape) {
	const enough = 4096
	if len(text) > enough {
		text = text[:bytes.LastIndexAny(text[:enough], " \r\n")+1]
	}
	if shape.blockComments = bytes.Contains(text, []byte("/*")); shape.blockComments || bytes.Contains(text, []byte("//")) {
		text = regexp.MustCompile(`(?s)/\*.*?\*/|//[^\r\n]*`).ReplaceAll(text, []byte(" "))
	}
	// objcopy ends a section with a shorter word, if no whole one is left.
	var cutShort bool
	for word := range bytes.FieldsSeq(text) {
		digits, isAddress := bytes.CutPrefix(word, []byte("@"))
		switch {
		case countDigits(digits) < len(digits), !isAddress && (cutShort || shape.words > 0 && len(word) > shape.wordDigits):
			return verilogShape{}
		case !isAddress:
			cutShort = len(word) < shape.wordDigits
			shape.words, shape.wordDigits = shape.words+1, max(shape.wordDigits, len(word))
		default:
			shape.addressDigits, cutShort = len(digits), false
		}
	}
	return shape
}

// suggestsVerilog tells a Verilog file of bytes from TI-TXT that was cut off.
// objcopy pads its addresses to 8 digits or more, and TI's tools to 4.
func suggestsVerilog(text []byte, name string) bool {
	const padded = 8
	named, _ := FormatFor(name)
	return named != TIText && verilogShapeOf(text).addressDigits >= padded ||
		slices.Contains([]string{".v", ".vh", ".vhx", ".vmem", ".mem", ".verilog"}, strings.ToLower(filepath.Ext(name)))
}
