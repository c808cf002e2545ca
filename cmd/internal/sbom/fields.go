package sbom

import (
	"net/mail"
	"net/url"
	"strings"

	cdx "github.com/CycloneDX/cyclonedx-go"

	"github.com/fwpkg/fwpkg/deploy"
)

func hashes(digest deploy.Digest) *[]cdx.Hash {
	return &[]cdx.Hash{{Algorithm: cdx.HashAlgoSHA256, Value: string(digest)}}
}

// licenses gives even a lone SPDX identifier as an expression: the schema's own
// list of identifiers is closed, and lags behind that of SPDX.
func licenses(license deploy.License) *cdx.Licenses {
	switch {
	case license.Name == "":
		return nil
	case license.SPDX:
		return &cdx.Licenses{{Expression: license.Name}}
	}
	return &cdx.Licenses{{License: &cdx.License{Name: license.Name, URL: link(license.Link)}}}
}

func pedigree(scm deploy.SCM) *cdx.Pedigree {
	if scm.Baseline == "" {
		return nil
	}
	return &cdx.Pedigree{Commits: &[]cdx.Commit{{UID: scm.Baseline}}}
}

func references(metainfo deploy.Metainfo) *[]cdx.ExternalReference {
	var list []cdx.ExternalReference
	add := func(kind cdx.ExternalReferenceType, address, comment string) {
		if address = link(address); address != "" {
			list = append(list, cdx.ExternalReference{Type: kind, URL: address, Comment: comment})
		}
	}
	add(cdx.ERTypeVCS, metainfo.SCM.Repository, "")
	add(cdx.ERTypeLicense, metainfo.License.Link, "")
	for _, attachment := range metainfo.Attachments {
		add(cdx.ERTypeOther, attachment.URL, attachment.Name)
	}
	return unlessEmpty(list)
}

// link gives an address as the schema wants it, or nothing for text that is none.
func link(address string) string {
	parsed, err := url.Parse(strings.ReplaceAll(address, " ", "%20"))
	if err != nil {
		return ""
	}
	return parsed.String()
}

// emailOrNothing drops text that would make the whole document invalid.
func emailOrNothing(text string) string {
	address, err := mail.ParseAddress(text)
	if err != nil {
		return ""
	}
	return address.Address
}

// unlessEmpty gives the pointer that the library wants for a list that may be absent.
func unlessEmpty[T any](list []T) *[]T {
	if len(list) == 0 {
		return nil
	}
	return &list
}
