package ledger

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Options say how to open a ledger.
type Options struct {
	// Create makes a ledger where there is none, and upgrades an old one whoever else uses it.
	Create bool
	// Patience is how long a write waits for a database that is away. Zero means 30 s.
	Patience time.Duration
	// MarkFolder, if set, holds the ledger's high-water mark. A file has one beside it too.
	MarkFolder string
	// Notef, if set, is told of slow work before it starts.
	Notef func(format string, args ...any)
}

// Open opens a SQLite file or a postgres:// URL and brings its schema up to date.
func Open(ctx context.Context, location string, options Options) (*Ledger, error) {
	return open(ctx, location, options, migrations)
}

func open(ctx context.Context, location string, options Options, steps []migration) (*Ledger, error) {
	l, version, err := connect(ctx, location, options, len(steps))
	if err != nil {
		return nil, err
	}
	if options.Notef == nil {
		options.Notef = func(string, ...any) {}
	}
	if l, err = l.upgrade(ctx, steps, version, options); err == nil {
		err = l.db.QueryRowContext(ctx, `SELECT ledger_id FROM fwpkg_schema`).Scan(&l.id)
	}
	if err != nil {
		_ = l.Close()
		return nil, l.explain(ctx, "open", err)
	}
	if options.MarkFolder != "" {
		l.markPaths = append(l.markPaths, filepath.Join(options.MarkFolder, digest([]byte(l.id))+".json"))
	}
	if file := l.file(); file != "" {
		l.markPaths = append(l.markPaths, file+markSuffix)
	}
	return l, nil
}

// looksLikeServer catches a mistyped URL, which must neither become a file name nor be echoed.
var looksLikeServer = regexp.MustCompile(`(?i)://|^postgres(ql)?:|password\s*=|:[^/\\]*@`)

// connect opens a ledger as it is. Its version is zero if it is yet to be made.
func connect(ctx context.Context, location string, options Options, newest int) (l *Ledger, version int, err error) {
	switch {
	case IsServer(location):
		l, err = openPostgres(location)
	case looksLikeServer.MatchString(location):
		err = problem.BadInput("bad-ledger", "the ledger is neither a file nor a PostgreSQL URL").
			WithHint("give a file name, or postgres://USER@HOST/DATABASE")
	default:
		l, err = openSQLite(location, options.Create)
	}
	if err != nil {
		return nil, 0, err
	}
	l.version, l.patience = newest, cmp.Or(options.Patience, defaultPatience)
	if version, err = l.versionOrZero(ctx, l.db); err == nil && version == 0 && !options.Create {
		err = noLedger(l.name)
	}
	if err != nil {
		_ = l.Close()
		return nil, 0, l.explain(ctx, "open", err)
	}
	return l, version, nil
}

// upgrade returns a ledger of the newest version, and after an error still one
// to close. A reader must not stop older stations, and may have no right to
// write, so it falls back on a private copy.
func (l *Ledger) upgrade(ctx context.Context, steps []migration, version int, options Options) (*Ledger, error) {
	inPlace := func(patience time.Duration) error {
		if err := l.engine.prepareToWrite(ctx, time.Now().Add(patience)); err != nil || version == len(steps) {
			return err
		}
		if version > 0 {
			options.Notef("upgrading the ledger %s to version %d", l.name, len(steps))
		}
		return l.migrate(ctx, steps)
	}
	if options.Create {
		return l, l.blameOlderStations(ctx, version, inPlace(l.patience))
	}
	if version == len(steps) {
		return l, nil
	}
	if isBusy, err := l.engine.hasStations(ctx); err != nil || !isBusy && inPlace(time.Second) == nil {
		return l, err
	}
	options.Notef("reading a copy of %s, as it is of version %d and cannot be upgraded now", l.name, version)
	return l.standIn(ctx, steps)
}

// blameOlderStations words an upgrade that found the ledger locked.
func (l *Ledger) blameOlderStations(ctx context.Context, version int, err error) error {
	if err == nil || version == 0 || version == l.version || !l.engine.isTransient(err) {
		return err
	}
	if isBusy, _ := l.engine.hasStations(ctx); !isBusy {
		return err
	}
	return problem.Failed(CodeUnavailable, "the ledger %s cannot be upgraded while a station of an older fwpkg uses it", l.name).
		WithHint("stop that station, and update its fwpkg too")
}

func (l *Ledger) standIn(ctx context.Context, steps []migration) (*Ledger, error) {
	folder, err := os.MkdirTemp("", "fwpkg-ledger-")
	if err != nil {
		return l, err
	}
	path := filepath.Join(folder, "copy.db")
	var copied *Ledger
	if err = l.copyInto(ctx, path); err == nil {
		copied, err = open(ctx, path, Options{Create: true}, steps)
	}
	if err != nil {
		_ = os.RemoveAll(folder)
		return l, err
	}
	copied.name, copied.original = l.name, l
	return copied, nil
}

func (l *Ledger) notUpgraded() error {
	return problem.Refused("ledger-too-old", "the ledger %s has to be upgraded for this, and it is read-only or in use by an older fwpkg", l.name).
		WithHint("update fwpkg on the stations; the first one to start upgrades the ledger")
}
