package ledger

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Finished is an attempt in the stream of outcomes.
type Finished struct {
	// Cursor continues the stream after this attempt. It names the attempt as
	// well as the place, as a ledger restored from a copy uses places again.
	Cursor string `json:"cursor"`
	Attempt
}

// Stream visits the chosen attempts in the order in which their outcomes were
// committed, after a cursor if one is given. An attempt whose outcome is
// corrected comes again.
func (l *Ledger) Stream(ctx context.Context, filter Filter, cursor string, visit func(Finished) error) error {
	if l.original != nil {
		return l.notUpgraded()
	}
	after, err := l.placeOf(ctx, cursor)
	if err != nil {
		return err
	}
	chosen, err := l.choose(ctx, filter, byFinish)
	if err != nil {
		return err
	}
	chosen.first = max(chosen.first, after+1)
	return l.each(ctx, chosen, func(a Attempt, place int64) error { return visit(Finished{fmt.Sprintf("%d.%s", place, a.ID), a}) })
}

func (l *Ledger) placeOf(ctx context.Context, cursor string) (int64, error) {
	if cursor == "" {
		return 0, nil
	}
	digits, id, _ := strings.Cut(cursor, ".")
	place, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || place < 1 || id == "" {
		return 0, problem.BadInput("bad-cursor", "%q is not a cursor", cursor).
			WithHint(`give the "cursor" of the last line that you have processed`)
	}
	found, err := column[string](ctx, l.db, `SELECT id FROM fwpkg_attempts WHERE id = $1 AND finished >= $2`, storable(id), place)
	if err == nil && len(found) == 0 {
		return 0, problem.Refused("unknown-cursor", "the cursor %s is not from %s, or that was restored from an older copy", cursor, l.name).
			WithHint(`check --ledger; after a restore, read from the start and pass over each "id" that you have`)
	}
	return place, l.explain(ctx, "read", err)
}
