package repo

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
)

func TestFetchedProductWorksOffline(t *testing.T) {
	t.Parallel()
	key := must(GenerateKey())
	folder, product := release(t, key)
	check(folder.SetStatus(t.Context(), product.Packages()[1].Ref(), deploy.Deprecated))
	server := serve(t, folder.root, nil)
	online := newChain(t, server.URL)
	must(find(t, online, "product", ""))
	wantList(t, online.Warnings())
	server.down.Store(true)

	for _, offline := range []*Chain{later(online, server.URL), later(online)} {
		cached := must(find(t, offline, "product", "^1"))
		wantEqual(t, must(must(ReadTrust(key.PublicKey())).Check(cached.Root)), key.ID())
		wantText(t, strings.Join(cached.Warnings, "\n"), "boot", "deprecated")
		wantEqual(t, len(offline.Warnings()), 1)
	}
	_, err := later(online, server.URL).Entries(t.Context(), "boot")
	wantProblem(t, err, failed, server.URL) // stamping must not settle for what happens to be cached
	wantEqual(t, len(must(later(online).Entries(t.Context(), "boot"))), 0)
	_, err = find(t, later(online, server.URL), "product", "2.0.0")
	wantProblem(t, err, failed, server.URL) // the server may have what the cache lacks
	_, err = find(t, later(online, server.URL+"/other"), "product", "")
	wantProblem(t, err, failed, "/other") // nor does one repository's package pass for another's
}

func TestKeptPackageOutlastsItsShare(t *testing.T) {
	t.Parallel()
	share, _ := release(t, nil)
	chain := newChain(t, share.root)
	for _, pkg := range must(find(t, chain, "product", "")).Packages() {
		must(chain.Keep(t.Context(), pkg))
	}
	check(os.RemoveAll(share.root))
	wantEqual(t, len(must(find(t, later(chain, share.root), "product", "")).Packages()), 2)
	_, err := find(t, newChain(t, share.root), "product", "")
	wantProblem(t, err, badInput, "no repository at")
}

func TestCachedPackageGetsNewsButNoSecondDownload(t *testing.T) {
	t.Parallel()
	folder, product := release(t, nil)
	chain := newChain(t, serve(t, folder.root, nil).URL)
	must(find(t, chain, "product", ""))
	root := must(must(GenerateKey()).Sign(product.Root))
	publish(t, folder, root)
	check(folder.SetStatus(t.Context(), root.Ref(), deploy.Deprecated))
	server := serve(t, folder.root, nil)
	for _, chain := range []*Chain{later(chain, server.URL), later(chain)} {
		pkg, status, err := chain.Open(t.Context(), root.Ref(), must(root.Digest()))
		check(err)
		wantEqual(t, status, deploy.Deprecated)
		wantEqual(t, string(pkg.Signature()), string(root.Signature()))
	}
	wantList(t, server.seen(requestURI), "/"+indexName, "/product/1.0.0/release/"+deploy.SignatureName)
}

func TestDamagedCacheIsRefusedByNameUntilRepaired(t *testing.T) {
	t.Parallel()
	folder, product := release(t, nil)
	url := serve(t, folder.root, nil).URL
	chain := newChain(t, url)
	must(find(t, chain, "product", ""))
	for _, name := range packageFiles {
		damage(filepath.Join(chain.cache.path(must(product.Packages()[1].Digest())), name))
		for _, reader := range []*Chain{later(chain, url), later(chain)} {
			_, err := find(t, reader, "product", "")
			wantProblem(t, err, refused, name, "fwpkg fetch")
		}
		repairer := later(chain, url)
		repairer.repair = true
		must(find(t, repairer, "product", ""))
		wantText(t, repairer.Warnings()[0], name)
		must(find(t, later(chain), "product", ""))
	}
}

func TestLockedDigestDecidesBetweenRepositories(t *testing.T) {
	t.Parallel()
	genuine, product := release(t, nil)
	rebuilt := NewFolder(t.TempDir())
	impostor := publish(t, rebuilt, recipe{id: "boot", address: 1, value: 9}.build(t))
	for _, location := range []string{rebuilt.root, serve(t, rebuilt.root, nil).URL} {
		_, err := deploy.Load(t.Context(), product.Root, newChain(t, location))
		wantProblem(t, err, refused, "boot@1.0.0", impostor.Digest.Short())

		both := newChain(t, location, genuine.root)
		must(deploy.Load(t.Context(), product.Root, both))
		wantEqual(t, must(both.Entries(t.Context(), "boot"))[0].Digest, impostor.Digest)
		wantText(t, both.Warnings()[0], "differs between")
	}
}

func TestDeprecationAnywhereCounts(t *testing.T) {
	t.Parallel()
	output, shared := NewFolder(t.TempDir()), NewFolder(t.TempDir())
	publish(t, output, recipe{id: "app"}.build(t))
	newer := recipe{id: "app", version: "1.1.0"}.build(t)
	publish(t, output, newer)
	must(shared.publish(t.Context(), newer, PublishOptions{Status: deploy.Deprecated}))
	chain := must(NewChain(ChainOptions{OutputFolder: output.root, Locations: []string{shared.root}}))
	wantEqual(t, must(deploy.Find(t.Context(), chain, deploy.Dependency{ID: "app", Version: "^1"})).Version, "1.0.0")
	wantEqual(t, must(chain.Status(t.Context(), newer.Ref(), must(newer.Digest()))), deploy.Deprecated)
}

func TestOutputFolderNeedNotExist(t *testing.T) {
	t.Parallel()
	chain := must(NewChain(ChainOptions{OutputFolder: filepath.Join(t.TempDir(), "dist")}))
	wantEqual(t, len(must(chain.Entries(t.Context(), "app"))), 0)
}

func TestUnsignedTwinDoesNotHideTheSignature(t *testing.T) {
	t.Parallel()
	key := must(GenerateKey())
	output, _ := release(t, nil)
	shared, _ := release(t, key)
	product := must(find(t, newChain(t, output.root, shared.root), "product", ""))
	wantEqual(t, must(must(ReadTrust(key.PublicKey())).Check(product.Root)), key.ID())
}
