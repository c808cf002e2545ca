package repo

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/internal/limited"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// webFolder is a Folder as a static web server shows it. It reads the index once.
type webFolder struct {
	webServer

	mutex sync.Mutex
	all   []Entry
	byID  map[string][]Entry
}

func newWebFolder(address *url.URL) (Repository, error) {
	address.Path = strings.TrimRight(strings.TrimSuffix(address.Path, "/"+indexName), "/")
	server, err := newWebServer(address)
	if err != nil {
		return nil, err
	}
	return &webFolder{webServer: server}, nil
}

func (w *webFolder) List(ctx context.Context) ([]Entry, error) {
	if err := w.loadIndex(ctx); err != nil {
		return nil, err
	}
	return slices.Clone(w.all), nil
}

func (w *webFolder) Entries(ctx context.Context, id string) ([]Entry, error) {
	if err := w.loadIndex(ctx); err != nil {
		return nil, err
	}
	return slices.Clone(w.byID[id]), nil
}

func (w *webFolder) Lookup(ctx context.Context, ref deploy.Ref) (Entry, error) {
	if err := w.loadIndex(ctx); err != nil {
		return Entry{}, err
	}
	for _, entry := range w.byID[ref.ID] {
		if entry.Ref == ref {
			return entry, nil
		}
	}
	return Entry{}, notIn(w.Location(), ref.String())
}

func (w *webFolder) loadIndex(ctx context.Context) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.byID != nil {
		return nil
	}
	body, err := w.get(ctx, indexName)
	if errors.Is(err, fs.ErrNotExist) {
		return problem.Failed(codeNoRepository, "there is no repository at %s: the server has no %s there", w.Location(), indexName).
			WithHint("give the URL of the folder that fwpkg published to; a private one may need %s", w.ownTokenVariable())
	}
	if err != nil {
		return err
	}
	defer body.Close()
	name := w.Location() + "/" + indexName
	content, err := limited.ReadAll(body, maxIndexSize, name)
	if err != nil {
		return err
	}
	if w.all, err = decodeIndex(name, content); err != nil {
		return err
	}
	w.byID = map[string][]Entry{}
	sortEntries(w.all)
	for start, end := 0, 1; start < len(w.all); end++ {
		if end == len(w.all) || w.all[end].ID != w.all[start].ID {
			w.byID[w.all[start].ID], start = w.all[start:end], end
		}
	}
	return nil
}

func (w *webFolder) openFile(ctx context.Context, ref deploy.Ref, name string) (io.ReadCloser, error) {
	if err := ref.Check(); err != nil {
		return nil, err
	}
	if !fs.ValidPath(name) {
		return nil, unsafeName(name)
	}
	body, err := w.get(ctx, ref.Path()+"/"+name)
	if err != nil || name != deploy.SignatureName {
		return body, err
	}
	// Many hosts answer for a missing file with their front page. No digest covers
	// a signature, so only its look can tell.
	defer body.Close()
	content, err := io.ReadAll(io.LimitReader(body, maxMinisignFile+1))
	if err == nil && !resemblesSignature(content) {
		err = notIn(w.Location(), "a signature of "+ref.String())
	}
	return io.NopCloser(bytes.NewReader(content)), err
}

func (w *webFolder) get(ctx context.Context, path string) (io.ReadCloser, error) {
	address := *w.address
	address.Path += "/" + path
	address.RawPath = strings.ReplaceAll(address.EscapedPath(), "+", "%2B") // S3 reads a bare + as a space
	isSignature := strings.HasSuffix(path, "/"+deploy.SignatureName)
	return w.download(ctx, webFile{
		address: &address, name: w.Location() + "/" + path, changes: path == indexName || isSignature, optional: isSignature,
		ifMissing: "upload the repository's whole folder, the index last",
	})
}

func (w *webFolder) publish(context.Context, *deploy.Package, PublishOptions) (Receipt, error) {
	return Receipt{}, w.readOnly()
}

func (w *webFolder) SetStatus(context.Context, deploy.Ref, deploy.Status) error { return w.readOnly() }

func (w *webFolder) readOnly() error {
	return problem.BadInput("read-only-repository", "%s is a web server, which can only be read", w.Location()).
		WithHint("name the folder that it serves, or an oci:// registry")
}
