package git

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/Masterminds/semver/v3"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

// CheckTagPrefix refuses what no tag can start with, and git would take for a pattern.
func CheckTagPrefix(prefix string) error {
	if strings.ContainsFunc(prefix, func(r rune) bool { return r <= ' ' || strings.ContainsRune(`*?[\~^:`, r) }) {
		return problem.BadInput("bad-tag-prefix", "no git tag can start with %.80q", prefix).
			WithHint(`give the plain text before the version, such as "fw-v" for the tag fw-v1.4.0`)
	}
	return nil
}

// Version is the version in the nearest tag that has the prefix and then a
// version, with or without a v. Later commits add "+COUNT.gHASH" to it.
func (c Checkout) Version(prefix string) (string, error) {
	commit, err := c.Commit()
	if err != nil {
		return "", err
	}
	tag, distance, err := c.nearestTag(prefix)
	if err != nil {
		return "", err
	}
	// git would take any of a commit's tags, such as the candidate that became the release.
	beside, err := c.run("tag", "--no-column", "--points-at", "refs/tags/"+tag+"^{commit}")
	if err != nil {
		return "", err
	}
	version := highestVersion(append(strings.Fields(beside), tag), prefix)
	if distance == "0" {
		return version, nil
	}
	separator := "+"
	if strings.Contains(version, "+") {
		separator = "."
	}
	// Not git's short hash, which grows with the repository.
	return version + separator + distance + ".g" + commit[:len("1234567")], nil
}

// versionIn gives the version that follows the prefix in a tag, or nil.
func versionIn(tag, prefix string) *semver.Version {
	rest, found := strings.CutPrefix(tag, prefix)
	if rest = naming.WithoutV(rest); !found || naming.CheckVersion(rest) != nil {
		return nil
	}
	version, _ := semver.StrictNewVersion(rest)
	return version
}

// nearestTag finds a tag that has a version, and how many commits follow it.
func (c Checkout) nearestTag(prefix string) (tag, distance string, err error) {
	const pattern = "[0-9]*.[0-9]*.[0-9]*"
	describe := []string{"describe", "--tags", "--long", "--match=" + prefix + pattern, "--match=" + prefix + "[vV]" + pattern}
	for {
		described, err := c.run(describe...)
		words := strings.Split(described, "-")
		if err != nil || len(words) < 3 || slices.Contains(describe, "--exclude="+strings.Join(words[:len(words)-2], "-")) {
			return "", "", c.noTag(prefix)
		}
		tag, distance = strings.Join(words[:len(words)-2], "-"), words[len(words)-2]
		if versionIn(tag, prefix) != nil {
			return tag, distance, nil
		}
		describe = append(describe, "--exclude="+tag) // it only looks like one, as 2024.01.05 does
	}
}

func highestVersion(tags []string, prefix string) string {
	var versions []*semver.Version
	for _, tag := range tags {
		if version := versionIn(tag, prefix); version != nil {
			versions = append(versions, version)
		}
	}
	return slices.MaxFunc(versions, (*semver.Version).Compare).Original()
}

// passedOver lists the tags that lead to this commit and give no version, newest first.
func (c Checkout) passedOver(prefix string) []string {
	listed, _ := c.run("tag", "--no-column", "--merged", "HEAD", "--sort=-version:refname", "--sort=-creatordate")
	return slices.DeleteFunc(strings.Fields(listed), func(tag string) bool { return versionIn(tag, prefix) != nil })
}

// beforeVersion is the shortest text that three numbers follow.
var beforeVersion = regexp.MustCompile(`^(.*?)\d+\.\d+\.\d+`)

// prefixAdvice says which prefix would find the first of the tags that has a version.
// It is empty if none has.
func prefixAdvice(tags []string) string {
	for _, tag := range tags {
		if match := beforeVersion.FindStringSubmatch(tag); match != nil && versionIn(tag, match[1]) != nil {
			return fmt.Sprintf(`to use tags like %s, write "scm": {"tag_prefix": %q}`, tag, match[1])
		}
	}
	return ""
}

func listBriefly(tags []string) string {
	const most = 5
	if len(tags) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(tags[:most], ", "), len(tags)-most)
	}
	return strings.Join(tags, ", ")
}

// ownTags keeps the tags that have the prefix, or else the one that it may be a
// mistake for, so that a hint does not point to another product. Failing both, it keeps all.
func ownTags(tags []string, prefix string) []string {
	prefixes := make([]string, 0, len(tags))
	for _, tag := range tags {
		if match := beforeVersion.FindStringSubmatch(tag); match != nil {
			prefixes = append(prefixes, match[1])
		}
	}
	for _, start := range []string{prefix, suggest.Nearest(prefix, prefixes)} {
		if own := slices.DeleteFunc(slices.Clone(tags), func(tag string) bool { return !strings.HasPrefix(tag, start) }); len(own) > 0 {
			return own
		}
	}
	return tags
}

func (c Checkout) noTag(prefix string) error {
	example := prefix + "1.4.0"
	if prefix == "" {
		example = "v" + example
	}
	err := problem.BadInput("no-tag", "no tag such as %s leads to this commit", example)
	const always = "fetch the tags of a shallow clone (git fetch --unshallow --tags), or pass --version"
	tags := ownTags(c.passedOver(prefix), prefix)
	switch advice := prefixAdvice(tags); {
	case len(tags) == 0:
		return err.WithHint("tag a commit, %s", always)
	case advice == "":
		return err.WithHint(`passed over: %s; a version has three numbers, and any text before it goes into "scm": {"tag_prefix": …}; add such a tag, %s`, listBriefly(tags), always)
	default:
		return err.WithHint("passed over: %s; %s; otherwise tag a commit, %s", listBriefly(tags), advice, always)
	}
}

// OtherProducts remarks on version tags with a prefix, which show that the
// plain ones may be another product's. It is empty if there are none.
func (c Checkout) OtherProducts() string {
	tags := slices.DeleteFunc(c.passedOver(""), func(tag string) bool { return prefixAdvice([]string{tag}) == "" })
	if len(tags) == 0 {
		return ""
	}
	return fmt.Sprintf(`passed over %s; %s, or "tag_prefix": "" if the plain tags are right`, listBriefly(tags), prefixAdvice(tags))
}
