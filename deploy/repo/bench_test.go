package repo

import (
	"context"
	"errors"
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

// listing is a catalog that ends a stamp where resolving ends: at the first package opened.
type listing struct {
	*Chain
	ids int
}

var errResolved = errors.New("resolved")

func (l *listing) Entries(ctx context.Context, id string) ([]deploy.Entry, error) {
	l.ids++
	return l.Chain.Entries(ctx, id)
}

func (*listing) Open(context.Context, deploy.Ref, deploy.Digest) (*deploy.Package, deploy.Status, error) {
	return nil, "", errResolved
}

// BenchmarkResolve chooses 50 packages among 10,000 versions, with nothing
// remembered: it downloads and parses the index each time, or reads the folder.
func BenchmarkResolve(b *testing.B) {
	folder, source := largeRepository(b)
	for _, c := range [][2]string{{"index", serve(b, folder.root, nil).URL}, {"folder", folder.root}} {
		b.Run(c[0], func(b *testing.B) {
			for b.Loop() {
				catalog := &listing{Chain: must(NewChain(ChainOptions{Locations: []string{c[1]}}))}
				if _, err := source.Stamp(b.Context(), deploy.StampOptions{Catalog: catalog}); !errors.Is(err, errResolved) {
					b.Fatal(err)
				}
				wantEqual(b, catalog.ids, benchedIDs)
			}
		})
	}
}

// BenchmarkPublish adds a package to a folder of 10,000, index included.
func BenchmarkPublish(b *testing.B) {
	folder, _ := largeRepository(b)
	for patch := 0; b.Loop(); patch++ {
		publish(b, NewFolder(folder.root), recipe{id: "app", version: fmt.Sprint("1.0.", patch)}.build(b))
	}
}
