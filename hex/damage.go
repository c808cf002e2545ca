package hex

import (
	"fmt"

	"github.com/fwpkg/fwpkg/internal/problem"
)

const rebuildHint = "the file is damaged: build or download it again"

func damaged(code, format string, args ...any) error {
	return problem.BadInput(code, format, args...).WithHint(rebuildHint)
}

// warnings keeps the first of each kind and counts the rest, since what is
// odd about one record is usually odd about thousands.
type warnings []warningKind

type warningKind struct {
	format, first string
	more          int
}

func (w *warnings) add(format string, args ...any) {
	for i := range *w {
		if kind := &(*w)[i]; kind.format == format {
			kind.more++
			return
		}
	}
	*w = append(*w, warningKind{format: format, first: fmt.Sprintf(format, args...)})
}

func (w *warnings) list() []string {
	var list []string
	for _, kind := range *w {
		if kind.more > 0 {
			kind.first += fmt.Sprintf(" (and %d more like it)", kind.more)
		}
		list = append(list, kind.first)
	}
	return list
}
