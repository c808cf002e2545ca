package ledger

import (
	"context"
	"database/sql"
)

// OrderProgress is how far an order is, over all stations.
type OrderProgress struct {
	// Good counts the units whose newest finished attempt in the order passed.
	Good int64
	// InWork counts the other units that stations have begun.
	InWork int64
	// HasUnit says that the pool's unit is among the Good.
	HasUnit bool
}

// Order is cheap enough to poll. Simulated units count only for those who ask.
func (l *Ledger) Order(ctx context.Context, name string, withSimulated bool) (OrderProgress, error) {
	progress, err := orderMember{order: storable(name), isSimulated: withSimulated}.progress(ctx, l.db)
	return progress, l.explain(ctx, "read", err)
}

// OrderNames lists the orders that have had a good unit.
func (l *Ledger) OrderNames(ctx context.Context) ([]string, error) {
	all, err := column[string](ctx, l.db, `SELECT DISTINCT name FROM fwpkg_orders ORDER BY name`)
	return all, l.explain(ctx, "read", err)
}

// Order is the progress of the attempt's order. Simulated units count only for a simulated attempt.
func (p *Pool) Order() (OrderProgress, error) {
	member := orderMember{storable(p.attempt.Order), p.unit, p.attempt.Simulated}
	progress, err := member.progress(p.ctx, p.tx)
	if err == nil {
		progress.HasUnit, err = member.isGood(p.ctx, p.tx)
	}
	return progress, err
}

// orderMember is a unit in an order.
type orderMember struct {
	order, unit string
	isSimulated bool
}

// isGoodSQL is for the order $1.
func isGoodSQL(unit string) string {
	return `coalesce((SELECT outcome FROM fwpkg_attempts WHERE unit = ` + unit + ` AND order_name = $1 AND outcome <> 'running'
		ORDER BY seq DESC LIMIT 1), '') = 'pass'`
}

// progress is one statement, so that a unit that passes meanwhile is counted once.
func (m orderMember) progress(ctx context.Context, from querier) (progress OrderProgress, err error) {
	err = from.QueryRowContext(ctx, `SELECT
		(SELECT CAST(coalesce(sum(good), 0) AS BIGINT) FROM fwpkg_orders WHERE name = $1 AND (NOT simulated OR $2)),
		(SELECT count(*) FROM fwpkg_attempts AS begun WHERE outcome = 'running' AND order_name = $1 AND (NOT simulated OR $2)
			AND unit <> $3 AND NOT `+isGoodSQL("begun.unit")+`)`,
		m.order, m.isSimulated, m.unit).Scan(&progress.Good, &progress.InWork)
	return progress, err
}

func (m orderMember) isGood(ctx context.Context, from querier) (isGood bool, err error) {
	err = from.QueryRowContext(ctx, `SELECT `+isGoodSQL("$2"), m.order, m.unit).Scan(&isGood)
	return isGood, err
}

// recount makes a change to the unit's attempts, and carries it into the order's count.
func (m orderMember) recount(ctx context.Context, tx *sql.Tx, change func() error) error {
	if m.order == "" {
		return change()
	}
	wasGood, err := m.isGood(ctx, tx)
	if err != nil {
		return err
	}
	if err := change(); err != nil {
		return err
	}
	isGood, err := m.isGood(ctx, tx)
	if err != nil || isGood == wasGood {
		return err
	}
	gain := 1
	if wasGood {
		gain = -1
	}
	_, err = tx.ExecContext(ctx, `INSERT INTO fwpkg_orders VALUES ($1, $2, $3)
		ON CONFLICT (name, simulated) DO UPDATE SET good = fwpkg_orders.good + excluded.good`, m.order, m.isSimulated, gain)
	return err
}
