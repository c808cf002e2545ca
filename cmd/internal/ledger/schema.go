package ledger

import (
	"context"
	"database/sql"

	"github.com/google/uuid"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// A migration is SQL that both databases accept, once the engine has filled in
// the parts in braces. Its position is its version, so a released one is never
// edited: a change is a new one at the end.
type migration string

var migrations = []migration{`
CREATE TABLE fwpkg_schema (version INTEGER NOT NULL);
INSERT INTO fwpkg_schema VALUES (0);

CREATE TABLE fwpkg_attempts (
	id          TEXT PRIMARY KEY,
	run         BIGINT NOT NULL,
	started_ms  BIGINT NOT NULL,
	duration_ms BIGINT NOT NULL,
	station     TEXT NOT NULL,
	operator    TEXT NOT NULL,
	slot        TEXT NOT NULL,
	package     TEXT NOT NULL,
	version     TEXT NOT NULL,
	variant     TEXT NOT NULL,
	digest      TEXT NOT NULL,
	unit        TEXT NOT NULL,
	chips       TEXT NOT NULL,
	unit_values TEXT NOT NULL,
	phases_ms   TEXT NOT NULL,
	outcome     TEXT NOT NULL,
	verified    BOOLEAN NOT NULL,
	simulated   BOOLEAN NOT NULL,
	code        TEXT NOT NULL,
	message     TEXT NOT NULL
);
CREATE INDEX fwpkg_attempts_by_time ON fwpkg_attempts (started_ms);
CREATE INDEX fwpkg_attempts_open ON fwpkg_attempts (run) WHERE outcome = 'running';

CREATE TABLE fwpkg_terms (
	term    TEXT NOT NULL,
	attempt TEXT NOT NULL,
	PRIMARY KEY (term, attempt)
);

CREATE TABLE fwpkg_holdings (
	unit        TEXT NOT NULL,
	name        TEXT NOT NULL,
	value       TEXT NOT NULL,
	secret      BOOLEAN NOT NULL,
	fingerprint TEXT,
	series      TEXT,
	number      BIGINT,
	PRIMARY KEY (unit, name),
	UNIQUE (name, fingerprint)
);
CREATE INDEX fwpkg_holdings_by_number ON fwpkg_holdings (name, series, number);
`, `
-- seq counts attempts as they begin, and finished as they get an outcome.
-- first_seq is the seq of the unit's first attempt, and may be null in that one.
ALTER TABLE fwpkg_attempts ADD COLUMN seq BIGINT NOT NULL DEFAULT 0;
ALTER TABLE fwpkg_attempts ADD COLUMN finished BIGINT;
ALTER TABLE fwpkg_attempts ADD COLUMN first_seq BIGINT;
ALTER TABLE fwpkg_attempts ADD COLUMN order_name TEXT NOT NULL DEFAULT '';
ALTER TABLE fwpkg_attempts ADD COLUMN locked BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE fwpkg_attempts ADD COLUMN measurements TEXT;
{number the attempts};
CREATE INDEX fwpkg_attempts_by_unit ON fwpkg_attempts (unit, seq);
UPDATE fwpkg_attempts SET first_seq = (SELECT min(seq) FROM fwpkg_attempts AS same WHERE same.unit = fwpkg_attempts.unit)
	WHERE unit IN (SELECT unit FROM fwpkg_attempts GROUP BY unit HAVING count(*) > 1);
CREATE UNIQUE INDEX fwpkg_attempts_by_finish ON fwpkg_attempts (finished);
-- A summary reads only this index.
CREATE INDEX fwpkg_attempts_by_seq ON fwpkg_attempts (seq, {figures}, outcome, station, slot, started_ms, run);

-- Two upgraded copies of one ledger get the same ID.
ALTER TABLE fwpkg_schema ADD COLUMN ledger_id TEXT;
UPDATE fwpkg_schema SET ledger_id = (SELECT id FROM fwpkg_attempts ORDER BY seq LIMIT 1);

-- A released holding moves to a unit that does not exist, and former_unit says from where.
ALTER TABLE fwpkg_holdings ADD COLUMN step BIGINT NOT NULL DEFAULT 1;
ALTER TABLE fwpkg_holdings ADD COLUMN source TEXT NOT NULL DEFAULT '';
ALTER TABLE fwpkg_holdings ADD COLUMN package TEXT;
ALTER TABLE fwpkg_holdings ADD COLUMN lent BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE fwpkg_holdings ADD COLUMN former_unit TEXT;

CREATE TABLE fwpkg_claims (
	space       TEXT NOT NULL,
	fingerprint TEXT NOT NULL,
	unit        TEXT NOT NULL,
	lent        BOOLEAN NOT NULL,
	PRIMARY KEY (space, fingerprint)
);

-- The attempts up to seq have had their values claimed as this kind of field encodes them.
CREATE TABLE fwpkg_encodings (
	encoding TEXT PRIMARY KEY,
	seq      BIGINT NOT NULL
);

CREATE TABLE fwpkg_names (
	kind TEXT NOT NULL,
	name TEXT NOT NULL,
	PRIMARY KEY (kind, name)
);
INSERT INTO fwpkg_names SELECT DISTINCT 'value', member.key FROM fwpkg_attempts, json_each(unit_values{as JSON}) AS member
	WHERE unit_values <> 'null';
INSERT INTO fwpkg_names SELECT DISTINCT 'phase', member.key FROM fwpkg_attempts, json_each(phases_ms{as JSON}) AS member
	WHERE phases_ms <> 'null';
INSERT INTO fwpkg_names SELECT DISTINCT 'secret', name FROM fwpkg_holdings WHERE secret;

CREATE TABLE fwpkg_orders (
	name      TEXT NOT NULL,
	simulated BOOLEAN NOT NULL,
	good      BIGINT NOT NULL,
	PRIMARY KEY (name, simulated)
);

CREATE TABLE fwpkg_events (
	id       TEXT PRIMARY KEY,
	at_ms    BIGINT NOT NULL,
	operator TEXT NOT NULL,
	kind     TEXT NOT NULL,
	unit     TEXT NOT NULL,
	name     TEXT NOT NULL,
	value    TEXT NOT NULL
);
`}

// migrate has no time limit, as it rewrites every attempt.
func (l *Ledger) migrate(ctx context.Context, steps []migration) error {
	return l.transact(ctx, func(ctx context.Context, tx *sql.Tx) error {
		version, err := l.versionOrZero(ctx, tx) // another station may have been quicker
		if err != nil {
			return err
		}
		l.created = version == 0
		if err := l.apply(ctx, tx, steps, version); err != nil {
			return err
		}
		_, err = tx.ExecContext(ctx, `UPDATE fwpkg_schema SET ledger_id = $1 WHERE ledger_id IS NULL`, uuid.NewString())
		return err
	})
}

func (l *Ledger) apply(ctx context.Context, tx *sql.Tx, steps []migration, version int) error {
	for _, step := range steps[version:] {
		if _, err := tx.ExecContext(ctx, l.engine.dialect().Replace(string(step))); err != nil {
			return err
		}
	}
	_, err := tx.ExecContext(ctx, `UPDATE fwpkg_schema SET version = $1`, len(steps))
	return err
}

func (l *Ledger) versionOrZero(ctx context.Context, from querier) (int, error) {
	if exists, err := l.engine.hasSchema(ctx, from); err != nil || !exists {
		return 0, err
	}
	return l.schemaVersion(ctx, from)
}

// schemaVersion refuses a ledger that a later release has migrated.
func (l *Ledger) schemaVersion(ctx context.Context, from querier) (int, error) {
	var version int
	if err := from.QueryRowContext(ctx, `SELECT version FROM fwpkg_schema`).Scan(&version); err != nil {
		return 0, err
	}
	if version > l.version {
		return 0, problem.BadInput("ledger-too-new", "the ledger %s has schema version %d, and this fwpkg knows up to %d", l.name, version, l.version).
			WithHint("update fwpkg on this computer")
	}
	return version, nil
}
