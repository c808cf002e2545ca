package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"modernc.org/sqlite"
	sqlitelib "modernc.org/sqlite/lib"

	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// sqliteEngine shows that a run is alive by a lock on a file beside the
// database, which the system releases however the process ends.
type sqliteEngine struct {
	db     *sql.DB
	path   string
	opened fs.FileInfo
}

func openSQLite(location string, create bool) (*Ledger, error) {
	if create {
		if err := createFile(location); err != nil {
			return nil, fmt.Errorf("cannot open the ledger: %w", err)
		}
	}
	opened, err := os.Stat(location)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, noLedger(location)
	case err != nil:
		return nil, err
	case !opened.Mode().IsRegular():
		return nil, problem.BadInput("bad-ledger", "the ledger %s is not a file", location).WithHint("give a file name, such as line1.db")
	}
	// Every name of the file must lead to the same locks.
	path, err := filepath.EvalSymlinks(location)
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err != nil {
		return nil, err
	}
	settings := url.Values{
		"mode":    {"rw"},
		"_txlock": {"immediate"},
		"_pragma": {fmt.Sprintf("busy_timeout(%d)", tryTimeout.Milliseconds()), "synchronous(EXTRA)", "fullfsync(1)"},
	}
	db, err := sql.Open("sqlite", sqliteAddress(path, settings))
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1) // slots queue here, which is quicker than polling SQLite's lock
	return &Ledger{db: db, engine: &sqliteEngine{db: db, path: path, opened: opened}, name: location}, nil
}

func sqliteAddress(absolute string, settings url.Values) string {
	address := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(absolute), "/"), RawQuery: settings.Encode()}
	return address.String()
}

// file is the absolute path of an SQLite ledger, and empty for a server.
func (l *Ledger) file() string {
	if e, isFile := l.engine.(*sqliteEngine); isFile {
		return e.path
	}
	return ""
}

// createFile never opens an existing file: closing it would drop the locks
// that SQLite holds on it elsewhere in this process.
func createFile(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	atomicfile.SyncFolder(filepath.Dir(path))
	return file.Close()
}

// exclude has no lock to take, as every transaction begins with one. It notices
// a deleted file instead, which would go on accepting writes and keep none.
func (e *sqliteEngine) exclude(context.Context, *sql.Tx) error {
	if now, err := os.Stat(e.path); err != nil || !os.SameFile(now, e.opened) {
		return errors.New("the file was moved, deleted or replaced while the station was running")
	}
	return nil
}

func (e *sqliteEngine) hasSchema(ctx context.Context, from querier) (exists bool, err error) {
	err = from.QueryRowContext(ctx, `SELECT count(*) > 0 FROM sqlite_schema WHERE name = 'fwpkg_schema'`).Scan(&exists)
	return exists, err
}

func (e *sqliteEngine) isTransient(err error) bool {
	return sqliteCode(err) == sqlitelib.SQLITE_BUSY || errors.Is(err, context.DeadlineExceeded)
}

func isNotSQLite(err error) bool {
	return sqliteCode(err) == sqlitelib.SQLITE_NOTADB || sqliteCode(err) == sqlitelib.SQLITE_CORRUPT
}

func sqliteCode(err error) int {
	const primaryCode = 0xFF
	if failure, ok := errors.AsType[*sqlite.Error](err); ok {
		return failure.Code() & primaryCode
	}
	return sqlitelib.SQLITE_OK
}

const lockInfix = "-run-"

func (e *sqliteEngine) lockPath(run int64) string {
	return fmt.Sprintf("%s%s%016x", e.path, lockInfix, run)
}

func (e *sqliteEngine) announce(ctx context.Context, run int64) (func(), error) {
	lock := flock.New(e.lockPath(run), flock.SetPermissions(0o644))
	// Inside a transaction, no other station is between making its file and locking it.
	tx, err := e.db.BeginTx(ctx, nil)
	if err != nil {
		return nil, err
	}
	defer func() { _ = tx.Rollback() }()
	_, dead := e.runs()
	for _, stale := range dead {
		_ = os.Remove(e.lockPath(stale))
	}
	if err := lock.Lock(); err != nil {
		return nil, err
	}
	return func() {
		_ = lock.Close()
		_ = os.Remove(lock.Path())
	}, nil
}

// prepareToWrite takes a ledger of version 1 off its write-ahead log, where
// commits stay out of the file for as long as anyone reads. With a rollback
// journal the file is whole after each commit; in return a reader holds up the
// writers, so ours read in short steps. SQLite does not wait for a lock when it
// changes the mode, so the waiting is done here.
func (e *sqliteEngine) prepareToWrite(ctx context.Context, deadline time.Time) error {
	for {
		_, err := e.db.ExecContext(ctx, `PRAGMA journal_mode = DELETE`)
		if sqliteCode(err) != sqlitelib.SQLITE_BUSY || time.Now().After(deadline) {
			return err
		}
		time.Sleep(retryPause)
	}
}

// dialect numbers old attempts by their rowid, which is the order in which they were stored.
// It indexes figureColumns as one text, since joining them takes longer than all the rest of a summary.
func (*sqliteEngine) dialect() *strings.Replacer {
	return strings.NewReplacer("{as JSON}", "",
		"{figures}", "coalesce(first_seq, seq) || '\n' || duration_ms || '\n' || phases_ms || '\n' || outcome || '\n' || verified || '\n' || code || '\n' || slot || '\n' || station",
		"{number the attempts}",
		`UPDATE fwpkg_attempts SET seq = rowid, finished = CASE WHEN outcome <> 'running' THEN rowid END`)
}

// runs lists those that have a lock file, by whether they are alive.
func (e *sqliteEngine) runs() (alive, dead []int64) {
	folder, name := filepath.Split(e.path)
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		var run int64
		digits, isLock := strings.CutPrefix(entry.Name(), name+lockInfix)
		if _, err := fmt.Sscanf(digits, "%x", &run); !isLock || err != nil {
			continue
		}
		if isAlive, err := e.isAlive(context.Background(), run); err == nil && !isAlive {
			dead = append(dead, run)
		} else {
			alive = append(alive, run)
		}
	}
	return alive, dead
}

func (e *sqliteEngine) hasStations(context.Context) (bool, error) {
	alive, _ := e.runs()
	return len(alive) > 0, nil
}

func (e *sqliteEngine) isAlive(_ context.Context, run int64) (bool, error) {
	lock := flock.New(e.lockPath(run), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	free, err := lock.TryRLock()
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return !free, err
}
