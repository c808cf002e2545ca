package terminal

import (
	"fmt"
	"slices"
	"strings"

	"github.com/mattn/go-runewidth"

	"github.com/fwpkg/fwpkg/cmd/internal/station"
	"github.com/fwpkg/fwpkg/cmd/internal/station/supply"
	"github.com/fwpkg/fwpkg/internal/printable"
)

// style is the parameter of an ANSI graphics code.
type style string

const (
	plain style = "0"
	bold  style = "1"
	alert style = "30;103"

	largeWidth, largeHeight = 30, 9
	smallWidth              = 24
	// The header has two rows and a gap for alerts; the footer has the answer and the prompt.
	frameRows = 5
)

// picture is one frame of the screen.
type picture struct {
	station.View
	pageURL       string
	answer        Answer
	width, height int
}

// cell makes any text harmless and exactly so wide.
func cell(look style, text string, width int) string {
	return "\x1b[" + string(look) + "m" + runewidth.FillRight(runewidth.Truncate(printable.Line(text), width, "…"), width) + "\x1b[0m"
}

// rows returns exactly height rows, none wider than the screen.
func (p picture) rows() []string {
	room := max(p.height-frameRows, 1)
	body := p.tiles(room)
	for _, verdict := range p.Recent {
		body = append(body, cell(plain, VerdictLine(verdict), p.width))
	}
	body = append(body, make([]string, room)...)[:room]
	answer := cell(plain, p.answer.Text, p.width)
	if p.Stopped != nil {
		answer = cell(alert, "STOPPED: "+p.Stopped.Message+": "+p.Stopped.Hint, p.width)
	} else if p.answer.IsRefusal {
		answer = cell(alert, p.answer.Text, p.width)
	}
	rows := slices.Concat(p.header(), body, []string{answer, cell(bold, p.Prompt(), p.width)})
	return rows[:max(min(len(rows), p.height), 0)]
}

func (p picture) header() []string {
	title := fmt.Sprintf("%s %s (%s)  %s  %s", p.Product.Name, p.Product.Version, p.Product.Variant, p.Station, p.Operator)
	if p.Simulated {
		title = "SIMULATED  " + title
	}
	figures := TallyLine(p.Tally)
	if p.Order != nil {
		figures = OrderLine(*p.Order) + "; " + figures
	}
	if p.Left != supply.Unlimited {
		figures += fmt.Sprintf(", %d values left", p.Left)
	}
	gap := ""
	if len(p.Alerts) > 0 {
		gap = cell(alert, strings.Join(p.Alerts, "; "), p.width)
	}
	return []string{cell(bold, title, p.width), cell(plain, figures+"  "+p.pageURL, p.width), gap}
}

// tiles are large if they all fit, and else a row each, in as few columns as fit.
func (p picture) tiles(room int) []string {
	count := len(p.Slots)
	draw, columns := p.largeTile, min(count, max(p.width/largeWidth, 1))
	if p.width < largeWidth || (count+columns-1)/columns*(largeHeight+1) > room+1 {
		draw, columns = p.smallTile, min((count+room-1)/room, max(p.width/smallWidth, 1))
	}
	var rows []string
	for band := range slices.Chunk(p.Slots, columns) {
		var joined []string
		for _, slot := range band {
			tile := draw(slot, max(p.width/columns-1, 1))
			joined = append(joined, make([]string, len(tile)-len(joined))...)
			for i, row := range tile {
				joined[i] += row + " "
			}
		}
		if rows = append(rows, joined...); len(joined) > 1 {
			rows = append(rows, "")
		}
	}
	return rows
}

func styleOf(state station.State) style {
	return map[station.State]style{
		station.Waiting: "37;100", station.Working: "97;44", station.Passed: "30;102", station.Written: alert, station.Failed: "97;41",
	}[state]
}

func (p picture) nameOf(slot station.SlotView) string {
	if slot.Name == p.ScanSlot {
		return "▶" + slot.Name
	}
	return " " + slot.Name
}

// progressOf has no figure for a test, whose length is not known.
func progressOf(slot station.SlotView) string {
	if slot.Phase == station.PhaseTest {
		return "TESTING"
	}
	return fmt.Sprintf("%d%%", slot.Percent)
}

func (p picture) smallTile(slot station.SlotView, width int) []string {
	state := wordFor(slot.State)
	if slot.State == station.Working {
		state = fmt.Sprintf("%4s", progressOf(slot))
	}
	text := fmt.Sprintf("%-4s %s", p.nameOf(slot), joinSome("  ", state, slot.Unit, joinSome(": ", remarks(slot)...)))
	return []string{cell(styleOf(slot.State), text, width)}
}

func (p picture) largeTile(slot station.SlotView, width int) []string {
	inner := width - 2
	var face []string
	switch slot.State {
	case station.Passed:
		face = []string{"█▀▀▄ ▄▀▀▄ ▄▀▀▀ ▄▀▀▀", "█▄▄▀ █▄▄█ ▀▄▄  ▀▄▄ ", "█    █  █ ▄▄▄▀ ▄▄▄▀"}
	case station.Written:
		face = []string{"█   █ █▀▄ █ ▀█▀ ▀█▀ █▀▀ █▄ █", "█ ▄ █ █▄▀ █  █   █  █▄▄ █ ▀█", "▀▄▀▄▀ █ █ █  █   █  █▄▄ █  █"}
	case station.Failed:
		face = []string{"█▀▀▀ ▄▀▀▄ ▀█▀ █   ", "█▄▄  █▄▄█  █  █   ", "█    █  █ ▄█▄ █▄▄▄"}
	case station.Working:
		done := inner * slot.Percent / 100
		face = []string{progressOf(slot), strings.Repeat("█", done) + strings.Repeat("░", inner-done), ""}
	default:
		face = []string{"", "WAITING for a unit", ""}
	}
	if slot.Unit != "" {
		face = append(face, slot.Unit)
	}
	// A long cause leaves two rows for the next step.
	said := remarks(slot)
	for i, remark := range said {
		lines := wrap(printable.Line(remark), inner)
		room := largeHeight - 1 - len(face) - 2*(len(said)-1-i)
		if len(lines) > room {
			lines = append(lines[:room-1], strings.Join(lines[room-1:], " "))
		}
		face = append(face, lines...)
	}
	rows := []string{cell(styleOf(slot.State), p.nameOf(slot)+"  "+slot.Port, width)}
	for _, text := range append(face, make([]string, largeHeight)...)[:largeHeight-1] {
		rows = append(rows, cell(styleOf(slot.State), strings.Repeat(" ", max(width-runewidth.StringWidth(text), 2)/2)+text, width))
	}
	return rows
}

func remarks(slot station.SlotView) []string {
	switch {
	case slot.State == station.Working:
		return []string{slot.Phase}
	case slot.Trouble != nil:
		return []string{slot.Trouble.Summary, slot.Trouble.Step}
	case slot.State == station.Written:
		return []string{"NOT VERIFIED", slot.Note}
	case slot.Gone != nil:
		return []string{"last unit has gone", joinSome(" ", slot.Gone.Unit, "("+string(slot.Gone.State)+")", slot.Note)}
	default:
		return []string{slot.Note}
	}
}

func wrap(text string, width int) (lines []string) {
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && runewidth.StringWidth(lines[last]+" "+word) <= width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}
