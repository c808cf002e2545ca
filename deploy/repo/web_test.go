package repo

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/deploy"
)

func TestResolvingDownloadsOnlyTheIndex(t *testing.T) {
	t.Parallel()
	folder, _ := release(t, nil)
	server := serve(t, folder.root, nil)
	chain := newChain(t, server.URL)
	must(deploy.Find(t.Context(), chain, deploy.Dependency{ID: "product"}))
	wantEqual(t, len(must(chain.Repositories()[0].List(t.Context()))), 2)
	wantList(t, server.seen(requestURI), "/"+indexName)
	wantEqual(t, len(server.requests), 1)
}

func TestPlusIsEscapedAndTheQueryKept(t *testing.T) {
	t.Parallel()
	folder := NewFolder(t.TempDir())
	publish(t, folder, recipe{id: "app", version: "1.0.0+7"}.build(t))
	server := serve(t, folder.root, nil)
	must(find(t, newChain(t, server.URL+"?sig=a"), "app", ""))
	wantEqual(t, server.seen(requestURI)[0], "/app/1.0.0%2B7/release/firmware.hex?sig=a")
}

func TestTokenStaysWithItsHost(t *testing.T) {
	t.Setenv(tokenVariable, "secret\n")
	folder, _ := release(t, nil)
	mirror := serve(t, folder.root, nil)
	origin := serve(t, folder.root, func(w http.ResponseWriter, r *http.Request) bool {
		switch {
		case authorization(r) != "Bearer secret":
			w.WriteHeader(http.StatusUnauthorized)
		case strings.HasPrefix(r.URL.Path, "/old/"):
			http.Redirect(w, r, strings.TrimPrefix(r.URL.Path, "/old"), http.StatusFound)
		case strings.HasSuffix(r.URL.Path, ".hex"):
			http.Redirect(w, r, mirror.URL+r.URL.Path, http.StatusFound)
		default:
			return false
		}
		return true
	})
	must(find(t, newChain(t, origin.URL+"/old"), "product", ""))
	wantList(t, origin.seen(authorization), "Bearer secret")

	own := must(Open(origin.URL)).(*webFolder).ownTokenVariable()
	ambiguous := newChain(t, mirror.URL, origin.URL)
	wantText(t, ambiguous.Warnings()[0], own)
	_, err := find(t, ambiguous, "product", "")
	wantProblem(t, err, failed, "401", own)

	t.Setenv(tokenVariable, "")
	t.Setenv(own, "secret")
	must(find(t, newChain(t, mirror.URL, origin.URL), "product", ""))
	wantList(t, mirror.seen(authorization), "")
}

func TestRedirectFromHTTPSToHTTPIsRefused(t *testing.T) {
	t.Parallel()
	plain := serve(t, t.TempDir(), nil)
	secure := httptest.NewTLSServer(http.RedirectHandler(plain.URL, http.StatusFound))
	defer secure.Close()
	web := must(Open(secure.URL)).(*webFolder)
	web.client.Transport = secure.Client().Transport
	_, err := web.List(t.Context())
	wantProblem(t, err, failed, "unencrypted")
	wantList(t, plain.seen(requestURI))
}

