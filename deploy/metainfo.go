package deploy

import (
	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// Names of the files that fwpkg looks for.
const (
	SourceName    = "fwpkg.json"
	MetainfoName  = "metainfo.json"
	SignatureName = MetainfoName + ".minisig"
	// DirtyName is there if [Package.Dirty]. Like the signature, it lies outside the digest.
	DirtyName = MetainfoName + ".dirty"
)

// MainTarget is the chip that an artifact is meant for unless it names another.
const MainTarget = naming.MainTarget

// MaxMetainfoSize is the most bytes that a source or a metainfo.json may have.
const MaxMetainfoSize = jsondoc.MaxSize

// Metainfo is what a package says about itself, with every variable expanded.
type Metainfo struct {
	Ref
	Name        string   `json:"name"`
	Description string   `json:"description"`
	Keywords    []string `json:"keywords,omitempty"`
	License     License  `json:"license,omitzero"`
	Authors     []Person `json:"authors,omitempty"`
	Maintainers []Person `json:"maintainers,omitempty"`
	SCM         SCM      `json:"scm,omitzero"`
	// Board is the default for the package's artifacts, and for those of its
	// dependencies on the same chip.
	Board        string       `json:"board,omitempty"`
	Attachments  []Attachment `json:"attachments,omitempty"`
	Dependencies []Dependency `json:"dependencies,omitempty"`
	// Lock is every package that the dependencies resolved to, however indirectly.
	Lock []Locked `json:"lock,omitempty"`
}

// License is a package's licence. The zero value means that none is stated.
type License struct {
	Name string `json:"name"`
	Link string `json:"link,omitempty"`
	// SPDX reports that Name is a normalised SPDX expression, not free text.
	SPDX bool `json:"spdx,omitempty"`
}

// Person is an author or a maintainer. Further keys stay in metainfo.json.
type Person struct {
	Name  string `json:"name"`
	Email string `json:"email,omitempty"`
}

// SCM says where the source code is, and which state of it was built.
type SCM struct {
	Repository string `json:"repository,omitempty"`
	Baseline   string `json:"baseline,omitempty"`
}

// Attachment is either a file of the package or a link, which is never fetched.
type Attachment struct {
	Name string `json:"name"`
	File string `json:"file,omitempty"`
	URL  string `json:"url,omitempty"`
}

// Dependency is a request for another package.
type Dependency struct {
	ID string `json:"id"`
	// Version is one exact version, or a range such as "^1.2".
	Version string `json:"version"`
	Variant string `json:"variant"`
	// Target is empty for the chip of the package that asks.
	Target string `json:"target,omitempty"`
}

// Locked is the package that a deployment uses for one id on one chip.
type Locked struct {
	Ref
	Target string `json:"target"`
	Digest Digest `json:"digest"`
}

// Artifact is one firmware image and what its bytes mean. Image is shared:
// clone it before changing it.
type Artifact struct {
	// File is the name within the package.
	File   string
	Format hex.Format
	Image  *hex.Image
	Layout trace.Layout
	Memory region.Memory
	Target string
	// Board is a board's name, or empty. With BoardFile, it is that file's name.
	Board string
	// BoardFile is the content of a board file that travels in the package.
	BoardFile []byte

	// boot is set if Image was made a boot image after Layout was stamped.
	boot *bootWrap
}
