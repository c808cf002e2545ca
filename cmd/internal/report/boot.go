package report

import (
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// BootImage describes a program that is wrapped for a bootloader.
type BootImage struct {
	Format trace.BootFormat `json:"format"`
	Span
	// Intact says that its hash was computed and is right. If not, Damage or Unchecked says why.
	Intact    bool   `json:"intact"`
	Damage    string `json:"damage,omitempty"`
	Unchecked string `json:"unchecked,omitempty"`
	// Signed says that there is a signature, not that it was checked.
	Signed bool `json:"signed"`
	// Facts of one name are joined by semicolons.
	Facts map[string]string `json:"facts"`

	facts []trace.BootFact
}

// BootImages describes those that an image holds.
func BootImages(image *hex.Image) (all []BootImage) {
	for _, found := range trace.BootImages(image) {
		boot := BootImage{
			Format: found.Format, Span: Span{Start: found.At.Start, Length: found.At.Len()}, Intact: found.Damage == nil && found.Unchecked == "",
			Unchecked: found.Unchecked, Signed: found.Signed, Facts: map[string]string{}, facts: found.Facts,
		}
		if found.Damage != nil {
			boot.Damage = found.Damage.Error()
		}
		for _, fact := range found.Facts {
			boot.Facts[fact.Name] = strings.TrimPrefix(boot.Facts[fact.Name]+"; "+fact.Value, "; ")
		}
		all = append(all, boot)
	}
	return all
}

// BootImageText is a paragraph for each.
func BootImageText(all []BootImage) string {
	var blocks []string
	for _, boot := range all {
		var facts table
		for _, fact := range boot.facts {
			facts.add(strings.ReplaceAll(fact.Name, "_", " "), brief(fact.Value))
		}
		facts.add("state", boot.state())
		blocks = append(blocks, linef("Boot image (%s): %s at %s", boot.Format, region.FormatSize(boot.Length), address(boot.Start))+facts.String())
	}
	return paragraphs(blocks...)
}

func (b BootImage) state() string {
	switch {
	case b.Damage != "":
		return "DAMAGED: " + b.Damage
	case b.Unchecked != "":
		return "hash not checked, since " + b.Unchecked
	case b.Signed:
		return "hash good, signature present"
	default:
		return "hash good, not signed"
	}
}
