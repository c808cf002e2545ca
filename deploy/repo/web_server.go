package repo

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

const tokenVariable = "FWPKG_TOKEN"

// webServer is an address on a static web server, with the token for its host.
type webServer struct {
	address *url.URL
	client  *http.Client
	token   string
	// sharesToken reports that token is the general one, not this host's own.
	sharesToken bool
}

func newWebServer(address *url.URL) (w webServer, err error) {
	w.address = address
	// Secret stores often leave a line break behind a value.
	if w.token = strings.TrimSpace(os.Getenv(w.ownTokenVariable())); w.token == "" {
		w.token = strings.TrimSpace(os.Getenv(tokenVariable))
		w.sharesToken = w.token != ""
	}
	w.client, err = newHTTPClient()
	return w, err
}

// ownTokenVariable gives FWPKG_TOKEN_FW__1_EXAMPLE_COM for fw-1.example.com. A
// dash is spelt apart from a dot, or fw.1-example.com would get the token too.
func (w *webServer) ownTokenVariable() string {
	spelling := strings.NewReplacer(".", "_", "-", "__", ":", "_", "[", "", "]", "")
	return tokenVariable + "_" + strings.ToUpper(spelling.Replace(w.address.Host))
}

func (w *webServer) Location() string {
	return (&url.URL{Scheme: w.address.Scheme, Host: w.address.Host, Path: w.address.Path}).String()
}

// webFile is a file to download.
type webFile struct {
	address *url.URL
	// name is for messages, and has no secret.
	name string
	// changes says that a proxy's copy may be out of date.
	changes bool
	// optional takes 403 for "absent", which is how a bucket that cannot be listed says so.
	optional bool
	// ifMissing is the advice for when the server does not have it.
	ifMissing string
}

func (w *webServer) download(ctx context.Context, file webFile) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, file.address.String(), nil)
	if err != nil {
		return nil, unreachable(file.name, err)
	}
	request.Header.Set("User-Agent", "fwpkg")
	if w.token != "" {
		request.Header.Set("Authorization", "Bearer "+w.token)
	}
	if file.changes {
		request.Header.Set("Cache-Control", "no-cache")
	} else {
		request.Header.Set("Accept-Encoding", "identity") // or a stored .gz might arrive unpacked
	}
	response, err := w.client.Do(request)
	if err != nil {
		return nil, unreachable("cannot get "+file.name, err)
	}
	if response.StatusCode == http.StatusOK {
		return decoding(&namedDownload{ReadCloser: response.Body, name: file.name}, response.Header), nil
	}
	_ = response.Body.Close()
	switch code := response.StatusCode; {
	case code == http.StatusNotFound, code == http.StatusGone, code == http.StatusForbidden && file.optional:
		return nil, problem.Failed("file-not-found", "%w", absence("the server has no "+file.name)).WithHint("%s", file.ifMissing)
	case code == http.StatusUnauthorized, code == http.StatusForbidden:
		return nil, w.denied(file.name, code)
	default:
		return nil, unreachable("cannot get "+file.name, errors.New(describeAnswer(code)))
	}
}

func (w *webServer) denied(name string, code int) error {
	refusal := problem.Failed(codeDenied, "the server refused %s: %d %s", name, code, http.StatusText(code))
	if w.token != "" {
		return refusal.WithHint("check that the token has not expired and may read this repository")
	}
	return refusal.WithHint("put a bearer token in %s, or in %s if this is the only server", w.ownTokenVariable(), tokenVariable)
}
