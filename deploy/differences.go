package deploy

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
)

// Differences says, a line each, how other differs from m.
func (m *Manifest) Differences(other *Manifest) (lines []string) {
	if m.Digest == other.Digest {
		return nil
	}
	for _, old := range m.Files {
		switch now, found := other.file(old.Name); {
		case !found:
			lines = append(lines, fmt.Sprintf("file %s is removed", old.Name))
		case now != old:
			lines = append(lines, fmt.Sprintf("file %s differs: SHA-256 %s becomes %s", old.Name, old.SHA256.Short(), now.SHA256.Short()))
		}
	}
	for _, now := range other.Files {
		if _, found := m.file(now.Name); !found {
			lines = append(lines, fmt.Sprintf("file %s is added", now.Name))
		}
	}
	lines = compareValues(lines, "", m.description(), other.description())
	if len(lines) == 0 {
		return []string{"the keys of " + MetainfoName + " are in another order"}
	}
	const mostLines = 12
	if len(lines) > mostLines {
		return append(lines[:mostLines], fmt.Sprintf("and %d more", len(lines)-mostLines))
	}
	return lines
}

// description is the tree of metainfo.json without the hashes of files.
func (m *Manifest) description() *jsondoc.Value {
	doc, err := jsondoc.Parse(MetainfoName, m.JSON)
	if err != nil {
		return nil // not a manifest that ReadManifest made
	}
	doc.Root.Delete("files", sealKey)
	return doc.Root
}

func compareValues(lines []string, path string, old, now *jsondoc.Value) []string {
	if old == nil || now == nil || old.Kind != now.Kind || old.Kind < jsondoc.Array {
		if before, after := shown(old), shown(now); before != after {
			lines = append(lines, fmt.Sprintf("%s: %s becomes %s", strings.TrimPrefix(path, "."), clipped(before), clipped(after)))
		}
		return lines
	}
	pairs := map[string][2]*jsondoc.Value{}
	var steps []string
	for side, parent := range []*jsondoc.Value{old, now} {
		for i, child := range parent.Children {
			step := "." + cmp.Or(child.Key, fmt.Sprint(i))
			pair, seen := pairs[step]
			if !seen {
				steps = append(steps, step)
			}
			pair[side] = child
			pairs[step] = pair
		}
	}
	for _, step := range steps {
		lines = compareValues(lines, path+step, pairs[step][0], pairs[step][1])
	}
	return lines
}

func shown(v *jsondoc.Value) string {
	if v == nil {
		return "nothing"
	}
	return string(v.JSON())
}

func clipped(text string) string {
	if start := fmt.Sprintf("%.80s", text); start != text {
		return start + "…"
	}
	return text
}
