package deploy

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
)

// Ref names one package.
type Ref struct {
	ID      string `json:"id"`
	Version string `json:"version"`
	Variant string `json:"variant"`
}

// String gives "blinky@1.4.0 (debug)".
func (r Ref) String() string { return naming.Ref(r).String() }

// Path is the package's folder within a repository: "blinky/1.4.0/debug".
func (r Ref) Path() string { return r.ID + "/" + r.Version + "/" + r.Variant }

// Check refuses a name that breaks the rules. The Path of one that passes stays
// inside its repository.
func (r Ref) Check() error {
	return errors.Join(CheckID(r.ID), naming.CheckVersion(r.Version), naming.CheckVariant(r.Variant))
}

// Digest is a SHA-256 in lower-case hexadecimal. A package's is that of its metainfo.json.
type Digest string

// Valid reports whether d has the form of a digest.
func (d Digest) Valid() bool {
	return len(d) == 2*sha256.Size && strings.Trim(string(d), "0123456789abcdef") == ""
}

// Short gives enough of d to tell packages apart in a message.
func (d Digest) Short() string { return string(d[:min(len(d), 12)]) }

func digestFrom(sum []byte) Digest { return Digest(hex.EncodeToString(sum)) }

func digestOf(content []byte) Digest {
	sum := sha256.Sum256(content)
	return digestFrom(sum[:])
}

// CheckID refuses text that cannot be the id of a package.
func CheckID(id string) error { return naming.CheckID(id) }
