package ledger

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"modernc.org/sqlite"

	"github.com/fwpkg/fwpkg/internal/atomicfile"
)

// Backup writes a ledger of either kind, as it is at one moment and without
// upgrading it, to an SQLite file that appears whole or not at all. It returns the ledger's name.
func Backup(ctx context.Context, location, path string) (name string, err error) {
	l, _, err := connect(ctx, location, Options{}, len(migrations))
	if err != nil {
		return "", err
	}
	defer l.Close()
	staged := filepath.Join(filepath.Dir(path), ".fwpkg-"+rand.Text()[:10]+".tmp")
	if err = l.copyInto(ctx, staged); err == nil {
		err = atomicfile.Rename(staged, path)
	}
	if err != nil {
		_ = os.Remove(staged)
	}
	if failed, isPath := errors.AsType[*os.PathError](err); isPath {
		return "", &os.PathError{Op: "cannot write", Path: path, Err: failed.Err}
	}
	return l.name, l.explain(ctx, "back up", err)
}

// copyInto syncs the copy only after the ledger is free again.
func (l *Ledger) copyInto(ctx context.Context, path string) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if err = l.engine.copyTo(ctx, path); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// scratchAddress is for a file that is thrown away if anything fails.
func scratchAddress(path string) string {
	return sqliteAddress(path, url.Values{"_pragma": {"journal_mode(OFF)", "synchronous(OFF)"}})
}

// copyTo takes all pages in one step, as a commit between two would start it again.
func (e *sqliteEngine) copyTo(ctx context.Context, path string) error {
	type backupSource interface {
		NewBackup(address string) (*sqlite.Backup, error)
	}
	conn, err := e.db.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	return conn.Raw(func(raw any) error {
		backup, err := raw.(backupSource).NewBackup(scratchAddress(path))
		if err != nil {
			return err
		}
		_, err = backup.Step(-1)
		return errors.Join(err, backup.Finish())
	})
}

func (e *postgresEngine) copyTo(ctx context.Context, path string) error {
	from, err := e.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	if err != nil {
		return err
	}
	defer func() { _ = from.Rollback() }()
	if _, err := from.ExecContext(ctx, `SET LOCAL idle_in_transaction_session_timeout = 0`); err != nil {
		return err
	}
	var version int
	if err := from.QueryRowContext(ctx, `SELECT version FROM fwpkg_schema`).Scan(&version); err != nil {
		return err
	}
	copied, err := openSQLite(path, false)
	if err != nil {
		return err
	}
	defer copied.Close()
	return copied.transact(ctx, func(ctx context.Context, to *sql.Tx) error {
		if err := copied.apply(ctx, to, migrations[:min(version, len(migrations))], 0); err != nil {
			return err
		}
		return copyTables(ctx, from, to)
	})
}

// copyTables replaces the rows of each table of an SQLite ledger.
func copyTables(ctx context.Context, from querier, to *sql.Tx) error {
	tables, err := column[string](ctx, to, `SELECT name FROM sqlite_schema WHERE type = 'table'`)
	if err != nil {
		return err
	}
	for _, table := range tables {
		columns, err := column[string](ctx, to, `SELECT name FROM pragma_table_info($1)`, table)
		if err != nil {
			return err
		}
		if err := copyRows(ctx, from, to, table, columns); err != nil {
			return err
		}
	}
	return nil
}

func copyRows(ctx context.Context, from querier, to *sql.Tx, table string, columns []string) error {
	cells, pointers, places := make([]any, len(columns)), make([]any, len(columns)), make([]string, len(columns))
	for i := range columns {
		pointers[i], places[i] = &cells[i], fmt.Sprint("$", i+1)
	}
	if _, err := to.ExecContext(ctx, `DELETE FROM `+table); err != nil {
		return err
	}
	list := strings.Join(columns, ", ")
	insert, err := to.PrepareContext(ctx, fmt.Sprintf(`INSERT INTO %s (%s) VALUES (%s)`, table, list, strings.Join(places, ", ")))
	if err != nil {
		return err
	}
	defer insert.Close()
	query := fmt.Sprintf(`SELECT %s FROM %s`, list, table)
	if table == "fwpkg_attempts" {
		query += ` ORDER BY started_ms, id` // an upgrade of the copy takes this for their order
	}
	return eachRow(ctx, from, query, nil, func(rows *sql.Rows) error {
		if err := rows.Scan(pointers...); err != nil {
			return err
		}
		_, err := insert.ExecContext(ctx, cells...)
		return err
	})
}
