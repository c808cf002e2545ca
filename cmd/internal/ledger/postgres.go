package ledger

import (
	"context"
	"database/sql"
	"errors"
	"maps"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// writerLock is the advisory lock that writers take in turn: "fwpkg" in ASCII.
	writerLock = 0x6677706b67
	// Writers take turns, so more connections would only wait at the server.
	postgresConnections = 3
	connectTimeout      = 5 * time.Second
	// restartGrace is how long live stations have to come back after the server restarts.
	restartGrace = 10 * time.Second
)

// postgresEngine shows that a run is alive by an advisory lock, which the
// server releases when the connection that holds it ends.
type postgresEngine struct {
	db     *sql.DB
	config *pgx.ConnConfig
}

func openPostgres(location string) (*Ledger, error) {
	// The parsers' own messages quote the URL, so they are not passed on. An @
	// after the host means that a password was cut in two by a / ? or #.
	malformed := problem.BadInput("bad-ledger", "the ledger's URL is malformed, or one of its settings cannot be used").
		WithHint("write postgres://USER@HOST:PORT/DATABASE, and put the password in PGPASSWORD or percent-encode it")
	address, err := url.Parse(location)
	if err != nil || strings.Contains(address.EscapedPath()+address.RawQuery+address.Fragment, "@") {
		return nil, malformed
	}
	shown := url.URL{Scheme: "postgres", Host: address.Host, Path: address.Path}
	if address.User != nil {
		shown.User = url.User(address.User.Username())
	}
	config, err := pgx.ParseConfig(address.String())
	if err != nil {
		return nil, malformed
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	maps.Copy(config.RuntimeParams, map[string]string{
		"application_name":              "fwpkg",
		"synchronous_commit":            "on",             // whatever the server's default, a commit is on disk
		"default_transaction_isolation": "read committed", // a writer sees what the one before it wrote
		// A station that freezes or loses power soon lets go of its locks.
		"idle_in_transaction_session_timeout": "10s",
		"tcp_keepalives_idle":                 "10",
		"tcp_keepalives_interval":             "5",
		"tcp_keepalives_count":                "3",
	})
	db := stdlib.OpenDB(*config)
	db.SetMaxOpenConns(postgresConnections)
	db.SetMaxIdleConns(postgresConnections)
	return &Ledger{db: db, engine: &postgresEngine{db: db, config: config}, name: shown.String()}, nil
}

// gistOf cuts down a failure to connect, which lists a try with TLS and one without.
func gistOf(err error) error {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refusal
	}
	if unreachable, ok := errors.AsType[*net.OpError](err); ok {
		return unreachable
	}
	return err
}

func (e *postgresEngine) exclude(ctx context.Context, tx *sql.Tx) error {
	_, err := tx.ExecContext(ctx, `SELECT pg_advisory_xact_lock($1)`, int64(writerLock))
	return err
}

// hasSchema reads the catalogue as a table: a look-up by name may answer from
// a cache that predates the wait for the writers' lock.
func (e *postgresEngine) hasSchema(ctx context.Context, from querier) (exists bool, err error) {
	err = from.QueryRowContext(ctx, `SELECT count(*) > 0 FROM pg_tables
		WHERE tablename = 'fwpkg_schema' AND schemaname = ANY (current_schemas(false))`).Scan(&exists)
	return exists, err
}

func (*postgresEngine) prepareToWrite(context.Context, time.Time) error { return nil }

// dialect numbers old attempts by the clock, which is all that version 1 kept of their order.
func (*postgresEngine) dialect() *strings.Replacer {
	return strings.NewReplacer("{as JSON}", "::json",
		"{figures}", "first_seq, duration_ms, verified, code, phases_ms",
		"{number the attempts}",
		`UPDATE fwpkg_attempts SET seq = place, finished = CASE WHEN outcome <> 'running' THEN place END
		FROM (SELECT id AS attempt, row_number() OVER (ORDER BY started_ms, id) AS place FROM fwpkg_attempts) AS places WHERE id = attempt`)
}

func (e *postgresEngine) hasStations(ctx context.Context) (exists bool, err error) {
	err = e.db.QueryRowContext(ctx, `SELECT count(*) > 0 FROM pg_locks WHERE locktype = 'advisory' AND mode = 'ShareLock'
		AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`).Scan(&exists)
	return exists, err
}

func (e *postgresEngine) isTransient(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return true // no answer at all
	}
	// Lost connection, rollback, shutdown or start-up, too many connections, idle too long.
	for _, prefix := range []string{"08", "40", "57", "53300", "25P03"} {
		if strings.HasPrefix(refusal.Code, prefix) {
			return true
		}
	}
	return false
}

func (e *postgresEngine) announce(ctx context.Context, run int64) (func(), error) {
	conn, err := e.holdLock(ctx, run)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			if conn != nil {
				_, _ = conn.WaitForNotification(ctx) // none is ever sent: this waits for the connection to break
				_ = conn.Close(context.WithoutCancel(ctx))
			}
			if ctx.Err() != nil {
				return
			}
			time.Sleep(retryPause)
			conn, _ = e.holdLock(ctx, run)
		}
	}()
	return func() { cancel(); <-done }, nil
}

func (e *postgresEngine) holdLock(ctx context.Context, run int64) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, e.config)
	if err != nil {
		return nil, err
	}
	// Shared, so that a broken connection which the server still believes in does not block it.
	if _, err := conn.Exec(ctx, `SELECT pg_advisory_lock_shared($1)`, run); err != nil {
		_ = conn.Close(ctx)
		return nil, err
	}
	return conn, nil
}

func (e *postgresEngine) isAlive(ctx context.Context, run int64) (alive bool, err error) {
	err = e.db.QueryRowContext(ctx, `SELECT
		EXISTS (SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 1
			AND ((classid::bigint << 32) | objid::bigint) = $1)
		OR (now() < pg_postmaster_start_time() + make_interval(secs => $2)
			AND EXISTS (SELECT 1 FROM fwpkg_attempts WHERE run = $1 AND outcome = 'running'
				AND to_timestamp(started_ms / 1000.0) < pg_postmaster_start_time()))`,
		run, restartGrace.Seconds()).Scan(&alive)
	return alive, err
}
