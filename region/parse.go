package region

import (
	"math"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Every unit is binary, as in linker scripts and data sheets.
var units = []struct {
	letter string
	shift  uint
}{{"k", 10}, {"m", 20}, {"g", 30}}

// ParseNumber reads an address or a size: "2048", "0x800", "0x0800_0000" or
// "16K" (also M and G, with B or iB if you like, always powers of 1024).
// Digits after a leading zero are refused: "08000000" is probably hexadecimal.
func ParseNumber(text string) (uint64, error) {
	digits, shift := cutUnit(strings.ToLower(strings.TrimSpace(text)))
	base := 10
	if rest, isHex := strings.CutPrefix(digits, "0x"); isHex {
		digits, base = rest, 16
	}
	digits = strings.ReplaceAll(digits, "_", "")
	number, err := strconv.ParseUint(digits, base, 64)
	switch {
	case err != nil || number > math.MaxUint64>>shift:
		return 0, problem.BadInput("bad-number", "%q is not an address or a size", text).
			WithHint("write a whole number of up to 64 bits, such as 2048, 0x800 or 2K")
	case base == 10 && digits[0] == '0' && number != 0:
		return 0, problem.BadInput("bad-number", "%q has a leading zero, so its base is unclear", text).
			WithHint("write 0x%s for hexadecimal or %d for decimal", digits, number)
	}
	return number << shift, nil
}

func cutUnit(text string) (digits string, shift uint) {
	for _, unit := range units {
		for _, tail := range []string{"", "b", "ib"} {
			if digits, found := strings.CutSuffix(text, unit.letter+tail); found {
				return strings.TrimSpace(digits), unit.shift
			}
		}
	}
	return text, 0
}

// ParseRange reads "START..END", "START:END" (END is exclusive) or "START+LENGTH".
func ParseRange(text string) (Range, error) {
	for _, separator := range []string{"..", ":", "+"} {
		left, right, found := strings.Cut(text, separator)
		if !found {
			continue
		}
		start, err := ParseNumber(left)
		if err != nil {
			return Range{}, err
		}
		end, err := ParseNumber(right)
		if err != nil {
			return Range{}, err
		}
		if separator == "+" {
			end += start // an overflow lands below start, and is refused
		}
		if end <= start {
			return Range{}, problem.BadInput("bad-range", "range %q does not end after its start", text).
				WithHint("the end is exclusive; for a length write START+LENGTH")
		}
		return Range{start, end}, nil
	}
	return Range{}, problem.BadInput("bad-range", "%q is not a range", text).
		WithHint("write START..END or START+LENGTH, such as 0x08000000+64K")
}

// FormatSize gives a byte count for people: "300 B", "16 KiB", "1.5 MiB".
func FormatSize(bytes uint64) string {
	for i := len(units) - 1; i >= 0; i-- {
		if unit := units[i]; bytes>>unit.shift > 0 {
			number := strconv.FormatFloat(float64(bytes)/float64(uint64(1)<<unit.shift), 'f', 1, 64)
			return strings.TrimSuffix(number, ".0") + " " + strings.ToUpper(unit.letter) + "iB"
		}
	}
	return strconv.FormatUint(bytes, 10) + " B"
}
