package supply

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// damageFinder recognises, in one column, what a spreadsheet does to
// identifiers that it takes for numbers or dates.
type damageFinder struct {
	// isIdentifier is false for a shared column, which may well hold a real number or date.
	isIdentifier bool
	// width is the length of every value that cannot have lost zeros, if they agree.
	width     int
	isRounded bool

	scientific, failed, placeholder, decorated, date *regexp.Regexp
}

const (
	// spreadsheetDigits is how many digits of a number a spreadsheet keeps.
	spreadsheetDigits = 15
	// Fewer zeros than this at the ends of a column's numbers could be chance.
	convincingZeros = 4
	// Narrower values are as likely to be plain numbers as padded ones.
	narrowestPadded = 4
)

func newDamageFinder(values []string, isIdentifier bool) damageFinder {
	const month = `(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)`
	return damageFinder{
		isIdentifier: isIdentifier, width: paddedWidth(values), isRounded: isRounded(values),
		scientific:  regexp.MustCompile(`^-?\d([.,]\d+[eE][+-]?|[eE][+-])\d+$`),
		failed:      regexp.MustCompile(`^(#{3,}|#N/A|#\pL[\pL/0]*[!?]|Err:\d+|=\pL+\(.*\))$`),
		placeholder: regexp.MustCompile(`(?i)^([^\pL\pN]+|n/?a|nan|null|none|tbd|\(\pL+\)|\[\pL+\])$`),
		decorated:   regexp.MustCompile(`^(\d{1,3}([,'’ \x{a0}\x{202f}]\d{3})+|\d{1,3}(\.\d{3}){2}|\d+[.,]\d+)$`),
		date:        regexp.MustCompile(`(?i)^(\d{1,2}[-/ ]` + month + `([-/ ]\d{2,4})?|` + month + `[-/ ]\d{2}|\d{1,2}/\d{1,2}/\d{2,4}|\d{1,2}\.\d{1,2}\.\d{4})$`),
	}
}

// find says what is wrong with a value, or returns "".
func (d damageFinder) find(value string) string {
	switch {
	case d.scientific.MatchString(value):
		return "was turned into scientific notation, which loses digits"
	case d.failed.MatchString(value):
		return "is a formula or an error message, not a value"
	case d.isIdentifier && d.placeholder.MatchString(value):
		return "stands for a missing value"
	case strings.ContainsFunc(value, isFullWidth):
		return "is typed in full-width characters, which are other bytes than they look"
	case d.isRounded && isDigits(value) && len(value) > spreadsheetDigits:
		return "was rounded to 15 digits"
	case isDigits(value) && len(value) < d.width:
		return "is shorter than the column's other values, so it has lost its leading zeros"
	case d.isIdentifier && d.decorated.MatchString(value):
		return "was formatted as a number"
	case d.isIdentifier && d.date.MatchString(value):
		return "was turned into a date"
	}
	return ""
}

// paddedWidth looks at the hexadecimal values that a spreadsheet has left as
// text: those with a letter or a leading zero.
func paddedWidth(values []string) (width int) {
	for _, value := range values {
		isHex := len(value) >= narrowestPadded && strings.Trim(value, "0123456789abcdefABCDEF") == ""
		switch {
		case isDigits(value) && (value[0] != '0' || !isHex):
		case !isHex || width != 0 && width != len(value):
			return 0
		default:
			width = len(value)
		}
	}
	return width
}

func isRounded(values []string) bool {
	zeros := 0
	for _, value := range values {
		if !isDigits(value) || len(value) <= spreadsheetDigits {
			continue
		}
		if value[0] == '0' || strings.Trim(value[spreadsheetDigits:], "0") != "" {
			return false
		}
		zeros += len(value) - spreadsheetDigits
	}
	return zeros >= convincingZeros
}

func isDigits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

func isFullWidth(r rune) bool { return '！' <= r && r <= '～' }

func hasControl(text string) bool { return strings.ContainsFunc(text, unicode.IsControl) }

// isLegacyText reports bytes of a code page, or the marks left by decoding them wrongly.
func isLegacyText(text string) bool { return strings.ContainsRune(text, utf8.RuneError) }
