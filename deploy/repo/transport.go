package repo

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"oras.land/oras-go/v2/registry/remote/retry"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// defaultPatience is how long a server may stay silent. It bounds pauses, not
// transfers, so a large file on a slow line still arrives.
const defaultPatience = 30 * time.Second

// maxRedirects is the number that net/http allows by default.
const maxRedirects = 10

const (
	// codeUnreachable marks the failures after which the cache may stand in for a server.
	codeUnreachable  = "repository-unreachable"
	codeDenied       = "access-denied"
	codeNoRepository = "repository-not-found"
)

func unreachable(what string, cause error) error {
	if request, ok := errors.AsType[*url.Error](cause); ok {
		cause = request.Err // its URL may hold a secret
	}
	return problem.Failed(codeUnreachable, "%s: %w", what, cause).WithHint("%s", adviceFor(cause))
}

// adviceFor a failed request blames the network only where nothing else is known.
func adviceFor(cause error) string {
	if _, busy := errors.AsType[busyError](cause); busy {
		return "try again after that time"
	}
	if errors.Is(cause, http.ErrSchemeMismatch) {
		return "the server does not use TLS; if that is intended, write http:// or oci+http://"
	}
	if _, rejected := errors.AsType[*tls.CertificateVerificationError](cause); !rejected {
		return "check the network and the repository's address, then try again"
	}
	if _, wrongName := errors.AsType[x509.HostnameError](cause); wrongName {
		return "call the server by a name that its certificate has"
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](cause); ok && invalid.Reason == x509.Expired {
		return "check this computer's clock; if that is right, the server needs a new certificate"
	}
	return "if a private authority signed the server's certificate, name a file with the authority's certificate in " + authorityVariable
}

// newHTTPClient returns a client that waits for a busy server, gives up on a
// silent one and keeps credentials from other hosts.
func newHTTPClient() (*http.Client, error) {
	base, err := baseTransport()
	if err != nil {
		return nil, err
	}
	patient := &retry.Transport{Base: stallGuard{base, defaultPatience}, Policy: func() retry.Policy { return &busyPolicy{} }}
	return &http.Client{Transport: patient, CheckRedirect: checkRedirect}, nil
}

// checkRedirect is stricter than net/http, which would pass credentials on to a
// subdomain or to another port.
func checkRedirect(next *http.Request, earlier []*http.Request) error {
	first := earlier[0].URL
	switch {
	case len(earlier) >= maxRedirects:
		return fmt.Errorf("redirected %d times", maxRedirects)
	case first.Scheme == "https" && next.URL.Scheme != "https":
		return fmt.Errorf("redirected from HTTPS to unencrypted %s", next.URL.Host)
	case next.URL.Host != first.Host:
		next.Header.Del("Authorization")
		next.Header.Del("Referer") // it would repeat a signed query
	}
	return nil
}

// stallGuard ends a request during which no byte has moved for a while.
type stallGuard struct {
	next     http.RoundTripper
	patience time.Duration
}

func (g stallGuard) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(request.Context())
	watch := &watchdog{ctx: ctx, patience: g.patience, stalled: fmt.Errorf("stalled: the server was silent for %v", g.patience)}
	watch.timer = time.AfterFunc(g.patience, func() { cancel(watch.stalled) })
	release := func() {
		watch.timer.Stop()
		cancel(nil)
	}
	request = request.WithContext(ctx)
	if request.Body != nil && request.Body != http.NoBody {
		request.Body = upload{request.Body, watch}
	}
	response, err := g.next.RoundTrip(request)
	if err != nil {
		err = watch.explain(err)
		release()
		return nil, err
	}
	response.Body = download{response.Body, watch, release}
	return response, nil
}

type watchdog struct {
	ctx      context.Context
	timer    *time.Timer
	patience time.Duration
	stalled  error
}

func (w *watchdog) feed() { w.timer.Reset(w.patience) }

// explain keeps a stall from reading as the user's own Ctrl-C.
func (w *watchdog) explain(err error) error {
	if errors.Is(context.Cause(w.ctx), w.stalled) {
		return w.stalled
	}
	return err
}

type upload struct {
	io.ReadCloser
	watch *watchdog
}

func (u upload) Read(p []byte) (int, error) {
	defer u.watch.feed()
	return u.ReadCloser.Read(p)
}

type download struct {
	body    io.ReadCloser
	watch   *watchdog
	release func()
}

func (d download) Read(p []byte) (int, error) {
	d.watch.feed()
	n, err := d.body.Read(p)
	d.watch.timer.Stop() // a slow disk here is not the server's silence
	if err != nil && !errors.Is(err, io.EOF) {
		err = d.watch.explain(err)
	}
	return n, err
}

func (d download) Close() error {
	defer d.release()
	return d.body.Close()
}

// namedDownload makes a broken transfer say which file it was and how far it got.
type namedDownload struct {
	io.ReadCloser
	name     string
	received int64
}

func (d *namedDownload) Read(p []byte) (int, error) {
	n, err := d.ReadCloser.Read(p)
	d.received += int64(n)
	if err != nil && !errors.Is(err, io.EOF) {
		err = unreachable(fmt.Sprintf("the download of %s was cut off after %d bytes", d.name, d.received), err)
	}
	return n, err
}
