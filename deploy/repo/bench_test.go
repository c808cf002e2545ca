package repo

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
)

const (
	benchedIDs      = 50
	benchedVersions = 200
)

// largeRepository has 10,000 versions. Each id needs the next three.
func largeRepository(b *testing.B) (*Folder, *deploy.Source) {
	b.Helper()
	folder := NewFolder(b.TempDir())
	entries := map[int][]deploy.Entry{}
	for id := benchedIDs - 1; id >= 0; id-- {
		for minor := range benchedVersions {
			ref := deploy.Ref{ID: fmt.Sprint("p", id), Version: fmt.Sprintf("1.%d.0", minor), Variant: "release"}
			dependencies, lock := "", ""
			for next := id + 1; next < min(id+4, benchedIDs); next++ {
				dependencies += fmt.Sprintf(`,"p%d":{"version":"^1.%d","variant":"release"}`, next, minor/2)
			}
			for next := id + 1; next < benchedIDs && minor == benchedVersions-1; next++ { // only the newest get opened
				newest := entries[next][minor]
				lock += fmt.Sprintf(`,{"id":%q,"version":%q,"variant":"release","target":"main","digest":%q}`, newest.ID, newest.Version, newest.Digest)
			}
			content := fmt.Appendf(nil, `{"schema_version":1,"id":%q,"version":%q,"variant":"release","name":"Part",`+
				`"description":"One part of a large product","dependencies":{%s},"lock":[%s],"files":{}}`,
				ref.ID, ref.Version, dependencies[min(1, len(dependencies)):], lock[min(1, len(lock)):])
			write(filepath.Join(folder.Path(ref), deploy.MetainfoName), content)
			entries[id] = append(entries[id], must(deploy.ReadManifest(content)).Entry())
		}
	}
	write(filepath.Join(folder.root, indexName), must(encodeIndex(must(folder.List(b.Context())))))
	source := filepath.Join(b.TempDir(), deploy.SourceName)
	write(source, []byte(`{"id":"product","name":"Product","description":"All parts","version":"1.0.0","variant":"release",
		"dependencies":{"p0":{"version":"^1"}}}`))
	return folder, must(deploy.ReadSource(source))
}

// BenchmarkResolve stamps a deployment of 50 packages, from opening the
// repository to the finished lock. The cache is warm; the index is read each time.
func BenchmarkResolve(b *testing.B) {
	folder, source := largeRepository(b)
	for name, location := range map[string]string{"index": serve(b, folder.root, nil).URL, "folder": folder.root} {
		b.Run(name, func(b *testing.B) {
			warm := newChain(b, location)
			must(source.Stamp(b.Context(), deploy.StampOptions{Catalog: warm}))
			for b.Loop() {
				product := must(source.Stamp(b.Context(), deploy.StampOptions{Catalog: later(warm, location)}))
				wantEqual(b, len(product.Members), 1+benchedIDs)
			}
		})
	}
}
