package repo

import (
	"context"
	"net/url"
	"slices"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/internal/limited"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// DownloadBundle is [OpenBundle] for an http or https URL. The server gets its
// token as a repository does, but not an FWPKG_TOKEN that one of the chain's
// repositories on another host would get.
func (c *Chain) DownloadBundle(ctx context.Context, address *url.URL) (*deploy.Product, error) {
	server, err := newWebServer(address)
	if err != nil {
		return nil, err
	}
	if server.sharesToken && slices.ContainsFunc(c.tokenTakers(), func(w *webFolder) bool { return w.address.Host != address.Host }) {
		server.token = ""
	}
	name := server.Location()
	body, err := server.download(ctx, webFile{
		address: address, name: name, changes: true, ifMissing: "give the URL of a file that fwpkg bundle wrote; a repository's URL goes with --repo",
	})
	if err != nil {
		return nil, err
	}
	defer body.Close()
	content, err := limited.ReadAll(body, maxBundleSize, name)
	if err != nil {
		return nil, err
	}
	product, err := readBundle(ctx, content)
	if problem.Is(err, "bad-bundle") {
		err = problem.From(err).WithHint("give a URL that downloads the bundle itself, with no page to sign in; a repository's URL goes with --repo")
	}
	return product, problem.Within(name, err)
}
