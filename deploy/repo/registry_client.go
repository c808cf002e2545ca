package repo

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"oras.land/oras-go/v2/errdef"
	"oras.land/oras-go/v2/registry/remote"
	"oras.land/oras-go/v2/registry/remote/auth"
	"oras.land/oras-go/v2/registry/remote/credentials"
	"oras.land/oras-go/v2/registry/remote/errcode"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func newRegistry(address *url.URL) (Repository, error) {
	if address.User != nil {
		return nil, problem.BadInput("bad-repository", "an oci:// location takes no user name or password").
			WithHint("use: docker login %s", address.Host)
	}
	name := address.Host + strings.TrimRight(address.Path, "/")
	location := address.Scheme + "://" + name
	repository, err := remote.NewRepository(name)
	if err != nil || repository.Reference.Reference != "" {
		return nil, problem.BadInput("bad-repository", "%s is not the name of an OCI repository", location).
			WithHint("write oci://host/path, with the path in lower case and no tag")
	}
	isLoopback := address.Hostname() == "localhost" || net.ParseIP(address.Hostname()).IsLoopback()
	repository.PlainHTTP = address.Scheme == "oci+http" || address.Scheme == "oci" && isLoopback
	client, err := newHTTPClient()
	if err != nil {
		return nil, err
	}
	repository.Client = &auth.Client{
		Client:     client,
		Header:     http.Header{"User-Agent": {"fwpkg"}},
		Cache:      auth.NewCache(),
		Credential: dockerCredential,
	}
	return &registry{location: location, remote: repository}, nil
}

// dockerCredential is called only once a registry asks, so a public one needs no Docker configuration.
func dockerCredential(ctx context.Context, host string) (auth.Credential, error) {
	store, err := credentials.NewStoreFromDocker(credentials.StoreOptions{})
	var credential auth.Credential
	if err == nil {
		credential, err = credentials.Credential(store)(ctx, host)
	}
	if err != nil {
		return credential, problem.BadInput("bad-credentials", "cannot read Docker's credentials for %s: %w", host, err).
			WithHint("check Docker's config.json and its credential helper, or point DOCKER_CONFIG at another folder")
	}
	return credential, nil
}

// answered reports that the registry turned a request down with one of the codes.
func answered(err error, codes ...int) bool {
	answer, ok := errors.AsType[*errcode.ErrorResponse](err)
	return ok && slices.Contains(codes, answer.StatusCode)
}

func isRefusal(err error) bool { return answered(err, http.StatusUnauthorized, http.StatusForbidden) }

// explain classifies an error of the registry client. Absence is left to the caller.
func (r *registry) explain(err error) error {
	if err == nil || errors.Is(err, errdef.ErrNotFound) {
		return err
	}
	if known, ok := errors.AsType[*problem.Error](err); ok {
		return known
	}
	answer, ok := errors.AsType[*errcode.ErrorResponse](err)
	switch {
	case errors.Is(err, auth.ErrBasicCredentialNotFound), isRefusal(err):
		return problem.Failed(codeDenied, "%s refused access: %w", r.location, err).
			WithHint("sign in with: docker login %s; if you have, check the repository's name and your rights to it", r.remote.Reference.Registry)
	case ok && answer.StatusCode < http.StatusInternalServerError && answer.StatusCode != http.StatusTooManyRequests:
		return problem.Failed("registry-error", "%s: %w", r.location, err).
			WithHint("check that this is an OCI registry, and that it accepts artifacts other than images")
	}
	return unreachable("cannot reach "+r.location, err)
}
