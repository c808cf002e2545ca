package boards

import (
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func TestUnknownESPIsNotTakenForATypingError(t *testing.T) {
	for _, name := range []string{"esp8266", "ESP8285", "esp32c2", "esp32p4"} {
		_, err := Find(name)
		if hint := problem.From(err).Hint(); !strings.Contains(hint, "not covered") || !strings.Contains(hint, "esp32c3, esp32c6") {
			t.Errorf("%s: the hint is %q", name, hint)
		}
	}
}