func TestBrokenDownloadLeavesNothing(t *testing.T) {
	t.Parallel()
	folder, product := release(t, nil)
	firmware := must(os.ReadFile(filepath.Join(folder.Path(product.Root.Ref()), "firmware.hex")))
	begin := func(w http.ResponseWriter) {
		w.Header().Set("Content-Length", fmt.Sprint(len(firmware)))
		must(w.Write(firmware[:10]))
		check(http.NewResponseController(w).Flush())
	}
	for name, c := range map[string]struct {
		answer http.HandlerFunc
		status int
		word   string
	}{
		"cut off":       {func(w http.ResponseWriter, _ *http.Request) { begin(w) }, failed, "cut off after 10 bytes"},
		"stalls midway": {func(w http.ResponseWriter, r *http.Request) { begin(w); <-r.Context().Done() }, failed, "stalled"},
		"never answers": {func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, failed, "stalled"},
		"short":         {func(w http.ResponseWriter, _ *http.Request) { must(w.Write(firmware[:10])) }, refused, ""},
		"missing":       {http.NotFound, failed, "has no"},
		"server error":  {busy(http.StatusBadGateway, "3600"), failed, "502"},
		"endless": {func(w http.ResponseWriter, _ *http.Request) {
			for err := error(nil); err == nil; {
				_, err = w.Write(firmware)
			}
		}, refused, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var mended atomic.Bool
			server := serve(t, folder.root, func(w http.ResponseWriter, r *http.Request) bool {
				broken := !mended.Load() && strings.HasSuffix(r.URL.Path, "firmware.hex")
				if broken {
					c.answer(w, r)
				}
				return broken
			})
			chain := newChain(t, server.URL)
			if c.word == "stalled" {
				chain.repositories[0].(*webFolder).client.Transport = impatientWithFirmware{}
			}
			_, err := find(t, chain, "product", "")
			wantProblem(t, err, c.status, "firmware.hex", c.word)
			wantUntouched(t, chain.cache.root, map[string]string{lockName: ""})
			mended.Store(true)
			must(find(t, later(chain, server.URL), "product", ""))
		})
	}
}

// impatientWithFirmware lets no other request stall on a busy machine.
type impatientWithFirmware struct{}

func (impatientWithFirmware) RoundTrip(r *http.Request) (*http.Response, error) {
	if strings.HasSuffix(r.URL.Path, ".hex") {
		return stallGuard{http.DefaultTransport, 100 * time.Millisecond}.RoundTrip(r)
	}
	return http.DefaultTransport.RoundTrip(r)
}

func TestAlteredDownloadIsRefusedByName(t *testing.T) {
	t.Parallel()
	folder, product := release(t, nil)
	server := serve(t, folder.root, nil)
	for _, pkg := range product.Packages() {
		for _, name := range packageFiles {
			undo := damage(filepath.Join(folder.Path(pkg.Ref()), name))
			for _, location := range []string{server.URL, folder.root} {
				chain := newChain(t, location)
				_, err := find(t, chain, "product", "")
				wantProblem(t, err, refused, pkg.Ref().ID, name)
				wantEqual(t, chain.cache.has(must(pkg.Digest())), false)
			}
			undo()
		}
	}
}

func TestServerThatIsNoRepository(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	url := serve(t, folder, nil).URL
	_, err := must(Open(url)).List(t.Context())
	wantProblem(t, err, failed, "no repository")
	const row = `{"id":"a","version":"1.0.0","variant":"b","status":"stable","digest":"` +
		`0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"}`
	index := func(rows string) string { return `{"index_version":1,"later":0,"packages":[` + rows + `]}` }
	for content, word := range map[string]string{
		"\n<html>Sign in</html>":            "web page",
		`{"index_version":2,"packages":{}}`: "newer fwpkg",
		`{}`:                                "index_version",
		index(row)[:50]:                     "damaged",
		index(row + "," + row):              "twice",
		index(strings.Replace(row, `"b"`, `".."`, 1)):  "variant",
		index(strings.Replace(row, "0123", "../.", 1)): "digest",
		index(strings.Replace(row, "stable", "", 1)):   "status",
	} {
		write(filepath.Join(folder, indexName), []byte(content))
		_, err := must(Open(url)).List(t.Context())
		wantProblem(t, err, badInput, indexName, word)
	}
	write(filepath.Join(folder, indexName), []byte(index(row)))
	wantList(t, names(must(must(Open(url)).List(t.Context()))), "a/1.0.0/b")
	_, err = Publish(t.Context(), must(Open(url)), recipe{id: "a"}.stamp(t, nil), PublishOptions{})
	wantProblem(t, err, badInput, "can only be read")
}

func FuzzIndex(f *testing.F) {
	folder, _ := release(f, nil)
	f.Add(must(os.ReadFile(filepath.Join(folder.root, indexName))))
	f.Fuzz(func(t *testing.T, content []byte) {
		entries, err := decodeIndex("index", content)
		if err != nil {
			return
		}
		sortEntries(entries)
		for _, entry := range entries {
			wantEqual(t, filepath.IsLocal(entry.Path()), true)
		}
		wantList(t, names(must(decodeIndex("again", must(encodeIndex(entries))))), names(entries)...)
	})
}
