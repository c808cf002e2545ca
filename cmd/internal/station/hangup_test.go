package station

import (
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/ledgertest"
	"github.com/fwpkg/fwpkg/internal/testenv/stationtest"
)

func TestClosedTerminalStopsTheStationInOrder(t *testing.T) {
	t.Parallel()
	testenv.Linux(t)
	// Under nohup the station would inherit that the signal is ignored.
	heard := make(chan os.Signal, 1)
	signal.Notify(heard, syscall.SIGHUP)
	defer signal.Stop(heard)
	folder := t.TempDir()
	p := stationtest.Start(t, folder, stationtest.Blinky(t), "--port", "sim", "--settle", "0", "--no-page", "--serial", "SN{n:06}", "--ledger", "line.db")
	p.Await("a unit", func() bool { return len(p.Passed()) > 0 })
	for range 2 {
		_ = p.Process.Signal(syscall.SIGHUP) // the second may find it gone
	}
	if status := p.ExitCode(); status != 0 && status != 130 {
		t.Errorf("status %d:\n%s", status, p.Said())
	}
	var open int
	err := ledgertest.SQL(t, filepath.Join(folder, "line.db")).QueryRow(`SELECT count(*) FROM fwpkg_attempts WHERE outcome = 'running'`).Scan(&open)
	if left, _ := filepath.Glob(filepath.Join(folder, "line.db-[jrw]*")); err != nil || open > 0 || len(left) > 0 {
		t.Errorf("%d attempts are open (%v), and %v is left", open, err, left)
	}
}
