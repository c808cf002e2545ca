package repo

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/opencontainers/image-spec/specs-go"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/content"
	"oras.land/oras-go/v2/errdef"
	"oras.land/oras-go/v2/registry/remote/errcode"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func (r *registry) publish(ctx context.Context, pkg *deploy.Package, options PublishOptions) (Receipt, error) {
	if err := options.check(); err != nil {
		return Receipt{}, err
	}
	manifest, err := pkg.Manifest()
	if err != nil {
		return Receipt{}, err
	}
	receipt := Receipt{Entry: describe(manifest, options.Status), Path: r.location + ":" + packageTag(pkg.Ref()), Outcome: Created}
	switch present, err := r.holds(ctx, manifest); {
	case err != nil:
		return Receipt{}, err
	case !present:
		return receipt, r.create(ctx, pkg, manifest, receipt.Status)
	}
	receipt.Outcome = Unchanged
	if receipt.Entry, err = r.Lookup(ctx, pkg.Ref()); err != nil {
		return Receipt{}, err
	}
	if err := r.detachClaim(ctx, manifest); err != nil {
		receipt.Warnings = append(receipt.Warnings, fmt.Sprintf(
			"do not delete the tag %s, as that may delete %s too; the two cannot be separated: %v", claimTag(manifest), pkg.Ref(), err))
	}
	signature, err := readSignature(ctx, r, pkg.Ref())
	if err == nil && receipt.settleSignature(signature, pkg.Signature(), options.ReplaceSignature) {
		err = r.writeNote(ctx, signatureTag(manifest.Digest), pkg.Signature())
	}
	return receipt, err
}

// holds reports whether the package is there, and refuses anything else under its tag.
func (r *registry) holds(ctx context.Context, offered *deploy.Manifest) (bool, error) {
	tag := packageTag(offered.Ref)
	switch present, err := r.artifactAt(ctx, tag); {
	case errors.Is(err, errForeign):
		return false, problem.Refused(codeImmutable, "%s:%s is taken by something that is not this package", r.location, tag).
			WithHint("give packages an OCI repository of their own")
	case errors.Is(err, errdef.ErrNotFound):
		return false, nil
	case err != nil:
		return false, err
	case present.entry.Digest != offered.Digest:
		rival, err := readManifest(ctx, r, present.entry.Ref)
		if err != nil {
			return false, err
		}
		return false, immutable(r.location, rival, offered)
	}
	return true, nil
}

// create writes the package's tag last, so that it appears whole or not at all.
func (r *registry) create(ctx context.Context, pkg *deploy.Package, manifest *deploy.Manifest, status deploy.Status) error {
	var layers []ocispec.Descriptor
	_, err := pkg.Write(ctx, func(name string) (io.WriteCloser, error) {
		return &bufferedFile{done: func(file []byte) error {
			if name == deploy.SignatureName {
				return r.writeNote(ctx, signatureTag(manifest.Digest), file)
			}
			layer, err := r.pushBlob(ctx, "application/octet-stream", file)
			layer.Annotations = map[string]string{ocispec.AnnotationTitle: name}
			layers = append(layers, layer)
			return err
		}}, nil
	})
	if err != nil {
		return err
	}
	entry := describe(manifest, "")
	entry.Status = ""
	description, err := json.Marshal(entry)
	if err != nil {
		return err
	}
	if done, err := r.claim(ctx, manifest); done || err != nil {
		return err
	}
	if err := r.writeStatus(ctx, manifest.Digest, status); err != nil {
		return err
	}
	image := ocispec.Manifest{ArtifactType: packageType, Layers: layers, Annotations: map[string]string{entryKey: string(description)}}
	err = r.pushManifest(ctx, packageTag(manifest.Ref), image)
	if mayBeLocked(err) { // by another publisher, or by an attempt whose answer was lost
		if present, refusal := r.holds(ctx, manifest); present || refusal != nil {
			return refusal
		}
	}
	return err
}

// claim makes up for registries having no "create unless it exists". Each
// publisher announces its digest and then looks for another's, so of two that
// race with different content at least one sees the other and stops. It reports
// whether another has meanwhile finished publishing the same content.
//
// A claim is a note, and so shares no manifest with its package: registries
// delete a tag by deleting its manifest, with every tag that it has.
func (r *registry) claim(ctx context.Context, manifest *deploy.Manifest) (done bool, err error) {
	own := claimTag(manifest)
	if _, err := r.offerNote(ctx, own, note{}); err != nil {
		return false, err
	}
	tags, err := r.tags(ctx)
	if err != nil {
		return false, err
	}
	if done, err := r.holds(ctx, manifest); done || err != nil {
		return done, err
	}
	for _, tag := range tags {
		if strings.HasPrefix(tag, claimPrefix(manifest.Ref)) && tag != own {
			return false, problem.Refused(codeImmutable, "another publisher has claimed %s in %s for other content", manifest.Ref, r.location).
				WithHint("give this one a new version; only if the other has stopped and fwpkg list does not show this version, delete the tag %s", tag)
		}
	}
	return false, nil
}

