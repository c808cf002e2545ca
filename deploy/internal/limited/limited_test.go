package limited

import (
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func TestTheLimitItselfPasses(t *testing.T) {
	full := strings.Repeat("x", 1024)
	if content, err := ReadAll(strings.NewReader(full), 1024, "index"); string(content) != full || err != nil {
		t.Errorf("at the limit, got %d bytes and %v", len(content), err)
	}
	content, err := ReadAll(strings.NewReader(full+"x"), 1024, "index")
	if content != nil || !problem.Is(err, "limit") || err.Error() != "index is larger than the limit of 1 KiB" {
		t.Errorf("over the limit, got %d bytes and %v", len(content), err)
	}
}
