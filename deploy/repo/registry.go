package repo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"golang.org/x/sync/errgroup"
	"oras.land/oras-go/v2/content"
	"oras.land/oras-go/v2/errdef"
	"oras.land/oras-go/v2/registry/remote"
	"oras.land/oras-go/v2/registry/remote/errcode"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/internal/limited"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	packageType = "application/vnd.fwpkg.package.v1"
	noteType    = "application/vnd.fwpkg.note.v1"
	// entryKey is the annotation that holds a package's Entry, so that listing needs no blob.
	entryKey = "io.github.fwpkg.entry"
	// maxManifestSize is what registries are asked to accept.
	maxManifestSize = 4 << 20
	// parallelRequests hides latency without meeting rate limits.
	parallelRequests = 8
)

// registry keeps packages as artifacts in one OCI repository. A package's tag
// is written once; its status and signature are notes under tags of their own.
type registry struct {
	location string
	remote   *remote.Repository
	// artifacts remembers each *artifact by tag, as those never change.
	artifacts sync.Map
	// seen has the tags that were read or written, which a list of tags must show.
	seen sync.Map
}

// artifact is a package as a registry holds it. Its entry has no status yet.
type artifact struct {
	entry  Entry
	layers []ocispec.Descriptor
}

func (r *registry) Location() string { return r.location }

func (r *registry) List(ctx context.Context) ([]Entry, error) { return r.entries(ctx, "") }

func (r *registry) Entries(ctx context.Context, id string) ([]Entry, error) {
	entries, err := r.entries(ctx, tagPrefix(id))
	return withID(entries, id), err
}

func (r *registry) entries(ctx context.Context, prefix string) ([]Entry, error) {
	tags, err := r.tags(ctx)
	if err != nil {
		return nil, err
	}
	var mutex sync.Mutex
	var entries []Entry
	var damage []error
	requests, ctx := errgroup.WithContext(ctx)
	requests.SetLimit(parallelRequests)
	for _, tag := range tags {
		if !strings.HasPrefix(tag, prefix) || !isPackageTag(tag) {
			continue
		}
		requests.Go(func() error {
			entry, err := r.listedEntry(ctx, tag, tags)
			mutex.Lock()
			defer mutex.Unlock()
			switch {
			case err == nil:
				entries = append(entries, entry)
			case errors.Is(err, errdef.ErrNotFound): // deleted meanwhile, or not ours
			case problem.Is(err, codeBadArtifact):
				damage = append(damage, err)
			default:
				return err
			}
			return nil
		})
	}
	if err := requests.Wait(); err != nil {
		return nil, err
	}
	sortEntries(entries)
	return entries, errors.Join(damage...)
}

// tags are sorted. A repository that nobody has published to has none.
func (r *registry) tags(ctx context.Context) ([]string, error) {
	var tags []string
	err := r.remote.Tags(ctx, "", func(page []string) error {
		tags = append(tags, page...)
		return nil
	})
	if answer, ok := errors.AsType[*errcode.ErrorResponse](err); ok && answer.StatusCode == http.StatusNotFound &&
		len(answer.Errors) > 0 { // without these it is some other server's 404
		return nil, nil
	}
	slices.Sort(tags)
	return tags, r.explain(err)
}

func (r *registry) Lookup(ctx context.Context, ref deploy.Ref) (Entry, error) {
	found, err := r.find(ctx, ref)
	if err != nil {
		return Entry{}, err
	}
	status, err := r.readNote(ctx, statusTag(found.entry.Digest))
	if err != nil {
		return Entry{}, err
	}
	return r.withStatus(found.entry, status)
}

// listedEntry asks for a status only if the tags show that there is one.
func (r *registry) listedEntry(ctx context.Context, tag string, tags []string) (Entry, error) {
	found, err := r.artifactAt(ctx, tag)
	if err != nil {
		return Entry{}, err
	}
	status, err := r.readListedNote(ctx, statusTag(found.entry.Digest), tags)
	if err != nil {
		return Entry{}, err
	}
	return r.withStatus(found.entry, status)
}

func (r *registry) withStatus(entry Entry, status *note) (_ Entry, err error) {
	if status != nil {
		if entry.Status, err = ParseStatus(string(status.text)); err != nil {
			return Entry{}, r.badArtifact(status.tag, err)
		}
	}
	return entry, nil
}

