// Package naming has the rules for the names of packages and their targets.
package naming

import (
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// MainTarget is the chip that is meant unless another is named.
const MainTarget = "main"

// Ref names one package. It converts to and from deploy.Ref.
type Ref struct{ ID, Version, Variant string }

// String gives "blinky@1.4.0 (debug)".
func (r Ref) String() string { return r.ID + "@" + r.Version + " (" + r.Variant + ")" }

const (
	// LettersAndDigits are those of ASCII.
	LettersAndDigits = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	// LongestName is what common file systems allow for one part of a path.
	LongestName = 255
)

// ConsistsOf reports whether text is 1 to LongestName of the allowed characters.
func ConsistsOf(text, allowed string) bool {
	return text != "" && len(text) <= LongestName && strings.Trim(text, allowed) == ""
}

// CheckID refuses text that cannot be the id of a package.
func CheckID(id string) error {
	if ConsistsOf(id, LettersAndDigits+"_") {
		return nil
	}
	return problem.BadInput("bad-id", "%q is not a valid id", id).
		WithHint("use 1 to %d letters, digits and underscores, such as motor_control", LongestName)
}

// CheckVersion refuses text that is not a semantic version.
func CheckVersion(version string) error {
	if _, err := semver.StrictNewVersion(version); err == nil && ConsistsOf(version, LettersAndDigits+".+-") {
		return nil
	}
	return problem.BadInput("bad-version", "%q is not a semantic version", version).
		WithHint("write three numbers without leading zeros, such as 1.4.0 or 1.4.0-rc.1")
}

// CheckVariant refuses text that cannot name a variant.
func CheckVariant(variant string) error {
	valid := len(variant) <= LongestName && strings.Trim(variant, ".") != ""
	for word := range strings.SplitSeq(variant, "-") {
		valid = valid && ConsistsOf(word, LettersAndDigits+".")
	}
	if valid {
		return nil
	}
	return problem.BadInput("bad-variant", "%q is not a valid variant", variant).
		WithHint("join words of letters, digits and dots with dashes, such as release or debug-rev.2")
}

// CheckTarget refuses text that cannot name a chip of a product.
func CheckTarget(target string) error {
	if ConsistsOf(target, LettersAndDigits+"_-") {
		return nil
	}
	return problem.BadInput("bad-target", "%q is not a valid name for a target", target).
		WithHint("use letters, digits, underscores and dashes, such as left_motor")
}

// WithoutV drops the v that tags put before a version.
func WithoutV(version string) string {
	if len(version) > 1 && (version[0] == 'v' || version[0] == 'V') && '0' <= version[1] && version[1] <= '9' {
		return version[1:]
	}
	return version
}
