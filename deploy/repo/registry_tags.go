package repo

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
)

// A tag has at most 128 letters, digits, dots, dashes and underscores.
const (
	longestTaggedID      = 56
	longestTaggedRelease = 128 - longestTaggedID - len("-")
)

// packageTag gives blinky-1.4.0_build.7__debug for blinky 1.4.0+build.7 (debug).
// An id has no dash, and a version or variant no underscore, so different names
// get different tags. Case is dropped on purpose: names that differ only in it
// are one name, and must meet.
func packageTag(ref deploy.Ref) string {
	release := strings.ReplaceAll(ref.Version, "+", "_") + "__" + ref.Variant
	return tagPrefix(ref.ID) + fit(strings.ToLower(release), longestTaggedRelease)
}

// tagPrefix starts the tags of all packages of one id.
func tagPrefix(id string) string { return fit(strings.ToLower(id), longestTaggedID) + "-" }

// fit ends text that is too long with a hash of it, behind a mark that no name has.
func fit(text string, length int) string {
	if len(text) <= length {
		return text
	}
	ending := ".H" + fingerprint(text)
	return text[:length-len(ending)] + ending
}

// fingerprint is 128 bits of a SHA-256, too many to collide.
func fingerprint(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:16])
}

// isPackageTag tells packages from the tags below, which have no dash.
func isPackageTag(tag string) bool { return strings.Contains(tag, "-") }

func statusTag(digest deploy.Digest) string    { return "status." + string(digest) }
func signatureTag(digest deploy.Digest) string { return "signature." + string(digest) }

// revisedTag exists in a repository where some note has a revision.
const revisedTag = "fwpkg.revised"

// revisionTag names a later text of the note under a tag. Revisions count from 1.
func revisionTag(tag string, revision int) string { return tag + "." + strconv.Itoa(revision) }

// lastRevision is the highest that a note has among the sorted tags, or 0.
func lastRevision(tag string, tags []string) (last int) {
	first, _ := slices.BinarySearch(tags, tag+".")
	for _, other := range tags[first:] {
		number, isRevision := strings.CutPrefix(other, tag+".")
		if !isRevision {
			break
		}
		if revision, err := strconv.Atoi(number); err == nil && other == revisionTag(tag, revision) {
			last = max(last, revision)
		}
	}
	return last
}

func claimTag(manifest *deploy.Manifest) string {
	return claimPrefix(manifest.Ref) + string(manifest.Digest)
}

// claimPrefix starts the tags by which publishers claim a name; the digest follows.
func claimPrefix(ref deploy.Ref) string { return "claim." + fingerprint(packageTag(ref)) + "." }