// find gives the package with exactly this name.
func (r *registry) find(ctx context.Context, ref deploy.Ref) (*artifact, error) {
	if err := ref.Check(); err != nil {
		return nil, err
	}
	found, err := r.artifactAt(ctx, packageTag(ref))
	if errors.Is(err, errdef.ErrNotFound) || err == nil && found.entry.Ref != ref {
		return nil, notIn(r.location, ref.String())
	}
	return found, err
}

// errForeign is the absence of a package under a tag that something else has.
var errForeign = fmt.Errorf("the tag is not that of a package: %w", errdef.ErrNotFound)

func (r *registry) artifactAt(ctx context.Context, tag string) (*artifact, error) {
	if known, ok := r.artifacts.Load(tag); ok {
		return known.(*artifact), nil
	}
	manifest, err := r.manifestAt(ctx, tag)
	if err != nil {
		return nil, err
	}
	if manifest.ArtifactType != packageType {
		return nil, errForeign
	}
	found := &artifact{layers: manifest.Layers}
	if err = json.Unmarshal([]byte(manifest.Annotations[entryKey]), &found.entry); err == nil {
		found.entry.Status = deploy.Stable
		err = found.entry.check()
	}
	if err != nil {
		return nil, r.badArtifact(tag, err)
	}
	if packageTag(found.entry.Ref) != tag {
		return nil, errForeign // an alias that someone added
	}
	r.artifacts.Store(tag, found)
	return found, nil
}

func (r *registry) manifestAt(ctx context.Context, tag string) (manifest ocispec.Manifest, err error) {
	descriptor, body, err := r.remote.FetchReference(ctx, tag)
	if answered(err, http.StatusForbidden) {
		if r.listLacks(ctx, tag) {
			return manifest, errdef.ErrNotFound
		}
		descriptor, body, err = r.remote.FetchReference(ctx, tag) // it may have been written since
	}
	if err != nil {
		return manifest, r.explain(err)
	}
	defer body.Close()
	r.seen.Store(tag, true)
	name := r.location + ":" + tag
	encoded, err := limited.ReadAll(&namedDownload{ReadCloser: body, name: name}, maxManifestSize, name)
	if err != nil {
		return manifest, err
	}
	if !content.Equal(descriptor, content.NewDescriptorFromBytes(descriptor.MediaType, encoded)) {
		return manifest, r.badArtifact(tag, content.ErrMismatchedDigest)
	}
	if err := json.Unmarshal(encoded, &manifest); err != nil {
		return manifest, r.badArtifact(tag, err)
	}
	return manifest, nil
}

// listLacks tells Artifactory's 403 for an unknown tag from a real refusal. It
// believes a list only if that shows every tag that is known to exist.
func (r *registry) listLacks(ctx context.Context, tag string) bool {
	var known []string
	for other := range r.seen.Range {
		known = append(known, other.(string))
	}
	tags, err := r.tags(ctx)
	return err == nil && !hasTag(tags, tag) && !slices.ContainsFunc(known, func(other string) bool { return !hasTag(tags, other) })
}

func hasTag(sorted []string, tag string) bool {
	_, found := slices.BinarySearch(sorted, tag)
	return found
}

func (r *registry) openFile(ctx context.Context, ref deploy.Ref, name string) (io.ReadCloser, error) {
	found, err := r.find(ctx, ref)
	if err != nil {
		return nil, err
	}
	if name == deploy.SignatureName {
		return r.openSignature(ctx, found.entry)
	}
	for _, layer := range found.layers {
		if layer.Annotations[ocispec.AnnotationTitle] != name {
			continue
		}
		place := r.location + "/" + ref.Path()
		body, err := r.remote.Blobs().Fetch(ctx, layer)
		if err != nil {
			return nil, unreachable("cannot get "+place+"/"+name, err)
		}
		return &namedDownload{ReadCloser: body, name: place + "/" + name}, nil
	}
	return nil, notIn(r.location, name+" of "+ref.String())
}

const codeBadArtifact = "bad-artifact"

func (r *registry) badArtifact(tag string, cause error) error {
	return problem.Refused(codeBadArtifact, "%s:%s is damaged: %w", r.location, tag, cause).
		WithHint("delete that tag from the registry and publish the package again")
}
