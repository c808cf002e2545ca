// Package sbom describes a product as a CycloneDX software bill of materials.
package sbom

import (
	"bytes"
	"maps"
	"net/url"
	"slices"

	cdx "github.com/CycloneDX/cyclonedx-go"
	"github.com/google/uuid"

	"github.com/fwpkg/fwpkg/deploy"
)

// Encode gives CycloneDX 1.6 JSON. It has no timestamp and its serial number
// follows from the root's digest, so one product always gives the same bytes.
func Encode(product *deploy.Product) ([]byte, error) {
	var components []cdx.Component
	var dependencies []cdx.Dependency
	for _, pkg := range product.Packages() {
		manifest, err := pkg.Manifest()
		if err != nil {
			return nil, err
		}
		targets, needs := placesOf(product, pkg)
		components = append(components, describe(manifest, targets))
		dependencies = append(dependencies, cdx.Dependency{Ref: pkg.Ref().Path(), Dependencies: &needs})
	}
	digest, err := product.Root.Digest()
	if err != nil {
		return nil, err
	}
	bom := cdx.NewBOM()
	bom.SerialNumber = uuid.NewSHA1(uuid.NameSpaceURL, []byte("fwpkg:"+digest)).URN()
	bom.Metadata = &cdx.Metadata{
		Component: &components[0],
		Tools:     &cdx.ToolsChoice{Components: &[]cdx.Component{{Type: cdx.ComponentTypeApplication, Name: "fwpkg"}}},
	}
	bom.Components, bom.Dependencies = unlessEmpty(components[1:]), &dependencies
	var encoded bytes.Buffer
	err = cdx.NewBOMEncoder(&encoded, cdx.BOMFileFormatJSON).SetPretty(true).SetEscapeHTML(false).EncodeVersion(bom, cdx.SpecVersion1_6)
	return encoded.Bytes(), err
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

func describe(manifest *deploy.Manifest, targets []string) cdx.Component {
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
