package trace

import (
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// BootFormat is a way to wrap a program so that a bootloader can check it.
type BootFormat string

// BootImage is a program in such a wrapping, as it was found in an image.
type BootImage struct {
	Format BootFormat
	// At is every byte that the bootloader's check depends on, with the hash and any signature.
	At region.Range
	// Trailer is the rest of a padded slot, where the bootloader keeps its state. It may be empty.
	Trailer region.Range
	// Facts are what it says of itself, in the order to show them.
	Facts []BootFact
	// Signed says that it has a signature, not that the signature is right.
	Signed bool
	// Damage says why a bootloader would refuse it, or is nil.
	Damage error
	// Unchecked says why its hash cannot be computed, or is empty.
	Unchecked string

	// title names the format in a sentence.
	title string
	// reseal computes its own checksums again, in place. If that cannot be done,
	// it is nil, and advice says how else to get a field into it.
	reseal func(*hex.Image) error
	advice string
	// seal is the bytes that reseal writes, and frame those that it relies on.
	seal  region.Range
	frame region.Set
	// signedBy is nil for a format whose signatures fwpkg cannot check.
	signedBy func(crypto.PublicKey) error
}

// BootFact is one thing that a boot image says of itself. Its name is lower case with underscores.
type BootFact struct{ Name, Value string }

func (b BootImage) String() string { return fmt.Sprintf("the %s image at 0x%08X", b.title, b.At.Start) }

// Check is Damage, as a refusal that names the image.
func (b BootImage) Check() error {
	if b.Damage == nil {
		return nil
	}
	return problem.Refused("boot-image-damaged", "%v would not boot: %w", b, b.Damage).
		WithHint("it was changed or cut after it was made; build it again")
}

// CheckSignature is Check, and also refuses an image that the key has not signed.
func (b BootImage) CheckSignature(key crypto.PublicKey) error {
	if err := b.Check(); err != nil {
		return err
	}
	err := errors.New("fwpkg cannot check its signature")
	if b.signedBy != nil {
		err = b.signedBy(key)
	}
	if err != nil {
		return problem.Refused("boot-image-untrusted", "%v fails the key's check: %w", b, err).
			WithHint("check that this is the key that the bootloader was built with, and that the image was signed with it")
	}
	return nil
}

// bootFinders has one function for each format.
var bootFinders = []func(*hex.Image) []BootImage{findMCUboot, findESPImages, findESPPartitions}

// BootImages finds and checks the boot images that an image holds, in address order.
func BootImages(image *hex.Image) (found []BootImage) {
	for _, find := range bootFinders {
		found = append(found, find(image)...)
	}
	slices.SortStableFunc(found, func(a, b BootImage) int { return cmp.Compare(a.At.Start, b.At.Start) })
	return found
}

// keepBootable follows a change from before to after. It reseals each boot image
// that was changed, or refuses the change if it cannot. One that was damaged
// before stays so, since resealing would hide that.
func (r *resolved) keepBootable(boots []BootImage, before, after *hex.Image) error {
	var changed []BootImage
	var problems []error
	for _, boot := range slices.Backward(boots) { // an image inside another comes first
		switch {
		case boot.Damage != nil:
		case boot.reseal == nil:
			problems = append(problems, r.refuseChanges(boot, before, after))
		default:
			problems = append(problems, r.refuseFrameChanges(boot, before, after))
			if differ(before, after, boot.At) {
				changed = append(changed, boot)
			}
		}
	}
	if err := errors.Join(problems...); err != nil || len(changed) == 0 {
		return err
	}
	return r.reseal(changed, after)
}

// reseal takes turns with the layout's checksums, which may lie under a boot
// image's own, or over them. Only a cycle keeps that from settling.
func (r *resolved) reseal(boots []BootImage, image *hex.Image) error {
	var stale *placed
	for range len(boots) + 2 {
		for _, boot := range boots {
			if err := boot.reseal(image); err != nil {
				return err
			}
		}
		stale = nil
		for _, p := range r.checksums {
			sum := p.checksum(image)
			if bytes.Equal(sum, image.Read(p.at, hex.Erased)) {
				continue
			}
			stale = cmp.Or(stale, p)
			if err := image.Write(p.at.Start, sum); err != nil {
				return p.fault("", err)
			}
		}
		if stale == nil {
			return nil
		}
	}
	return stale.fault("over", problem.BadInput("checksum-cycle", "it and the checksum of %v cover each other", boots[0]).
		WithHint("end what it covers before that checksum, or move the field out of the image"))
}

// refuseChanges blames whatever changes a boot image, now or for each unit.
func (r *resolved) refuseChanges(boot BootImage, before, after *hex.Image) error {
	refusal := func(verb string) error {
		broken := "hash"
		if boot.Signed {
			broken = "signature"
		}
		return problem.Refused("breaks-boot-image", "it %s %v and so break its %s", verb, boot, broken).WithHint("%s", boot.advice)
	}
	var problems []error
	varying := r.unitChecksums()
	for _, p := range r.fields {
		switch shared := p.at.Intersect(boot.At); {
		case shared.Empty():
		case p.perUnit || slices.Contains(varying, p):
			problems = append(problems, p.fault("region", problem.From(refusal("differs for each unit, which would change")).
				WithHint("move the field out of %v, such as to a page of its own", boot.At)))
		case differ(before, after, shared):
			problems = append(problems, p.fault("region", refusal("would change")))
		}
	}
	for _, one := range r.paddings() {
		gaps := one.where.Intersect(region.NewSet(boot.At)).Subtract(before.Ranges()).Subtract(rangesOf(r.fields))
		if len(gaps) > 0 && one.value != hex.Erased {
			problems = append(problems, one.fault(refusal("would fill gaps in")))
		}
	}
	return errors.Join(problems...)
}

func differ(a, b *hex.Image, at region.Range) bool {
	return !bytes.Equal(a.Read(at, hex.Erased), b.Read(at, hex.Erased))
}

// checkBootImages joins the damage of some boot images.
func checkBootImages(boots []BootImage) error {
	var problems []error
	for _, boot := range boots {
		problems = append(problems, boot.Check())
	}
	return errors.Join(problems...)
}
