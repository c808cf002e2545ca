package deploy

import (
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// checkTotalSize refuses, before a byte is written, artifacts that cannot fit a
// package. It counts the least that each file takes; Write knows the rest.
func (s *stamping) checkTotalSize(drafts []*draft) {
	var total uint64
	for _, d := range drafts {
		if d.Image == nil {
			continue
		}
		size := d.Image.Size()
		if d.Format.IsText() {
			size *= 2
		} else if !d.Format.HasAddresses() {
			size = d.Image.Ranges().Bounds().Len()
		}
		if total += min(size, largestCounted); total > uint64(maxPackageSize) {
			s.Report(d.node, artifactsTooLarge(d.File))
			return
		}
	}
}

// largestCounted leaves a flat file with one huge gap to its writer, which names that cause.
const largestCounted = 2 * hex.MaxSize

func artifactsTooLarge(name string) error {
	return problem.From(tooLarge(name)).WithHint(`check the regions' lengths, as "fill" stores every byte of them, or split the package`)
}
