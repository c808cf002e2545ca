package trace

import (
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func (p *placed) reads(other *placed) bool { return slices.ContainsFunc(p.over, other.at.Overlaps) }

// orderChecksums puts each checksum after every other one that it covers.
func (r *resolved) orderChecksums() error {
	all := slices.DeleteFunc(slices.Clone(r.fields), func(p *placed) bool { return !p.isChecksum() })
	entered, done := map[*placed]bool{}, map[*placed]bool{}
	var path []*placed
	var visit func(*placed) error
	visit = func(p *placed) error {
		switch {
		case done[p]:
			return nil
		case entered[p]:
			return cycleError(append(path[slices.Index(path, p):], p))
		}
		entered[p], path = true, append(path, p)
		for _, other := range all {
			if !p.reads(other) {
				continue
			}
			if err := visit(other); err != nil {
				return err
			}
		}
		done[p], path = true, path[:len(path)-1]
		r.checksums = append(r.checksums, p)
		return nil
	}
	for _, p := range all {
		if err := visit(p); err != nil {
			return err
		}
	}
	return nil
}

func cycleError(cycle []*placed) error {
	names := make([]string, len(cycle))
	for i, p := range cycle {
		names[i] = quoteBriefly(p.Name)
	}
	return cycle[0].fault("over", problem.BadInput("checksum-cycle", "checksums cover each other: %s", strings.Join(names, " covers ")).
		WithHint("store one of them outside the regions that the others cover"))
}
