package git

import (
	"net/url"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// Link turns any address of a repository into one that a browser
// opens, without the credentials that CI systems put into it.
func Link(address string) (string, error) {
	if host, path, found := strings.Cut(address, ":"); found && len(host) > 1 && !strings.Contains(address, "://") &&
		!strings.ContainsAny(host, `/\`) && !strings.Contains(path, "@") {
		address = "ssh://" + host + "/" + strings.TrimPrefix(path, "/")
	}
	link, err := url.Parse(address)
	if err != nil || link.Hostname() == "" || link.Scheme == "" || link.Scheme == "file" {
		// The address is not quoted, since it may hold a password.
		return "", problem.BadInput("bad-repository", "the repository's address is not a link that others can open").
			WithHint("give one such as https://example.com/team/firmware")
	}
	link.User = nil
	if link.Scheme != "http" && link.Scheme != "https" {
		link.Scheme, link.Host = "https", strings.TrimSuffix(link.Host, ":"+link.Port())
		link.Path, link.RawPath = strings.TrimSuffix(link.Path, ".git"), ""
	}
	return link.String(), nil
}
