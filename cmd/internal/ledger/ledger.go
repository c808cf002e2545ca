// Package ledger is the production line's memory: which unit holds which
// value, and how every attempt to flash one ended. It runs on SQLite for one
// computer and on PostgreSQL for several, with the same schema and the same SQL.
package ledger

import (
	"context"
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// defaultPatience outlasts a restart of the database.
	defaultPatience = 30 * time.Second
	// tryTimeout ends one try against a server that has gone silent.
	tryTimeout = 15 * time.Second
	retryPause = 100 * time.Millisecond
)

// CodeUnavailable is the problem code of a ledger that cannot be read or written.
const CodeUnavailable = "ledger-unavailable"

// engine is what differs between the two databases.
type engine interface {
	// exclude makes tx the only writer among all stations, until it ends.
	exclude(ctx context.Context, tx *sql.Tx) error
	// hasSchema reports whether a ledger was ever created here.
	hasSchema(ctx context.Context, from querier) (bool, error)
	// isTransient reports whether trying again may help.
	isTransient(err error) bool
	// announce shows others that a run is alive, until it is withdrawn or the process dies.
	announce(ctx context.Context, run int64) (withdraw func(), err error)
	isAlive(ctx context.Context, run int64) (bool, error)
	// hasStations reports whether any run is alive.
	hasStations(ctx context.Context) (bool, error)
	// prepareToWrite sets what a commit's durability depends on, and waits for others until the deadline.
	prepareToWrite(ctx context.Context, deadline time.Time) error
	// dialect fills in the parts of a migration that differ.
	dialect() *strings.Replacer
	// copyTo makes an empty file into an SQLite ledger with this one's content at one moment.
	copyTo(ctx context.Context, path string) error
}

type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// Ledger is an open ledger. It is safe for concurrent use.
type Ledger struct {
	db       *sql.DB
	engine   engine
	name     string
	patience time.Duration
	version  int
	created  bool
	// id is the same in all copies of a ledger.
	id string
	// markPaths are the files that hold its high-water mark.
	markPaths []string
	// original is set if this is a private, upgraded copy that stands in for it.
	original *Ledger
}

// IsServer reports whether a location is a PostgreSQL URL rather than a file.
func IsServer(location string) bool {
	return strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://")
}

// Name says where the ledger is, without any password.
func (l *Ledger) Name() string { return l.name }

// Created reports whether Open made this ledger, so that it remembers no value yet.
func (l *Ledger) Created() bool { return l.created }

// Close releases the database.
func (l *Ledger) Close() error {
	err := l.db.Close()
	if l.original != nil {
		err = errors.Join(err, os.RemoveAll(filepath.Dir(l.file())), l.original.Close())
	}
	return err
}

// write runs change in an exclusive transaction and returns once that is on
// disk. A commit whose answer was lost may have happened, so change must be
// safe to run again on top of its own result.
func (l *Ledger) write(ctx context.Context, change func(context.Context, *sql.Tx) error) error {
	if l.original != nil {
		return l.notUpgraded()
	}
	ctx, cancel := context.WithTimeout(ctx, l.patience)
	defer cancel()
	var cause error
	for {
		try, cancel := context.WithTimeout(ctx, tryTimeout)
		err := l.transact(try, func(ctx context.Context, tx *sql.Tx) error {
			if _, err := l.schemaVersion(ctx, tx); err != nil {
				return err
			}
			return change(ctx, tx)
		})
		cancel()
		if _, isVerdict := errors.AsType[*problem.Error](err); err == nil || isVerdict {
			return err
		}
		if cause == nil || ctx.Err() == nil {
			cause = err // the last try says only that time ran out
		}
		if ctx.Err() != nil || !l.engine.isTransient(err) {
			return l.explain(ctx, "write", cause)
		}
		time.Sleep(retryPause)
	}
}

func (l *Ledger) transact(ctx context.Context, change func(context.Context, *sql.Tx) error) error {
	tx, err := l.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := l.engine.exclude(ctx, tx); err != nil {
		return err
	}
	if err := change(ctx, tx); err != nil {
		return err
	}
	return tx.Commit()
}

// explain words a database's failure for an operator.
func (l *Ledger) explain(ctx context.Context, verb string, err error) error {
	if _, isWorded := errors.AsType[*problem.Error](err); err == nil || isWorded {
		return err
	}
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	}
	if isNotSQLite(err) {
		return problem.BadInput("bad-ledger", "%s is damaged or is not a ledger: %w", l.name, err).
			WithHint("check the name, or restore the file from a backup")
	}
	hint := "check the free space and the permissions of the ledger's folder"
	if IsServer(l.name) {
		hint, err = "check the network, the database server and the account", gistOf(err)
	} else if l.engine.isTransient(err) {
		hint = "close any other program that has the ledger open; for long queries, use a copy from 'fwpkg units --backup FILE'"
	}
	cause := strings.Join(strings.Fields(err.Error()), " ")
	return problem.Failed(CodeUnavailable, "cannot %s the ledger %s: %s", verb, l.name, cause).WithHint("%s", hint)
}

func noLedger(name string) error {
	return problem.BadInput("no-ledger", "there is no ledger at %s", name).
		WithHint("name the one that the station writes to with --ledger")
}

// eachRow runs a query and visits its rows.
func eachRow(ctx context.Context, from querier, query string, args []any, visit func(*sql.Rows) error) error {
	rows, err := from.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := visit(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// column runs a query of one column.
func column[T any](ctx context.Context, from querier, query string, args ...any) (all []T, err error) {
	err = eachRow(ctx, from, query, args, func(rows *sql.Rows) error {
		all = append(all, *new(T))
		return rows.Scan(&all[len(all)-1])
	})
	return all, err
}

// orNothing takes a query without a row for an answer, which leaves its destinations as they were.
func orNothing(err error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return nil
	}
	return err
}
