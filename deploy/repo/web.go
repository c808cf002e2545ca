package repo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/internal/limited"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const tokenVariable = "FWPKG_TOKEN"

// webFolder is a Folder as a static web server shows it. It reads the index once.
type webFolder struct {
	address *url.URL
	client  *http.Client
	token   string
	// sharesToken reports that token is the general one, not this host's own.
	sharesToken bool

	mutex sync.Mutex
	all   []Entry
	byID  map[string][]Entry
}

func newWebFolder(address *url.URL) *webFolder {
	address.Path = strings.TrimRight(strings.TrimSuffix(address.Path, "/"+indexName), "/")
	w := &webFolder{address: address, client: newHTTPClient(defaultPatience)}
	// Secret stores often leave a line break behind a value.
	if w.token = strings.TrimSpace(os.Getenv(w.ownTokenVariable())); w.token == "" {
		w.token = strings.TrimSpace(os.Getenv(tokenVariable))
		w.sharesToken = w.token != ""
	}
	return w
}

// ownTokenVariable gives FWPKG_TOKEN_FW__1_EXAMPLE_COM for fw-1.example.com. A
// dash is spelt apart from a dot, or fw.1-example.com would get the token too.
func (w *webFolder) ownTokenVariable() string {
	spelling := strings.NewReplacer(".", "_", "-", "__", ":", "_", "[", "", "]", "")
	return tokenVariable + "_" + strings.ToUpper(spelling.Replace(w.address.Host))
}

func (w *webFolder) Location() string {
	return (&url.URL{Scheme: w.address.Scheme, Host: w.address.Host, Path: w.address.Path}).String()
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
	name := w.Location() + "/" + path
	address := *w.address
	address.Path += "/" + path
	address.RawPath = strings.ReplaceAll(address.EscapedPath(), "+", "%2B") // S3 reads a bare + as a space
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), http.NoBody)
	if err != nil {
		return nil, unreachable(name, err)
	}
	request.Header.Set("User-Agent", "fwpkg")
	if w.token != "" {
		request.Header.Set("Authorization", "Bearer "+w.token)
	}
	isSignature := strings.HasSuffix(path, "/"+deploy.SignatureName)
	if path == indexName || isSignature {
		request.Header.Set("Cache-Control", "no-cache") // the two files that change
	} else {
		request.Header.Set("Accept-Encoding", "identity") // or a stored .gz might arrive unpacked
	}
	response, err := w.client.Do(request)
	if err != nil {
		return nil, unreachable("cannot get "+name, err)
	}
	if response.StatusCode == http.StatusOK {
		return &namedDownload{ReadCloser: response.Body, name: name}, nil
	}
	_ = response.Body.Close()
	switch code := response.StatusCode; {
	case code == http.StatusNotFound, code == http.StatusGone,
		code == http.StatusForbidden && isSignature: // how an unlistable bucket says "absent"
		return nil, problem.Failed("file-not-found", "%w", absence("the server has no "+name)).
			WithHint("upload the repository's whole folder, the index last")
	case code == http.StatusUnauthorized, code == http.StatusForbidden:
		return nil, w.denied(name, code)
	default:
		return nil, unreachable("cannot get "+name, fmt.Errorf("the server answered %d %s", code, http.StatusText(code)))
	}
}

func (w *webFolder) denied(name string, code int) error {
	refusal := problem.Failed(codeDenied, "the server refused %s: %d %s", name, code, http.StatusText(code))
	if w.token != "" {
		return refusal.WithHint("check that the token has not expired and may read this repository")
	}
	return refusal.WithHint("put a bearer token in %s, or in %s if this is the only server", w.ownTokenVariable(), tokenVariable)
}

func (w *webFolder) publish(context.Context, *deploy.Package, PublishOptions) (Receipt, error) {
	return Receipt{}, w.readOnly()
}

func (w *webFolder) SetStatus(context.Context, deploy.Ref, deploy.Status) error { return w.readOnly() }

func (w *webFolder) readOnly() error {
	return problem.BadInput("read-only-repository", "%s is a web server, which can only be read", w.Location()).
		WithHint("name the folder that it serves, or an oci:// registry")
}
