package repo

import (
	"cmp"
	"encoding/json"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

func TestMain(m *testing.M) {
	home := must(os.MkdirTemp("", "fwpkg-repo-test"))
	defer os.RemoveAll(home)
	for _, setting := range append(testenv.Isolated(home), tokenVariable+"=", authorityVariable+"=") {
		name, value, _ := strings.Cut(setting, "=")
		check(os.Setenv(name, value))
	}
	m.Run()
}

// must and check are for steps that only prepare a test.
func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// recipe describes a small package: a byte of firmware and an attachment.
type recipe struct {
	id, version, variant string
	address, value       int
	needs                map[string]string
}

func (r recipe) stamp(t testing.TB, catalog deploy.Catalog) *deploy.Product {
	t.Helper()
	type object = map[string]any
	source := object{
		"id": r.id, "name": r.id, "description": "The " + r.id, "keywords": []string{"test"},
		"version": cmp.Or(r.version, "1.0.0"), "variant": cmp.Or(r.variant, "release"),
		"attachments": object{"notes": "notes.txt"},
		"artifacts": []object{{
			"file": "firmware.hex", "empty": true,
			"regions":      object{"data": object{"start": r.address, "length": 1}},
			"traceability": object{"data": object{"format": "u8", "value": r.value, "region": "data"}},
		}},
	}
	dependencies := object{}
	for id, version := range r.needs {
		dependencies[id] = object{"version": version}
		source["dependencies"] = dependencies
	}
	folder := t.TempDir()
	write(filepath.Join(folder, "notes.txt"), []byte("notes on "+r.id))
	write(filepath.Join(folder, deploy.SourceName), must(json.Marshal(source)))
	return must(must(deploy.ReadSource(folder)).Stamp(t.Context(), deploy.StampOptions{Catalog: catalog}))
}

func (r recipe) build(t testing.TB) *deploy.Package {
	t.Helper()
	return r.stamp(t, nil).Root
}

// release publishes a product that needs a bootloader to a new folder, signed if there is a key.
func release(t testing.TB, key *SecretKey) (*Folder, *deploy.Product) {
	t.Helper()
	folder := NewFolder(t.TempDir())
	publish(t, folder, recipe{id: "boot", address: 1}.build(t))
	chain := newChain(t, folder.Location())
	root := recipe{id: "product", needs: map[string]string{"boot": "^1"}}.stamp(t, chain).Root
	if key != nil {
		root = must(key.Sign(root))
	}
	publish(t, folder, root)
	return folder, must(deploy.Load(t.Context(), root, chain))
}

func publish(t testing.TB, to Repository, pkg *deploy.Package) Receipt {
	t.Helper()
	receipt, err := to.publish(t.Context(), pkg, PublishOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return receipt
}

// newChain has a cache of its own.
func newChain(t testing.TB, locations ...string) *Chain {
	t.Helper()
	chain := must(NewChain(ChainOptions{Locations: locations}))
	chain.cache = cache{t.TempDir()}
	return chain
}

// later is the chain of a later run, which has only the cache in common.
func later(earlier *Chain, locations ...string) *Chain {
	chain := must(NewChain(ChainOptions{Locations: locations}))
	chain.cache = earlier.cache
	return chain
}

// find loads a product as the command line does for id@range.
func find(t testing.TB, chain *Chain, id, versions string) (*deploy.Product, error) {
	t.Helper()
	entry, err := chain.Find(t.Context(), deploy.Dependency{ID: id, Version: versions})
	if err != nil {
		return nil, err
	}
	root, _, err := chain.Open(t.Context(), entry.Ref, entry.Digest)
	if err != nil {
		return nil, err
	}
	return deploy.Load(t.Context(), root, chain)
}

// site serves a folder, records the requests, and can be taken down.
type site struct {
	*httptest.Server
	down atomic.Bool

	mutex    sync.Mutex
	requests []*http.Request
}

// serve lets intercept answer first; it returns whether it did.
func serve(t testing.TB, folder string, intercept func(http.ResponseWriter, *http.Request) bool) *site {
	t.Helper()
	s := &site{}
	files := http.FileServer(http.Dir(folder))
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.down.Load() {
			panic(http.ErrAbortHandler)
		}
		s.mutex.Lock()
		s.requests = append(s.requests, r)
		s.mutex.Unlock()
		if intercept == nil || !intercept(w, r) {
			files.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(s.Close)
	return s
}

// seen lists what detail says of each request so far, without repeats.
func (s *site) seen(detail func(*http.Request) string) []string {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	details := map[string]bool{}
	for _, request := range s.requests {
		details[detail(request)] = true
	}
	return slices.Sorted(maps.Keys(details))
}

func requestURI(r *http.Request) string    { return r.RequestURI }
func authorization(r *http.Request) string { return r.Header.Get("Authorization") }

func write(path string, content []byte) {
	check(os.MkdirAll(filepath.Dir(path), 0o755))
	check(os.WriteFile(path, content, 0o644))
}

func flipped(content []byte, offset int) []byte {
	content = slices.Clone(content)
	content[offset] ^= 1
	return content
}

// damage changes one byte of a file and returns what undoes that.
func damage(path string) (undo func()) {
	content := must(os.ReadFile(path))
	write(path, flipped(content, len(content)/2))
	return func() { write(path, content) }
}

// snapshot maps every file under a folder to its content.
func snapshot(folder string) map[string]string {
	files := map[string]string{}
	tree := os.DirFS(folder)
	check(fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[path] = string(must(fs.ReadFile(tree, path)))
		}
		return err
	}))
	return files
}

func names(entries []Entry) []string {
	var paths []string
	for _, entry := range entries {
		paths = append(paths, entry.Path())
	}
	return paths
}

// wantProblem requires an error with the exit status and with each of the words in its message or hint.
func wantProblem(t testing.TB, err error, status int, words ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want one about %q", words)
	}
	found := problem.From(err)
	if found.Status() != status {
		t.Errorf("exit status %d, want %d: %v", found.Status(), status, err)
	}
	wantText(t, found.Error()+"\n"+found.Hint(), words...)
}

func wantText(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is missing from: %s", word, text)
		}
	}
}

func wantList(t testing.TB, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func wantEqual[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

const (
	refused  = problem.StatusRefused
	badInput = problem.StatusBadInput
	failed   = problem.StatusFailed
)

// packageFiles are those of a recipe's package.
var packageFiles = []string{"firmware.hex", "notes.txt", deploy.MetainfoName}
