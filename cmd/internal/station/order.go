package station

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	codeOrderComplete = "order-complete"
	// orderInterval is how often the ledger is asked what other stations have made.
	orderInterval = 2 * time.Second
)

// Order is a batch of units, which any number of stations on one ledger may share.
type Order struct {
	Name string `json:"name"`
	// Quantity is zero for an order that is only counted.
	Quantity int64 `json:"quantity"`
	// Good is how many units have passed, here or elsewhere.
	Good int64 `json:"good"`
}

// errOrderBusy holds a unit back while others in work may complete the order.
var errOrderBusy = problem.Refused("order-busy", "the order's last units are in work")

// isReachedBy reports whether so many units are all that are wanted.
func (o Order) isReachedBy(units int64) bool { return o.Quantity > 0 && units >= o.Quantity }

func (o Order) complete(good int64) error {
	return problem.Refused(codeOrderComplete, "the order %s is complete, with %d of %d good units", o.Name, good, o.Quantity).
		WithHint("start the station with the next order, or with a larger --quantity")
}

// noticeRetyping warns of a new name that is an earlier one but for case and punctuation.
func (o Order) noticeRetyping(ctx context.Context, records *ledger.Ledger) (warnings []string, err error) {
	if o.Name == "" {
		return nil, nil
	}
	known, err := records.OrderNames(ctx)
	if slices.Contains(known, o.Name) {
		return nil, err
	}
	bare := func(name string) string {
		return strings.Join(strings.FieldsFunc(name, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }), "")
	}
	for _, name := range known {
		if strings.EqualFold(bare(name), bare(o.Name)) {
			warnings = append(warnings, fmt.Sprintf("the order %q is new and counts from 0; to go on with %q, spell it that way", o.Name, name))
		}
	}
	return warnings, err
}

// admit runs under the ledger's lock, so that all stations together never make one too many.
func (o Order) admit(pool *ledger.Pool) error {
	if o.Quantity == 0 {
		return nil
	}
	switch progress, err := pool.Order(); {
	case err != nil || progress.HasUnit:
		return err
	case o.isReachedBy(progress.Good):
		return o.complete(progress.Good)
	case o.isReachedBy(progress.Good + progress.InWork):
		return errOrderBusy
	}
	return nil
}

// countOrder brings the view up to date, and reports an order that is complete as an error.
func (s *Station) countOrder(ctx context.Context) error {
	if s.Order.Name == "" {
		return nil
	}
	progress, err := s.Ledger.Order(ctx, s.Order.Name, s.View().Simulated)
	if err != nil {
		return err
	}
	s.update(func(view *View) { view.Order = &Order{s.Order.Name, s.Order.Quantity, progress.Good} })
	if s.Order.isReachedBy(progress.Good) {
		return s.Order.complete(progress.Good)
	}
	return nil
}

// watchOrder stops the station when the order is complete. A ledger that is
// away is left for the units to report.
func (s *Station) watchOrder(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.recount:
		case <-time.After(orderInterval):
		}
		if err := s.countOrder(ctx); problem.Is(err, codeOrderComplete) {
			s.stop(err)
		}
	}
}

// awaitRoom reports whether it is worth asking again after errOrderBusy.
func (a *attempt) awaitRoom(ctx context.Context, err error) bool {
	if !errors.Is(err, errOrderBusy) {
		return false
	}
	a.show(func(tile *SlotView) { tile.Phase = "queue" })
	return sleep(ctx, askInterval) && a.isOpen(ctx)
}
