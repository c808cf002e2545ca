package operand

import (
	"net/url"
	"regexp"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// urlStart asks for two letters, since C://firmware is a path on Windows.
var urlStart = regexp.MustCompile(`^[a-zA-Z][a-zA-Z+]+://`)

// classifyURL never repeats the word, which may hold a password.
func classifyURL(word string) (argument, error) {
	address, err := url.Parse(word)
	if err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
		return argument{}, problem.BadInput("not-found", "the %s argument is not the http or https URL of a bundle", urlStart.FindString(word)).
			WithHint("a repository's location goes with --repo, and the package is then named as ID@VERSION")
	}
	return argument{kind: bundleFile, url: address}, nil
}

// WithoutSecrets gives an argument as it may be shown: a URL loses its password and query.
func WithoutSecrets(word string) string {
	named, err := classifyURL(word)
	if err != nil {
		return word
	}
	return (&url.URL{Scheme: named.url.Scheme, Host: named.url.Host, Path: named.url.Path}).String()
}
