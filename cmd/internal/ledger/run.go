package ledger

import (
	"context"
	"database/sql"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// Run is one station process writing to the ledger. While it lives, its open
// attempts read as running.
type Run struct {
	ledger   *Ledger
	id       int64
	withdraw func()

	mu sync.Mutex
	// owed are attempts that ended while the ledger was away. The next write carries them.
	owed []Attempt
}

// Join starts a run. It refuses a ledger that is behind its high-water mark.
func (l *Ledger) Join(ctx context.Context) (*Run, error) {
	if _, err := l.checkMarks(ctx, l.db); err != nil {
		return nil, l.explain(ctx, "read", err)
	}
	if err := l.Settle(ctx); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, l.patience)
	defer cancel()
	run := &Run{ledger: l, id: rand.Int64()}
	var err error
	if run.withdraw, err = l.engine.announce(ctx, run.id); err != nil {
		return nil, l.explain(ctx, "write", err)
	}
	return run, nil
}

// Leave ends the run, after one brief try at writing what it still owes.
func (r *Run) Leave() {
	const lastChance = 2 * time.Second
	ctx, cancel := context.WithTimeout(context.Background(), lastChance)
	defer cancel()
	if len(r.debts()) > 0 {
		_ = r.write(ctx, func(context.Context, *sql.Tx) error { return nil })
	}
	r.withdraw()
}

// Begin opens the attempt and gives its unit values, in one durable step: when
// it returns nil, and only then, the values may be written to a chip. choose
// takes them from the pool; it runs again if the transaction has to be repeated.
// If it fails, nothing is taken. Called again, it adds to the attempt's values.
func (r *Run) Begin(ctx context.Context, attempt *Attempt, choose func(*Pool) error) error {
	limited, cancel := context.WithTimeout(ctx, settlePatience)
	_ = r.ledger.settle(limited, r.id) // the write below tells of a ledger that is away
	cancel()
	var opened Attempt
	var pool *Pool
	var checked []mark
	err := r.write(ctx, func(ctx context.Context, tx *sql.Tx) (err error) {
		opened = *attempt
		if checked, err = r.ledger.checkMarks(ctx, tx); err != nil {
			return err
		}
		if pool, err = openPool(ctx, tx, attempt); err != nil {
			return err
		}
		if err := choose(pool); err != nil {
			return err
		}
		if err := r.ledger.checkNoRepeat(opened, pool.given); err != nil {
			return err
		}
		opened.Values = pool.recorded
		return store(ctx, tx, &opened, r.id)
	})
	if err != nil {
		return err
	}
	attempt.Values, attempt.Sequence = opened.Values, opened.Sequence
	r.ledger.raiseMarks(ctx, checked, opened, pool.given)
	return nil
}

// Save brings the record of an attempt up to date.
func (r *Run) Save(ctx context.Context, attempt Attempt) error {
	return r.write(ctx, func(ctx context.Context, tx *sql.Tx) error { return store(ctx, tx, &attempt, r.id) })
}

// Finish records how an attempt ended, whether or not it got as far as Begin.
// If that fails the unit has not passed, and the record will say so once the
// ledger is back.
func (r *Run) Finish(ctx context.Context, attempt Attempt) error {
	err := r.Save(ctx, attempt)
	if err != nil {
		if attempt.Outcome == Pass {
			attempt.Outcome, attempt.Code, attempt.Message = Fail, CodeUnavailable, err.Error()
		}
		r.Owe(attempt)
	}
	return err
}

// Owe is Finish for a ledger that is known to be away: it does not wait.
func (r *Run) Owe(attempt Attempt) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.owed = append(r.owed, attempt)
}

func (r *Run) debts() []Attempt {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.owed)
}

func (r *Run) write(ctx context.Context, change func(context.Context, *sql.Tx) error) error {
	debts := r.debts()
	err := r.ledger.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		for i := range debts {
			if err := store(ctx, tx, &debts[i], r.id); err != nil {
				return err
			}
		}
		return change(ctx, tx)
	})
	if err == nil && len(debts) > 0 {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.owed = slices.DeleteFunc(r.owed, func(owed Attempt) bool {
			return slices.ContainsFunc(debts, func(paid Attempt) bool { return paid.ID == owed.ID })
		})
	}
	return err
}
