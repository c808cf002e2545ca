package connect_test

import (
	"path/filepath"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
)

// TestConformance holds every driver against its simulator, on every built-in board.
func TestConformance(t *testing.T) {
	t.Parallel()
	for _, board := range boards.All() {
		for _, protocol := range board.Protocols {
			t.Run(board.Name+"/"+string(protocol), func(t *testing.T) {
				t.Parallel()
				port := "sim:" + filepath.Join(t.TempDir(), "chip.sim") + ",protocol=" + string(protocol)
				conformance.Run(t, func(t *testing.T) flash.Device {
					connection, err := connect.Open(t.Context(), port, board, connect.Options{})
					if err != nil {
						t.Fatal(err)
					}
					t.Cleanup(func() {
						if violations := connection.Sim.Stats().Violations; len(violations) > 0 {
							t.Errorf("the chip saw: %q", violations)
						}
					})
					return connection
				})
			})
		}
	}
}
