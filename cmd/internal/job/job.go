// Package job joins packages to chips. It prepares what is to be flashed once,
// and then flashes or verifies any number of units with it.
package job

import (
	"cmp"
	"errors"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/cmd/internal/unitname"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// Job is everything that goes onto one unit. It never changes, so any number of
// goroutines may use it at once.
type Job struct {
	Targets []*Target
	// Warnings and Notes are what preparing found.
	Warnings, Notes []string
	// knownTargets also has those that the options left out.
	knownTargets []string
}

// Target is one chip of the unit.
type Target struct {
	Name  string
	Board *boards.Board
	parts []part
	// neighbours belong on this chip too, but are not flashed by this job.
	neighbours []part
}

// part is an image for one memory, with what a bare file said beside its data.
type part struct {
	deploy.Part
	file *hex.File
}

// Options choose what to flash, and onto what.
type Options struct {
	// Boards are names or files. They overrule what the packages say.
	Boards PerTarget
	// Only, if set, names the packages of a product that are flashed, by id.
	Only []string
	// Target, if set, is the one chip that is flashed, and where bare files go.
	Target string
	// Memory, if set, is the one memory that is written, and where bare files go.
	Memory region.Memory
	// GuessBoard, if set, is asked for a target that has no board.
	GuessBoard func(target string) (*boards.Board, error)
}

// Prepare finds each target's board and proves that the operands compose.
func Prepare(operands []*operand.Operand, options Options) (*Job, error) {
	for _, loaded := range operands {
		// Hashes show that a stored package is unchanged, not that it was ever right.
		if loaded.Product != nil && loaded.Source == nil {
			if _, err := loaded.Product.Verify(); err != nil {
				return nil, err
			}
		}
	}
	parts := gather(operands, options)
	if err := checkOnly(options.Only, parts); err != nil {
		return nil, err
	}
	job := &Job{}
	for _, p := range parts {
		job.add(p, len(options.Only) == 0 || p.Package == nil || slices.Contains(options.Only, p.Package.Ref().ID))
	}
	job.knownTargets = job.targetNames()
	if err := options.Boards.check("--board", job.knownTargets); err != nil {
		return nil, err
	}
	if err := job.narrow(options.Target); err != nil {
		return nil, err
	}
	for _, target := range job.Targets {
		if err := job.chooseBoard(target, options); err != nil {
			return nil, err
		}
		if err := job.routeAVR(target, options.Memory != ""); err != nil {
			return nil, err
		}
		if _, err := compose(slices.Concat(target.parts, target.neighbours)); err != nil {
			return nil, err
		}
		if options.Memory != "" {
			target.parts = slices.DeleteFunc(target.parts, func(p part) bool { return p.Memory != options.Memory })
		}
	}
	if job.dropEmptyTargets(); len(job.Targets) == 0 { // only the choice of a memory can have emptied them
		return nil, problem.BadInput("nothing-to-flash", "there is no data for the %s", options.Memory).WithHint("leave out --memory")
	}
	return job, nil
}

func gather(operands []*operand.Operand, options Options) []part {
	var parts []part
	for _, loaded := range operands {
		for _, p := range loaded.Parts() {
			if loaded.File != nil {
				p.Target, p.Memory = options.Target, options.Memory
			}
			p.Target, p.Memory = cmp.Or(p.Target, deploy.MainTarget), cmp.Or(p.Memory, region.Flash)
			parts = append(parts, part{p, loaded.File})
		}
	}
	return parts
}

func checkOnly(only []string, parts []part) error {
	var ids []string
	for _, p := range parts {
		if p.Package != nil && !slices.Contains(ids, p.Package.Ref().ID) {
			ids = append(ids, p.Package.Ref().ID)
		}
	}
	for _, id := range only {
		if !slices.Contains(ids, id) {
			return problem.BadInput("usage", "--only %s names no package with firmware here", id).
				WithHint("%s", cmp.Or(suggest.Hint(id, ids), "leave out --only"))
		}
	}
	return nil
}

func (j *Job) add(p part, flashed bool) {
	i := slices.Index(j.targetNames(), p.Target)
	if i < 0 {
		i, j.Targets = len(j.Targets), append(j.Targets, &Target{Name: p.Target})
	}
	if target := j.Targets[i]; flashed {
		target.parts = append(target.parts, p)
	} else {
		target.neighbours = append(target.neighbours, p)
	}
}

// narrow drops the targets that get nothing, and all but the one named.
func (j *Job) narrow(only string) error {
	if names := j.targetNames(); only != "" && !slices.Contains(names, only) {
		return problem.BadInput("usage", "there is no target %q", only).WithHint("%s", suggest.Hint(only, names))
	}
	j.Targets = slices.DeleteFunc(j.Targets, func(t *Target) bool { return only != "" && t.Name != only })
	if j.dropEmptyTargets(); len(j.Targets) == 0 {
		return problem.BadInput("nothing-to-flash", "there is no firmware to flash").
			WithHint("'fwpkg inspect' shows what a package or file holds")
	}
	return nil
}

func (j *Job) dropEmptyTargets() {
	j.Targets = slices.DeleteFunc(j.Targets, func(t *Target) bool { return !slices.ContainsFunc(t.parts, part.hasContent) })
}

func (p part) hasContent() bool { return p.Image.Size() > 0 || len(p.Layout.UnitNames()) > 0 }

func (j *Job) targetNames() []string {
	var names []string
	for _, target := range j.Targets {
		names = append(names, target.Name)
	}
	return names
}

func (j *Job) allParts() []part {
	var parts []part
	for _, target := range j.Targets {
		parts = append(parts, target.parts...)
	}
	return parts
}

// UnitNames lists each NAME of a ${unit.NAME} that the job fills in, sorted.
func (j *Job) UnitNames() []string {
	var names []string
	for _, p := range j.allParts() {
		names = append(names, p.Layout.UnitNames()...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// UnitFields lists the fields that use those values, without their bytes.
func (j *Job) UnitFields() []trace.Reading {
	var fields []trace.Reading
	for _, p := range j.allParts() {
		fields = append(fields, p.Layout.Decode(&hex.Image{})...)
	}
	return slices.DeleteFunc(fields, func(field trace.Reading) bool { return len(field.UnitNames()) == 0 })
}

// CheckUnitNames refuses a value that no field uses.
func (j *Job) CheckUnitNames(values map[string]string) error {
	refusal := unitname.Refusal{Code: "usage", NoField: "no field", IfNoneUsed: "this firmware has no per-unit fields; leave out --unit"}
	return refusal.FirstUnused(values, j.UnitNames())
}

// CheckUnit reports, without a chip, whether the values fit their fields.
// Names that no field uses are passed over.
func (j *Job) CheckUnit(values map[string]string) error {
	var problems []error
	for _, p := range j.allParts() {
		problems = append(problems, problem.Within(p.Owner, p.Layout.CheckUnit(values)))
	}
	return errors.Join(problems...)
}

func compose(parts []part) ([]deploy.Composed, error) {
	plain := make([]deploy.Part, len(parts))
	for i, p := range parts {
		plain[i] = p.Part
	}
	return deploy.Compose(plain...)
}
