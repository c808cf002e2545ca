package terminal

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station"
)

func wordFor(state station.State) string {
	return map[station.State]string{station.Waiting: "WAITING", station.Passed: "PASS", station.Written: "WRITTEN", station.Failed: "FAIL"}[state]
}

// joinSome leaves out the empty parts.
func joinSome(separator string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), separator)
}

// SlotLine is a tile in one line.
func SlotLine(slot station.SlotView) string {
	return joinSome("  ", "slot "+slot.Name, wordFor(slot.State), slot.Unit, joinSome(": ", remarks(slot)...))
}

// VerdictLine is a verdict in one line.
func VerdictLine(verdict station.Verdict) string {
	remark := "verified"
	if verdict.Trouble != nil {
		remark = verdict.Message + " (" + verdict.Trouble.Hint + ")"
	} else if !verdict.Verified {
		remark = "not verified"
	}
	if _, wasTested := verdict.PhasesMS[station.PhaseTest]; wasTested && verdict.Trouble == nil {
		remark += ", tested"
	}
	if verdict.Locked {
		remark += ", locked"
	}
	if verdict.Simulated {
		remark += ", simulated"
	}
	parts := []string{verdict.Started.Local().Format("15:04:05"), wordFor(verdict.State()), verdict.Slot, verdict.Unit, fmt.Sprintf("%.1f s", verdict.Duration().Seconds()), remark}
	for _, warning := range verdict.Warnings {
		parts = append(parts, "warning: "+warning)
	}
	return joinSome("  ", parts...)
}

// OrderLine is an order's progress in one line.
func OrderLine(order station.Order) string {
	if order.Quantity == 0 {
		return fmt.Sprintf("order %s: %d good", order.Name, order.Good)
	}
	return fmt.Sprintf("order %s: %d of %d good", order.Name, order.Good, order.Quantity)
}

// TallyLine is the counts and the yield in one line. The yield is rounded
// down, so that it says 100% only if nothing failed.
func TallyLine(tally ledger.Tally) string {
	text := fmt.Sprintf("%d passed", tally.Passed)
	if tally.Unverified > 0 {
		text += fmt.Sprintf(" (%d not verified)", tally.Unverified)
	}
	text += fmt.Sprintf(", %d failed", tally.Failed)
	if tally.Interrupted > 0 {
		text += fmt.Sprintf(", %d interrupted", tally.Interrupted)
	}
	if judged := int64(tally.Passed + tally.Failed); judged > 0 {
		text += fmt.Sprintf(", yield %.1f%%", float64(int64(tally.Passed)*1000/judged)/10)
	}
	return text
}
