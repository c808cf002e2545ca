package sbom

import (
	"cmp"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	cdx "github.com/CycloneDX/cyclonedx-go"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// Suppliers has names by package id. The empty id stands for every other package.
type Suppliers map[string]string

// ParseSuppliers reads values of the form [ID=]NAME.
func ParseSuppliers(values []string, product *deploy.Product) (Suppliers, error) {
	var ids []string
	for _, pkg := range product.Packages() {
		ids = append(ids, pkg.Ref().ID)
	}
	suppliers := Suppliers{}
	for _, value := range values {
		id, name, hasID := strings.Cut(value, "=")
		if id = strings.TrimSpace(id); !hasID {
			id, name = "", value
		}
		name = strings.TrimSpace(name)
		switch {
		case id != "" && !slices.Contains(ids, id):
			return nil, problem.BadInput("usage", "--supplier %q: the product has no package %q", value, id).WithHint("%s", suggest.Hint(id, ids))
		case name == "":
			return nil, problem.BadInput("usage", "--supplier %q has no name", value).WithHint("write --supplier 'Example Ltd'")
		case suppliers[id] != "" && suppliers[id] != name:
			return nil, problem.BadInput("usage", "--supplier gives both %q and %q for %s", suppliers[id], name, cmp.Or(id, "every package")).
				WithHint("a package has one supplier; name that of a single package as ID=NAME")
		}
		suppliers[id] = name
	}
	return suppliers, nil
}

// of gives a package's supplier, which is its first author unless another is named.
func (s Suppliers) of(manifest *deploy.Manifest) *cdx.OrganizationalEntity {
	name := cmp.Or(s[manifest.ID], s[""])
	for _, author := range manifest.Authors {
		name = cmp.Or(name, strings.TrimSpace(author.Name))
	}
	if name == "" {
		return nil
	}
	return &cdx.OrganizationalEntity{Name: name}
}

// Unknown lists the ids of the packages that are left without a supplier.
func (s Suppliers) Unknown(product *deploy.Product) (ids []string, err error) {
	for _, pkg := range product.Packages() {
		manifest, err := pkg.Manifest()
		if err != nil {
			return nil, err
		}
		if s.of(manifest) == nil && !slices.Contains(ids, manifest.ID) {
			ids = append(ids, manifest.ID)
		}
	}
	return ids, nil
}

// Now is the time of SOURCE_DATE_EPOCH if that is set, so that a build can be repeated.
func Now() (time.Time, error) {
	epoch := strings.TrimSpace(os.Getenv("SOURCE_DATE_EPOCH"))
	if epoch == "" {
		return time.Now(), nil
	}
	const bits = 37 // more, as milliseconds have, would pass the years that a timestamp can spell
	seconds, err := strconv.ParseUint(epoch, 10, bits)
	if err != nil {
		return time.Time{}, problem.BadInput("bad-value", "SOURCE_DATE_EPOCH is %q, which is not a time in seconds", epoch).
			WithHint("set it as `date +%%s` prints it")
	}
	return time.Unix(int64(seconds), 0), nil
}
