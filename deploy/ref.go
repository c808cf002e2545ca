package deploy

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Ref names one package.
type Ref struct {
	ID      string `json:"id"`
	Version string `json:"version"`
	Variant string `json:"variant"`
}

// String gives "blinky@1.4.0 (debug)".
func (r Ref) String() string { return r.ID + "@" + r.Version + " (" + r.Variant + ")" }

// Path is the package's folder within a repository: "blinky/1.4.0/debug".
func (r Ref) Path() string { return r.ID + "/" + r.Version + "/" + r.Variant }

// Check refuses a name that breaks the rules. The Path of one that passes stays
// inside its repository.
func (r Ref) Check() error {
	return errors.Join(CheckID(r.ID), checkVersion(r.Version), checkVariant(r.Variant))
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

const (
	lettersAndDigits = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	// longestName is what common file systems allow for one part of a path.
	longestName = 255
)

func consistsOf(text, allowed string) bool {
	return text != "" && len(text) <= longestName && strings.Trim(text, allowed) == ""
}

// CheckID refuses text that cannot be the id of a package.
func CheckID(id string) error {
	if consistsOf(id, lettersAndDigits+"_") {
		return nil
	}
	return problem.BadInput("bad-id", "%q is not a valid id", id).
		WithHint("use 1 to %d letters, digits and underscores, such as motor_control", longestName)
}

func checkVersion(version string) error {
	if _, err := semver.StrictNewVersion(version); err == nil && consistsOf(version, lettersAndDigits+".+-") {
		return nil
	}
	return problem.BadInput("bad-version", "%q is not a semantic version", version).
		WithHint("write three numbers without leading zeros, such as 1.4.0 or 1.4.0-rc.1")
}

func checkVariant(variant string) error {
	valid := len(variant) <= longestName && strings.Trim(variant, ".") != ""
	for word := range strings.SplitSeq(variant, "-") {
		valid = valid && consistsOf(word, lettersAndDigits+".")
	}
	if valid {
		return nil
	}
	return problem.BadInput("bad-variant", "%q is not a valid variant", variant).
		WithHint("join words of letters, digits and dots with dashes, such as release or debug-rev.2")
}

func checkTarget(target string) error {
	if consistsOf(target, lettersAndDigits+"_-") {
		return nil
	}
	return problem.BadInput("bad-target", "%q is not a valid name for a target", target).
		WithHint("use letters, digits, underscores and dashes, such as left_motor")
}

// withoutV drops the v that tags put before a version.
func withoutV(version string) string {
	if len(version) > 1 && (version[0] == 'v' || version[0] == 'V') && '0' <= version[1] && version[1] <= '9' {
		return version[1:]
	}
	return version
}
