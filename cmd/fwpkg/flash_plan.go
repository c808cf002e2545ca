package main

import (
	"fmt"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/report"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

type planJSON struct {
	Unlock       bool       `json:"unlock"`
	Steps        []stepJSON `json:"steps"`
	Start        bool       `json:"start"`
	StartAddress uint64     `json:"start_address"`
}

type stepJSON struct {
	Memory  string        `json:"memory"`
	Sectors []report.Span `json:"sectors"`
	Write   []report.Span `json:"write"`
	Keep    []report.Span `json:"keep"`
	Lost    []report.Span `json:"lost"`
	Watch   []report.Span `json:"watch,omitempty"`
	Compare bool          `json:"compare"`
	Verify  bool          `json:"verify"`
}

func describePlan(plan *flash.Plan) *planJSON {
	if plan == nil {
		return nil
	}
	described := &planJSON{Unlock: plan.Unlock, Start: plan.Start, StartAddress: plan.StartAddress}
	for _, step := range plan.Steps {
		described.Steps = append(described.Steps, stepJSON{
			Memory: step.Memory.Name, Sectors: spans(sectorRanges(step)), Write: spans(step.Data),
			Keep: spans(step.Keep), Lost: spans(step.Lost), Watch: spans(step.Watch), Compare: step.Compare, Verify: step.Verify,
		})
	}
	return described
}

func sectorRanges(step flash.Step) []region.Range {
	ranges := make([]region.Range, len(step.Sectors))
	for i, sector := range step.Sectors {
		ranges[i] = sector.Range
	}
	return ranges
}

func renderPlan(out *cli.Printer, plan *flash.Plan, locks bool) {
	var rows [][]string
	if plan.Unlock {
		rows = append(rows, []string{"", "unlock", "", "erases the whole chip"})
	}
	for _, step := range plan.Steps {
		rows = append(rows, stepRows(step)...)
	}
	if plan.Start {
		rows = append(rows, []string{"", "start", "", fmt.Sprintf("0x%08X", plan.StartAddress)})
	}
	if locks {
		rows = append(rows, []string{"", "lock", "", "read protection level 1"})
	}
	out.Table("  ", rows)
}

func stepRows(step flash.Step) [][]string {
	var rows [][]string
	add := func(action string, where region.Set, remark string) {
		if len(where) > 0 {
			rows = append(rows, []string{"", action, region.FormatSize(where.Len()), someRanges(where) + remark})
		}
	}
	// Such a device may lose any amount, of which nobody knows the extent.
	boundless := step.Memory.SizeUnknown && step.Memory.Erase == flash.EraseAllByWrite
	add("keep", step.Keep, "")
	add("watch", step.Watch, " (put back if an erase goes astray)")
	if erase := step.Memory.Erase; erase != flash.EraseNotNeeded && erase != flash.EraseNever && !boundless {
		remark := " (" + cli.Count(len(step.Sectors), "sector")
		if step.Compare {
			remark += "; any that are unchanged are skipped"
		}
		add("erase", region.NewSet(sectorRanges(step)...), remark+")")
	}
	add("write", step.Data, "")
	if boundless {
		rows = append(rows, []string{"", "lose", "", "whatever follows, perhaps"})
	} else {
		add("lose", step.Lost, " (left blank)")
	}
	how := "by reading back"
	if !step.Verify {
		how = "no"
	} else if step.Memory.Hash != flash.NoHash {
		how = "by the device's hash"
	}
	rows = append(rows, []string{"", "verify", "", how})
	rows[0][0] = step.Memory.Name
	return rows
}

// someRanges keeps a line short; --json has them all.
func someRanges(set region.Set) string {
	const most = 3
	if len(set) <= most {
		return set.String()
	}
	return fmt.Sprintf("%s and %d more", set[:most-1], len(set)-most+1)
}
