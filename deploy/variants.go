package deploy

import (
	"cmp"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
)

const variantVariable = "${variant}"

// Variants lists, sorted, the variants that look ready to stamp: the one that
// the source states, and those that have been built where an input's path has
// ${variant}. It runs nothing, so it misses paths with variables from outside.
func (s *Source) Variants() (variants []string) {
	root := s.doc.Root
	var stated []string
	for _, key := range []string{"id", "name", "version"} {
		if v := root.Get(key); v != nil {
			stated = append(stated, "${"+key+"}", v.Text)
		}
	}
	if v := root.Get("variant"); v != nil {
		variants = append(variants, v.Text)
	}
	if artifacts := root.Get("artifacts"); artifacts != nil {
		for _, artifact := range artifacts.Children {
			if input := cmp.Or(artifact.Get("source"), artifact.Get("file")); input != nil {
				variants = append(variants, s.variantsBuilt(strings.NewReplacer(stated...).Replace(input.Text))...)
			}
		}
	}
	variants = slices.DeleteFunc(variants, func(variant string) bool { return naming.CheckVariant(variant) != nil })
	slices.Sort(variants)
	return slices.Compact(variants)
}

// variantsBuilt finds the words that make path name a file, in the place of ${variant}.
func (s *Source) variantsBuilt(path string) (variants []string) {
	path, err := s.locate(path, false)
	before, after, found := strings.Cut(path, variantVariable)
	if err != nil || !found {
		return nil
	}
	prefix := baseName(before)
	suffix, _, _ := strings.Cut(after, string(os.PathSeparator))
	suffix = strings.ReplaceAll(regexp.QuoteMeta(suffix), regexp.QuoteMeta(variantVariable), ".+")
	pattern, err := regexp.Compile("^" + regexp.QuoteMeta(prefix) + "(.+)" + suffix + "$")
	if err != nil {
		return nil // the folder's name is not UTF-8
	}
	entries, _ := os.ReadDir(cmp.Or(strings.TrimSuffix(before, prefix), "."))
	for _, entry := range entries {
		if match := pattern.FindStringSubmatch(entry.Name()); match != nil {
			if _, err := os.Stat(strings.ReplaceAll(path, variantVariable, match[1])); err == nil {
				variants = append(variants, match[1])
			}
		}
	}
	return variants
}
