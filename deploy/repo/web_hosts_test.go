package repo

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

const frontPage = "\ufeff\n<!doctype html>\n<pre>\ntrusted comment: is a line of a signature\n</pre>"

// orPage answers for a missing file as hosts of single-page applications do.
func orPage(folder, page string) func(http.ResponseWriter, *http.Request) bool {
	return func(w http.ResponseWriter, r *http.Request) bool {
		_, err := os.Stat(filepath.Join(folder, r.URL.Path))
		if err != nil {
			_, _ = io.WriteString(w, page)
		}
		return err != nil
	}
}

func TestFrontPageIsNoSignature(t *testing.T) {
	t.Parallel()
	key := must(GenerateKey())
	folder, product := release(t, key)
	trust := must(ReadTrust(key.PublicKey()))
	for _, page := range []string{frontPage, frontPage + strings.Repeat("x", maxMinisignFile), "Welcome", `{"error":"not found"}`, ""} {
		chain := newChain(t, serve(t, folder.root, orPage(folder.root, page)).URL)
		fetched := must(find(t, chain, "product", ""))
		must(trust.Check(fetched.Root))
		boot := fetched.Packages()[1]
		wantEqual(t, boot.Signature() == nil, true)
		_, cached := snapshot(chain.cache.path(must(boot.Digest())))[deploy.SignatureName]
		wantEqual(t, cached, false)
	}
	write(filepath.Join(folder.Path(product.Root.Ref()), deploy.SignatureName), product.Root.Signature()[:200])
	_, err := trust.Check(must(find(t, newChain(t, serve(t, folder.root, nil).URL), "product", "")).Root)
	wantProblem(t, err, refused, "is damaged")
}

func TestStoredPageCountsAsNoSignature(t *testing.T) {
	t.Parallel()
	host, _ := testenv.Registry(t, "")
	pkg := recipe{id: "app"}.build(t)
	signed := must(must(GenerateKey()).Sign(pkg))
	for _, p := range []place{at(t.TempDir()), at("oci://" + host + "/firmware")} {
		publish(t, p.writer(), pkg.WithSignature([]byte(frontPage)))
		wantEqual(t, must(find(t, newChain(t, p.readAt), "app", "")).Root.Signature() == nil, true)
		wantEqual(t, publish(t, p.writer(), signed).Outcome, Signed)
		wantEqual(t, string(must(find(t, newChain(t, p.readAt), "app", "")).Root.Signature()), string(signed.Signature()))
	}
}
