package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/job"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/region"
)

type flashResult struct {
	Firmware []firmwareJSON `json:"firmware"`
	// Only lists the packages that were picked out of a deployment.
	Only   []string `json:"only,omitempty"`
	DryRun bool     `json:"dry_run"`
	// Verified is true only if every byte of every chip was read back and found right.
	Verified bool          `json:"verified"`
	Seconds  float64       `json:"seconds"`
	Targets  []flashedChip `json:"targets"`

	succeeded, locks bool
	report           job.Report
}

// firmwareJSON names a package or a bare file.
type firmwareJSON struct {
	Name string `json:"name"`
	*deploy.Ref
}

type flashedChip struct {
	chipJSON
	State           flash.State             `json:"state"`
	Verified        bool                    `json:"verified"`
	Started         bool                    `json:"started"`
	Locked          bool                    `json:"locked"`
	Bytes           uint64                  `json:"bytes"`
	BytesWritten    uint64                  `json:"bytes_written"`
	BytesSkipped    uint64                  `json:"bytes_skipped"`
	BytesKept       uint64                  `json:"bytes_kept"`
	SectorsErased   int                     `json:"sectors_erased"`
	SectorsSkipped  int                     `json:"sectors_skipped"`
	SectorsRepaired int                     `json:"sectors_repaired"`
	PhaseSeconds    map[flash.Phase]float64 `json:"phase_seconds"`
	Plan            *planJSON               `json:"plan,omitempty"`
}

func newFlashResult(operands []*operand.Operand, report job.Report, dryRun, succeeded bool, took time.Duration) flashResult {
	outcome := flashResult{
		DryRun: dryRun, Verified: succeeded && report.Verified(), Seconds: took.Seconds(),
		Targets: []flashedChip{}, succeeded: succeeded, report: report,
	}
	for _, loaded := range operands {
		firmware := firmwareJSON{Name: loaded.Name}
		if loaded.Product != nil {
			firmware.Ref = new(loaded.Product.Root.Ref())
		}
		outcome.Firmware = append(outcome.Firmware, firmware)
	}
	for _, target := range report {
		done := target.Result
		chip := flashedChip{
			chipJSON: describeChip(target.Identity), State: done.State, Verified: done.Verified, Started: done.Started, Locked: target.Locked,
			Bytes: done.Bytes, BytesWritten: done.Written, BytesSkipped: done.Skipped, BytesKept: done.Kept,
			SectorsErased: done.SectorsErased, SectorsSkipped: done.SectorsSkipped, SectorsRepaired: done.SectorsRepaired,
			PhaseSeconds: map[flash.Phase]float64{}, Plan: describePlan(target.Plan),
		}
		for phase, took := range done.Times {
			chip.PhaseSeconds[phase] = took.Seconds()
		}
		outcome.Targets = append(outcome.Targets, chip)
	}
	return outcome
}

func (r flashResult) Render(out *cli.Printer) {
	if !r.succeeded {
		return // the error says what state the chips are in
	}
	var names []string
	for _, firmware := range r.Firmware {
		names = append(names, firmware.Name)
	}
	what := strings.Join(names, " + ")
	if len(r.Only) > 0 {
		what = "only " + strings.Join(r.Only, " + ") + " of " + what
	}
	for i, chip := range r.Targets {
		if r.DryRun {
			out.Linef("plan for %s to %s", what, chip.chipJSON)
			renderPlan(out, r.report[i].Plan, r.locks)
		} else {
			out.Linef("flashed %s to %s: %s", what, chip.chipJSON, chip.summary())
		}
	}
	if r.DryRun {
		out.Linef("dry run: nothing was changed")
	}
}

func (c flashedChip) summary() string {
	var seconds float64
	for _, phase := range c.PhaseSeconds {
		seconds += phase
	}
	verdict := "verified"
	if !c.Verified {
		verdict = "written, not verified"
	}
	var details []string
	if c.BytesSkipped > 0 {
		details = append(details, region.FormatSize(c.BytesSkipped)+" unchanged")
	}
	if c.BytesKept > 0 {
		details = append(details, region.FormatSize(c.BytesKept)+" kept")
	}
	if c.SectorsRepaired > 0 {
		details = append(details, cli.Count(c.SectorsRepaired, "sector")+" repaired")
	}
	if c.Locked {
		details = append(details, "locked")
	}
	if !c.Started {
		details = append(details, "not started")
	}
	summary := fmt.Sprintf("%s %s in %.1f s", region.FormatSize(c.Bytes), verdict, seconds)
	if len(details) > 0 {
		summary += " (" + strings.Join(details, ", ") + ")"
	}
	return summary
}