// detachClaim replaces a claim that is a second tag of the package's own
// manifest, as the first release of fwpkg made them.
func (r *registry) detachClaim(ctx context.Context, manifest *deploy.Manifest) error {
	switch claim, err := r.manifestAt(ctx, claimTag(manifest)); {
	case errors.Is(err, errdef.ErrNotFound):
		return nil
	case err != nil || claim.ArtifactType != packageType:
		return err
	}
	return r.pushNote(ctx, claimTag(manifest), note{})
}

func (r *registry) SetStatus(ctx context.Context, ref deploy.Ref, status deploy.Status) error {
	if err := checkStatus(status); err != nil {
		return err
	}
	found, err := r.find(ctx, ref)
	if err != nil {
		return err
	}
	return r.writeStatus(ctx, found.entry.Digest, status)
}

// writeStatus spends no note on saying stable where none says otherwise. If tags
// are immutable, that saves the one note which every fwpkg reads for a withdrawal.
func (r *registry) writeStatus(ctx context.Context, digest deploy.Digest, status deploy.Status) error {
	if status == deploy.Stable {
		present, err := r.readNote(ctx, statusTag(digest))
		if present == nil && !problem.Is(err, codeBadArtifact) {
			return err
		}
	}
	return r.writeNote(ctx, statusTag(digest), []byte(status))
}

// mayBeLocked reports that a push failed as it does for a tag that cannot be
// overwritten. Registries agree on no code for that: ECR says 400, Artifactory
// 403 and Harbor 412. Only finding that the tag exists settles it.
func mayBeLocked(pushErr error) bool {
	return !isBlobUnknown(pushErr) && answered(pushErr, http.StatusBadRequest, http.StatusForbidden,
		http.StatusMethodNotAllowed, http.StatusConflict, http.StatusPreconditionFailed)
}

// emptyJSON stands where the format demands a blob and an artifact has none.
const emptyJSON = "{}"

func emptyBlob() ocispec.Descriptor {
	return content.NewDescriptorFromBytes(ocispec.MediaTypeEmptyJSON, []byte(emptyJSON))
}

func (r *registry) pushManifest(ctx context.Context, tag string, manifest ocispec.Manifest) error {
	config, err := r.pushBlob(ctx, ocispec.MediaTypeEmptyJSON, []byte(emptyJSON))
	if err != nil {
		return err
	}
	manifest.Versioned, manifest.MediaType, manifest.Config = specs.Versioned{SchemaVersion: 2}, ocispec.MediaTypeImageManifest, config
	encoded, err := json.Marshal(manifest)
	if err != nil {
		return err
	}
	descriptor := content.NewDescriptorFromBytes(manifest.MediaType, encoded)
	for pause := firstBlobPause; ; pause *= 2 {
		err := r.remote.PushReference(ctx, descriptor, bytes.NewReader(encoded), tag)
		if err == nil {
			r.seen.Store(tag, true)
		}
		if !isBlobUnknown(err) || pause > lastBlobPause {
			return r.explain(err)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// A registry can deny having a blob for a moment: Distribution does while another
// publisher uploads the same one. These pauses add up to about six seconds.
const (
	firstBlobPause = 25 * time.Millisecond
	lastBlobPause  = 4 * time.Second
)

func isBlobUnknown(err error) bool {
	answer, ok := errors.AsType[*errcode.ErrorResponse](err)
	return ok && slices.ContainsFunc(answer.Errors, func(e errcode.Error) bool { return e.Code == errcode.ErrorCodeManifestBlobUnknown })
}

func (r *registry) pushBlob(ctx context.Context, mediaType string, blob []byte) (ocispec.Descriptor, error) {
	descriptor := content.NewDescriptorFromBytes(mediaType, blob)
	exists, err := r.remote.Blobs().Exists(ctx, descriptor)
	if err == nil && !exists || isRefusal(err) { // sending a blob again overwrites nothing
		err = r.remote.Blobs().Push(ctx, descriptor, bytes.NewReader(blob))
	}
	return descriptor, r.explain(err)
}

// bufferedFile holds a file until it is whole, since an upload may have to be
// repeated after signing in.
type bufferedFile struct {
	bytes.Buffer
	done func(content []byte) error
}

func (f *bufferedFile) Close() error { return f.done(f.Bytes()) }
