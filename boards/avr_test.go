package boards_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
)

func TestMisspeltAVRLoaderIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mine.json")
	if err := os.WriteFile(path, []byte(`{"inherits": "uno", "avr": {"loader": "optiboot8"}}`), 0o644); err != nil {
		t.Fatal(err)
	}
	if _, err := boards.Load(path); err == nil || !strings.Contains(err.Error(), `unknown AVR loader "optiboot8"`) {
		t.Errorf("got %v", err)
	}
}
