package repo

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/url"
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

func gzipped(content []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	must(w.Write(content))
	check(w.Close())
	return packed.Bytes()
}

// labelled sends the files whose names have the ending with a Content-Encoding, asked for or not.
func labelled(folder, ending, label string, encode func([]byte) []byte) func(http.ResponseWriter, *http.Request) bool {
	return func(w http.ResponseWriter, r *http.Request) bool {
		content, err := os.ReadFile(filepath.Join(folder, r.URL.Path))
		if err != nil || !strings.HasSuffix(r.URL.Path, ending) {
			return false
		}
		w.Header().Set("Content-Encoding", label)
		_, _ = w.Write(encode(content))
		return true
	}
}

func TestObjectsStoredWithAnEncoding(t *testing.T) {
	t.Parallel()
	key := must(GenerateKey())
	folder, _ := release(t, key)
	for _, label := range []string{"gzip", "X-Gzip", "gzip, aws-chunked"} {
		product := must(find(t, newChain(t, serve(t, folder.root, labelled(folder.root, "", label, gzipped)).URL), "product", ""))
		must(must(ReadTrust(key.PublicKey())).Check(product.Root))
	}
	for _, c := range []struct {
		label, word string
		encode      func([]byte) []byte
	}{
		{"br", "only gzip", gzipped},
		{"gzip", "cannot be unpacked", func([]byte) []byte { return nil }},
		{"gzip", "cannot be unpacked", func(b []byte) []byte { return gzipped(b)[:20] }},
		{"gzip", "SHA-256", func(b []byte) []byte { return gzipped(flipped(b, 3)) }},
		{"gzip", "is longer than", func([]byte) []byte { return gzipped(make([]byte, 1<<20)) }},
	} {
		chain := newChain(t, serve(t, folder.root, labelled(folder.root, ".hex", c.label, c.encode)).URL)
		_, err := find(t, chain, "product", "")
		wantProblem(t, err, refused, "firmware.hex", c.word)
		wantUntouched(t, chain.cache.root, map[string]string{lockName: ""})
	}
}

func TestAttachmentThatIsGzipItself(t *testing.T) {
	t.Parallel()
	source, folder := t.TempDir(), NewFolder(t.TempDir())
	write(filepath.Join(source, "map.gz"), gzipped([]byte("the linker's map")))
	write(filepath.Join(source, deploy.SourceName), []byte(`{"id":"app","name":"App","description":"An app","version":"1.0.0","variant":"release",
		"attachments":{"map":"map.gz"},"artifacts":[{"file":"a.hex","empty":true,"regions":{"r":{"start":0,"length":1,"fill":0}}}]}`))
	publish(t, folder, must(must(deploy.ReadSource(source)).Stamp(t.Context(), deploy.StampOptions{})).Root)
	for _, encode := range []func([]byte) []byte{bytes.Clone, gzipped} {
		must(find(t, newChain(t, serve(t, folder.root, labelled(folder.root, ".gz", "gzip", encode)).URL), "app", ""))
	}
}

func TestBundleAtAURL(t *testing.T) {
	t.Setenv(tokenVariable, "secret")
	_, product := release(t, nil)
	var bundled bytes.Buffer
	check(WriteBundle(t.Context(), &bundled, product))
	folder := t.TempDir()
	write(filepath.Join(folder, "a+b.fwpkg"), bundled.Bytes())
	write(filepath.Join(folder, "altered.fwpkg"), flipped(bundled.Bytes(), 400))
	server := serve(t, folder, labelled(folder, ".fwpkg", "gzip", gzipped))

	const signed = "/a%2Bb.fwpkg?sig=a%2Fb"
	fetched := must(newChain(t, serve(t, folder, nil).URL).DownloadBundle(t.Context(), must(url.Parse(server.URL+signed))))
	wantEqual(t, must(fetched.Root.Digest()), must(product.Root.Digest()))
	wantList(t, server.seen(requestURI), signed)
	wantList(t, server.seen(authorization), "") // the token may be the repository's

	for path, c := range map[string]struct {
		status int
		word   string
	}{"/altered.fwpkg": {refused, "damaged"}, "/none.fwpkg": {failed, "has no"}, "/": {badInput, "--repo"}} {
		_, err := newChain(t).DownloadBundle(t.Context(), must(url.Parse(server.URL+path+"?sig=hidden")))
		wantProblem(t, err, c.status, server.URL+path, c.word)
		wantEqual(t, strings.Contains(err.Error(), "hidden"), false)
	}
	wantList(t, server.seen(authorization), "", "Bearer secret")
}
