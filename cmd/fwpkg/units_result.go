package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/ledger"
	"github.com/fwpkg/fwpkg/cmd/internal/station"
	"github.com/fwpkg/fwpkg/cmd/internal/station/terminal"
)

type unitsResult struct {
	Ledger  string         `json:"ledger"`
	Summary ledger.Summary `json:"summary"`
	// Releases are those of the units that a search found.
	Releases []ledger.Release `json:"releases,omitempty"`
	Attempts []ledger.Attempt `json:"attempts"`
	isSearch bool
}

func (r unitsResult) Render(out *cli.Printer) {
	if r.isSearch {
		for _, attempt := range r.Attempts {
			renderAttempt(out, attempt)
		}
		for _, release := range r.Releases {
			out.Linef("%s  %s released the %s %s of chip %s", release.At.Local().Format(time.DateTime),
				cmp.Or(release.Operator, "someone"), release.Name, firstLine(release.Value), release.ChipID)
		}
		return
	}
	if len(r.Attempts) > 0 {
		rows := [][]string{{"STARTED", "STATION", "SLOT", "UNIT", "OUTCOME", "TOOK", "CAUSE"}}
		for _, a := range r.Attempts {
			rows = append(rows, []string{a.Started.Local().Format(time.DateTime), a.Station, a.Slot, station.UnitName(a), outcomeOf(a), tookMS(a.DurationMS), a.Code})
		}
		out.Table("", rows)
		out.Linef("")
	}
	renderSummary(out, r.Summary)
}

func outcomeOf(a ledger.Attempt) string {
	text := string(a.Outcome)
	if a.Outcome == ledger.Pass && !a.Verified {
		text += " (not verified)"
	}
	if a.Locked {
		text += " (locked)"
	}
	if a.Simulated {
		text += " (simulated)"
	}
	return text
}

func renderAttempt(out *cli.Printer, a ledger.Attempt) {
	out.Linef("%s  %s", a.Started.Local().Format(time.DateTime), outcomeOf(a))
	rows := [][]string{
		{"station", a.Station + ", slot " + a.Slot},
		{"operator", cmp.Or(a.Operator, "not named")},
		{"package", fmt.Sprintf("%s %s (%s) %s", a.Package.ID, a.Package.Version, a.Package.Variant, a.Package.Digest)},
	}
	if a.Order != "" {
		rows = append(rows, []string{"order", a.Order})
	}
	for _, chip := range a.Chips {
		rows = append(rows, []string{"chip " + chip.Target, chip.Name + " " + chip.ID})
	}
	for _, name := range slices.Sorted(maps.Keys(a.Values)) {
		rows = append(rows, []string{"unit." + name, firstLine(a.Values[name])})
	}
	if len(a.Measurements) > 0 {
		rows = append(rows, []string{"measurements", string(a.Measurements)})
	}
	if a.DurationMS > 0 {
		rows = append(rows, []string{"took", tookMS(a.DurationMS) + "  " + phaseList(a.PhasesMS)})
	}
	if a.Message != "" {
		rows = append(rows, []string{"cause", a.Message})
	}
	out.Table("  ", rows)
}

// firstLine keeps a certificate from filling the screen.
func firstLine(value string) string {
	if line, rest, _ := strings.Cut(value, "\n"); rest != "" {
		return line + " …"
	}
	return value
}

func renderSummary(out *cli.Printer, s ledger.Summary) {
	rows := [][]string{{cli.Count(s.Attempts, "attempt"), terminal.TallyLine(s.Tally)}}
	if s.Units > 0 {
		rows = append(rows, []string{cli.Count(s.Units, "unit"), fmt.Sprintf("first-pass yield %.1f%%", float64(int(1000*s.FirstPassYield))/10)})
	}
	if s.Passed > 0 {
		rows = append(rows,
			[]string{"cycle time", fmt.Sprintf("median %s, 95%% within %s, longest %s", tookMS(s.Cycle.Median), tookMS(s.Cycle.P95), tookMS(s.Cycle.Max))},
			[]string{"mean phases", phaseList(s.PhasesMS)})
	}
	for _, failure := range s.Failures {
		rows = append(rows, []string{failure.Code, cli.Count(failure.Count, "failure")})
	}
	for _, slot := range s.Slots {
		if slot.Failed > 0 {
			rows = append(rows, []string{"slot " + slot.Station + "/" + slot.Slot, terminal.TallyLine(slot.Tally)})
		}
	}
	out.Table("", rows)
}

// phaseList has the longest phase first.
func phaseList(phasesMS map[string]int64) string {
	phases := slices.Sorted(maps.Keys(phasesMS))
	slices.SortStableFunc(phases, func(a, b string) int { return int(phasesMS[b] - phasesMS[a]) })
	for i, phase := range phases {
		phases[i] += " " + tookMS(phasesMS[phase])
	}
	return strings.Join(phases, ", ")
}

func tookMS(milliseconds int64) string { return fmt.Sprintf("%.2f s", float64(milliseconds)/1000) }
