package trace

import (
	"errors"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// refuseFrameChanges keeps fields off the bytes that resealing reads as lengths,
// or writes. A checksum may stand in for the image's own, if it comes to the same.
func (r *resolved) refuseFrameChanges(boot BootImage, before, after *hex.Image) error {
	var problems []error
	for _, p := range r.fields {
		own := boot.frame
		if !slices.Contains(r.checksums, p) {
			own = own.Union(region.NewSet(boot.seal))
		}
		shared := own.Intersect(region.NewSet(p.at))
		if slices.ContainsFunc(shared, func(at region.Range) bool { return p.perUnit || differ(before, after, at) }) {
			problems = append(problems, p.fault("region", problem.Refused("breaks-boot-image", "it would change %s, where %v has its own lengths or checksums", showSet(shared), boot).
				WithHint("move the field onto a variable of the program; the image's checksums are computed without a field")))
		}
	}
	return errors.Join(problems...)
}

// UnitDependentIn is [Layout.UnitDependent] for a stamped image. It adds the
// checksums of each [BootImage] that an open field lies in, and the checksums over those.
func (l Layout) UnitDependentIn(stamped *hex.Image) region.Set {
	r, _ := l.resolve()
	changing := r.unitRanges()
	if len(changing) == 0 {
		return changing
	}
	boots := BootImages(stamped)
	for known := uint64(0); known < changing.Len(); {
		known = changing.Len()
		changing = changing.Union(rangesOf(r.checksumsAffectedBy(changing)))
		for _, boot := range boots {
			if changing.Overlaps(boot.At) {
				changing = changing.Union(region.NewSet(boot.seal))
			}
		}
	}
	return changing
}
