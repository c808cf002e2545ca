package main

import (
	"database/sql"
	"database/sql/driver"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"modernc.org/sqlite"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
)

var ledgerAttempts = flag.Int("attempts", 1_000_000, "size of the suite \"ledger\"")

// fillLedger replaces the rows of the kept ledger of version 1. Every fiftieth
// attempt fails, and the next one is the same chip again.
const fillLedger = `
PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -400000;
DELETE FROM fwpkg_attempts; DELETE FROM fwpkg_terms; DELETE FROM fwpkg_holdings;
CREATE TEMP VIEW made AS WITH RECURSIVE counted (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM counted WHERE i < %d)
	SELECT i, n, printf('%%08x-0000-7000-8000-%%012x', i, i) AS id, printf('SN%%07d', n) AS serial,
		printf('%%08X%%016X', n * 2654435761 %% 4294967296, n) AS chip
	FROM (SELECT i, i - i / 50 AS n FROM counted);
INSERT INTO fwpkg_attempts SELECT id, 1, 1767225600000 + 20000 * i, 7000 + i * 7919 %% 2000, 'line-' || (i %% 4), 'day shift', char(65 + i / 4 %% 8),
	'blinky', '1.4.0', 'release', hex(zeroblob(32)), 'chip:' || chip, '[{"target":"main","name":"stm32f103xb","id":"' || chip || '"}]',
	'{"serial":"' || serial || '"}', printf('{"connect":%%d,"erase":%%d,"start":12,"verify":%%d,"write":%%d}', 100 + i %% 90, 600 + i %% 70, 2900 + i %% 300, 3300 + i %% 500),
	iif(i %% 50 = 49, 'fail', 'pass'), i %% 50 <> 49, FALSE, iif(i %% 50 = 49, 'verify-failed', ''), iif(i %% 50 = 49, 'the flash differs at 0x08000400', '') FROM made;
INSERT INTO fwpkg_terms SELECT lower(serial), id FROM made;
INSERT INTO fwpkg_terms SELECT ltrim(lower(chip), '0'), id FROM made;
INSERT OR IGNORE INTO fwpkg_holdings SELECT 'chip:' || chip, 'serial', serial, FALSE, fingerprint(serial), 'SN{n:07}', n FROM made;
PRAGMA journal_mode = WAL;`

// benchLedger runs in the repository's root, where the samples are.
func benchLedger(b *bench) error {
	if err := makeLedger(b.path("line.db")); err != nil {
		return err
	}
	source, err := filepath.Abs("testdata/blinky/fwpkg.json")
	if err != nil {
		return err
	}
	if err := os.Setenv("FWPKG_STATE", b.path("state")); err != nil {
		return err
	}
	units := func(flags string) contender {
		return contender{command: append([]string{b.fwpkg, "units", "--ledger", "line.db"}, strings.Fields(flags)...)}
	}
	unit := func(ledger, pattern string) contender {
		return contender{command: []string{b.fwpkg, "station", source, "--once", "--port", "sim", "--ledger", ledger, "--serial", pattern}}
	}
	show := func(title string, f figure) { row(title, f.time(), figure{wall: f.cpu}.time(), f.memory()) }
	heading(fmt.Sprintf("On %d attempts", *ledgerAttempts), "Time", "Processor time", "Memory")
	// Each of these is slow or has a first time only, so it runs once.
	for _, one := range []struct {
		title string
		contender
	}{
		{"The upgrade from version 1", units("--last 1")},
		{"`units --csv`", units("--csv")}, {"`units --json`", units("--json")}, {"`units --jsonl`", units("--jsonl")},
		{"`units -o FILE`", units("-o units.csv")}, {"`units --backup FILE`", units("--backup copy.db")},
		{"A station's first unit on an empty ledger", unit("empty.db", "SN{n:07}")},
		{"A station's first unit, with `SN{n:07}` as before", unit("line.db", "SN{n:07}")},
		{"A station's first unit, with `SN{n:7}`", unit("line.db", "SN{n:7}")},
		{"A station's first unit, with `SN0{n:06}`", unit("line.db", "SN0{n:06}")},
	} {
		measured, err := b.measure(one.contender)
		if err != nil {
			return err
		}
		show(one.title, measured)
	}
	for _, flags := range []string{"", "--since 2026-01-01", "--package blinky", "SN0000500"} {
		figures, err := b.race(units(flags))
		if err != nil {
			return err
		}
		show("`"+strings.TrimSpace("units "+flags)+"`", figures[0])
	}
	return nil
}

func makeLedger(path string) error {
	sample, err := os.ReadFile("testdata/v1/ledger.db")
	if err != nil {
		return err
	}
	if err := os.WriteFile(path, sample, 0o666); err != nil {
		return err
	}
	err = sqlite.RegisterDeterministicScalarFunction("fingerprint", 1, func(_ *sqlite.FunctionContext, args []driver.Value) (driver.Value, error) {
		return ledger.Fingerprint(fmt.Sprint(args[0])), nil
	})
	if err != nil {
		return err
	}
	db, err := sql.Open("sqlite", path)
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.Exec(fmt.Sprintf(fillLedger, *ledgerAttempts))
	return err
}
