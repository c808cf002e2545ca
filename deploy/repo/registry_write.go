package repo

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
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
	tag := packageTag(pkg.Ref())
	receipt := Receipt{Entry: describe(manifest, options.Status), Path: r.location + ":" + tag, Outcome: Created}
	switch present, err := r.artifactAt(ctx, tag); {
	case errors.Is(err, errForeign):
		return Receipt{}, problem.Refused(codeImmutable, "%s is taken by something that is not this package", receipt.Path).
			WithHint("give packages an OCI repository of their own")
	case errors.Is(err, errdef.ErrNotFound):
		return receipt, r.create(ctx, pkg, manifest, receipt.Status)
	case err != nil:
		return Receipt{}, err
	case present.entry.Digest != manifest.Digest:
		rival, err := readManifest(ctx, r, present.entry.Ref)
		if err != nil {
			return Receipt{}, err
		}
		return Receipt{}, immutable(r.location, rival, manifest)
	}
	receipt.Outcome = Unchanged
	if receipt.Entry, err = r.Lookup(ctx, pkg.Ref()); err != nil {
		return Receipt{}, err
	}
	signature, err := readSignature(ctx, r, pkg.Ref())
	if err == nil && receipt.settleSignature(signature, pkg.Signature(), options.ReplaceSignature) {
		err = r.writeNote(ctx, signatureTag(manifest.Digest), pkg.Signature())
	}
	return receipt, err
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
	image := ocispec.Manifest{ArtifactType: packageType, Layers: layers, Annotations: map[string]string{entryKey: string(description)}}
	if err := r.claim(ctx, manifest, image); err != nil {
		return err
	}
	leftOver, err := r.readNote(ctx, statusTag(manifest.Digest)) // by a publisher that died
	if err == nil && (status != deploy.Stable || leftOver != nil) {
		err = r.writeNote(ctx, statusTag(manifest.Digest), []byte(status))
	}
	if err != nil {
		return err
	}
	return r.pushManifest(ctx, packageTag(manifest.Ref), image)
}

// claim makes up for registries having no "create unless it exists". Each
// publisher announces its digest and then looks for another's, so of two that
// race with different content at least one sees the other and stops.
func (r *registry) claim(ctx context.Context, manifest *deploy.Manifest, image ocispec.Manifest) error {
	prefix := claimPrefix(manifest.Ref)
	own := prefix + string(manifest.Digest)
	if err := r.pushManifest(ctx, own, image); err != nil {
		return err
	}
	tags, err := r.tags(ctx)
	for _, tag := range tags {
		if strings.HasPrefix(tag, prefix) && tag != own {
			return problem.Refused(codeImmutable, "another publisher has claimed %s in %s for other content", manifest.Ref, r.location).
				WithHint("give this one a new version; if the other never finished, delete the tag %s", tag)
		}
	}
	return err
}

func (r *registry) SetStatus(ctx context.Context, ref deploy.Ref, status deploy.Status) error {
	if err := checkStatus(status); err != nil {
		return err
	}
	found, err := r.find(ctx, ref)
	if err != nil {
		return err
	}
	return r.writeNote(ctx, statusTag(found.entry.Digest), []byte(status))
}

// writeNote stores a few bytes in a manifest of their own, which one request reads.
func (r *registry) writeNote(ctx context.Context, tag string, text []byte) error {
	return r.pushManifest(ctx, tag, ocispec.Manifest{
		ArtifactType: noteType,
		Layers:       []ocispec.Descriptor{emptyBlob()},
		// The tag makes the manifest unique, so deleting one note leaves the others.
		Annotations: map[string]string{noteKey: base64.StdEncoding.EncodeToString(text), ocispec.AnnotationRefName: tag},
	})
}

// readNote returns nil where there is none.
func (r *registry) readNote(ctx context.Context, tag string) ([]byte, error) {
	manifest, err := r.manifestAt(ctx, tag)
	if errors.Is(err, errdef.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	text, err := base64.StdEncoding.DecodeString(manifest.Annotations[noteKey])
	if err != nil {
		return nil, r.badArtifact(tag, err)
	}
	return text, nil
}

func (r *registry) openSignature(ctx context.Context, entry Entry) (io.ReadCloser, error) {
	signature, err := r.readNote(ctx, signatureTag(entry.Digest))
	if err != nil {
		return nil, err
	}
	if signature == nil {
		return nil, notIn(r.location, "a signature of "+entry.String())
	}
	return io.NopCloser(bytes.NewReader(signature)), nil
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
	answer, answered := errors.AsType[*errcode.ErrorResponse](err)
	return answered && slices.ContainsFunc(answer.Errors, func(e errcode.Error) bool { return e.Code == errcode.ErrorCodeManifestBlobUnknown })
}

func (r *registry) pushBlob(ctx context.Context, mediaType string, blob []byte) (ocispec.Descriptor, error) {
	descriptor := content.NewDescriptorFromBytes(mediaType, blob)
	exists, err := r.remote.Blobs().Exists(ctx, descriptor)
	if err == nil && !exists {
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
