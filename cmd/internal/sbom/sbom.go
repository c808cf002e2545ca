// Package sbom describes a product as a CycloneDX software bill of materials.
package sbom

import (
	"bytes"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"time"

	cdx "github.com/CycloneDX/cyclonedx-go"
	"github.com/google/uuid"

	"github.com/fwpkg/fwpkg/deploy"
)

// Options are what a bill says beyond what its packages do.
type Options struct {
	Suppliers Suppliers
	// Timestamp is left out if it is zero.
	Timestamp time.Time
}

// Encode gives CycloneDX 1.6 JSON. The same product and options give the same bytes.
func Encode(product *deploy.Product, options Options) ([]byte, error) {
	var components []cdx.Component
	var dependencies []cdx.Dependency
	for _, pkg := range product.Packages() {
		manifest, err := pkg.Manifest()
		if err != nil {
			return nil, err
		}
		targets, needs := placesOf(product, pkg)
		components = append(components, describe(manifest, targets, options.Suppliers.of(manifest)))
		dependencies = append(dependencies, cdx.Dependency{Ref: pkg.Ref().Path(), Dependencies: &needs})
	}
	digest, err := product.Root.Digest()
	if err != nil {
		return nil, err
	}
	bom := cdx.NewBOM()
	bom.SerialNumber = serialNumber(digest, options)
	bom.Metadata = &cdx.Metadata{
		Component: &components[0],
		Tools:     &cdx.ToolsChoice{Components: &[]cdx.Component{{Type: cdx.ComponentTypeApplication, Name: "fwpkg"}}},
	}
	if supplier := components[0].Supplier; supplier != nil {
		bom.Metadata.Supplier, bom.Metadata.Authors = supplier, &[]cdx.OrganizationalContact{{Name: supplier.Name}}
	}
	if !options.Timestamp.IsZero() {
		bom.Metadata.Timestamp = options.Timestamp.UTC().Format(time.RFC3339)
	}
	bom.Components, bom.Dependencies = unlessEmpty(components[1:]), &dependencies
	var encoded bytes.Buffer
	err = cdx.NewBOMEncoder(&encoded, cdx.BOMFileFormatJSON).SetPretty(true).SetEscapeHTML(false).EncodeVersion(bom, cdx.SpecVersion1_6)
	return encoded.Bytes(), err
}

// serialNumber differs between bills of one product that say different things.
func serialNumber(digest deploy.Digest, options Options) string {
	name := []byte("fwpkg:" + digest)
	for _, id := range slices.Sorted(maps.Keys(options.Suppliers)) {
		name = fmt.Appendf(name, " %s=%q", id, options.Suppliers[id])
	}
	if !options.Timestamp.IsZero() {
		name = fmt.Appendf(name, " %d", options.Timestamp.Unix())
	}
	return uuid.NewSHA1(uuid.NameSpaceURL, name).URN()
}

// placesOf gives the chips that a package is on, and what it needs on any of them.
func placesOf(product *deploy.Product, pkg *deploy.Package) (targets, needs []string) {
	onTarget, needed := map[string]bool{}, map[string]bool{}
	for _, member := range product.Members {
		if member.Package.Ref() != pkg.Ref() {
			continue
		}
		onTarget[member.Target] = true
		for _, need := range member.Needs {
			needed[need.Package.Ref().Path()] = true
		}
	}
	// An empty list says "needs nothing", where a missing one says "unknown".
	return slices.Sorted(maps.Keys(onTarget)), append([]string{}, slices.Sorted(maps.Keys(needed))...)
}

func describe(manifest *deploy.Manifest, targets []string, supplier *cdx.OrganizationalEntity) cdx.Component {
	properties := []cdx.Property{{Name: "fwpkg:name", Value: manifest.Name}, {Name: "fwpkg:variant", Value: manifest.Variant}}
	for _, target := range targets {
		properties = append(properties, cdx.Property{Name: "fwpkg:target", Value: target})
	}
	if manifest.SCM.Baseline != "" {
		properties = append(properties, cdx.Property{Name: "fwpkg:baseline", Value: manifest.SCM.Baseline})
	}
	var files []cdx.Component
	for _, file := range manifest.Files {
		files = append(files, cdx.Component{
			BOMRef: manifest.Path() + "/" + file.Name, Type: cdx.ComponentTypeFile, Name: file.Name, Hashes: hashes(file.SHA256),
			Version: manifest.Version, Supplier: supplier,
		})
	}
	var authors []cdx.OrganizationalContact
	for _, author := range manifest.Authors {
		authors = append(authors, cdx.OrganizationalContact{Name: author.Name, Email: emailOrNothing(author.Email)})
	}
	return cdx.Component{
		BOMRef:             manifest.Path(),
		Type:               cdx.ComponentTypeFirmware,
		Name:               manifest.ID,
		Version:            manifest.Version,
		Supplier:           supplier,
		Description:        manifest.Description,
		PackageURL:         "pkg:generic/" + manifest.ID + "@" + url.QueryEscape(manifest.Version) + "?variant=" + manifest.Variant,
		Authors:            unlessEmpty(authors),
		Hashes:             hashes(manifest.Digest),
		Licenses:           licenses(manifest.License),
		Pedigree:           pedigree(manifest.SCM),
		ExternalReferences: references(manifest.Metainfo),
		Properties:         &properties,
		Components:         unlessEmpty(files),
		Tags:               unlessEmpty(manifest.Keywords),
	}
}
