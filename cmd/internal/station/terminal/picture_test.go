package terminal

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/mattn/go-runewidth"

	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station"
)

func TestPictureFitsAnyScreenAndStaysText(t *testing.T) {
	t.Parallel()
	const rude = "製品\x1b[2J\r\n\x07"
	styles := regexp.MustCompile(`\x1b\[[0-9;]*m`)
	trouble := &station.Trouble{Summary: strings.Repeat(rude+" ", 30), Step: strings.Repeat("next step ", 20)}
	for _, count := range []int{1, 4, 32} {
		view := station.View{Product: station.Product{Name: rude}, Recent: []station.Verdict{{Unit: rude}}}
		for i := range count {
			slot := station.SlotView{Name: fmt.Sprint("s", i), Unit: rude, Percent: 50}
			if slot.State = []station.State{station.Failed, station.Passed, station.Working, station.Waiting, station.Written}[i%5]; slot.State == station.Failed {
				slot.Trouble = trouble
			} else if slot.State == station.Waiting {
				slot.Gone, slot.Note = &station.SlotView{State: station.Passed, Unit: rude}, trouble.Summary
			}
			view.Slots = append(view.Slots, slot)
		}
		for _, size := range [][2]int{{80, 22}, {200, 60}, {31, 14}, {5, 3}, {1, -1}} {
			rows := picture{View: view, width: size[0], height: size[1], answer: Answer{Text: rude}}.rows()
			screen := styles.ReplaceAllString(strings.Join(rows, "\n"), "")
			if len(rows) != max(size[1], 0) || strings.ContainsAny(screen, "\x1b\r\x07") {
				t.Errorf("%d slots on %v: %q", count, size, screen)
			}
			for row := range strings.SplitSeq(screen, "\n") {
				if runewidth.StringWidth(row) > size[0] {
					t.Errorf("%d slots on %v: too wide: %q", count, size, row)
				}
			}
			if size[0] >= 80 && !strings.Contains(screen, view.Slots[count-1].Name+" ") {
				t.Errorf("%d slots on %v: the last is missing:\n%s", count, size, screen)
			}
		}
	}
}

func TestOnlyAVerifiedUnitThatIsThereSaysPass(t *testing.T) {
	t.Parallel()
	for want, slot := range map[string]station.SlotView{
		"last unit has gone": {State: station.Waiting, Gone: &station.SlotView{State: station.Passed, Unit: "SN1"}},
		"NOT VERIFIED":       {State: station.Written, Unit: "SN1"},
	} {
		large := strings.Join(picture{}.largeTile(slot, largeWidth-1), "\n")
		for _, shown := range []string{large, picture{}.smallTile(slot, 60)[0], SlotLine(slot)} {
			if !strings.Contains(shown, want) || strings.Contains(shown, "PASS") || strings.Contains(shown, "…") || strings.Contains(shown, string(styleOf(station.Passed))) {
				t.Errorf("want %q, whole and with no sign of a pass:\n%s", want, shown)
			}
		}
	}
}

func TestYieldIsNeverRoundedUp(t *testing.T) {
	t.Parallel()
	if got := TallyLine(ledger.Tally{Passed: 9999, Failed: 1}); got != "9999 passed, 1 failed, yield 99.9%" {
		t.Error(got)
	}
}
