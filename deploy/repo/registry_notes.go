package repo

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"io"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"oras.land/oras-go/v2/errdef"

	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// noteKey is the annotation that holds the text of a note.
	noteKey = "io.github.fwpkg.note"
	// replacesKey is the annotation in which a revision repeats the text that it overrules.
	replacesKey = "io.github.fwpkg.replaces"
	// maxRivalRevisions bounds how many numbers others may take while a writer seeks a free one.
	maxRivalRevisions = 32
)

// note is a few bytes in a manifest of their own, which one request reads. It
// changes by being overwritten. Where a registry forbids that, each change is a
// revision under a new tag, and the highest revision counts.
type note struct {
	// tag is where it was read from.
	tag  string
	text []byte
	// replaces is, in a revision, what the note's first tag said at the time. If that
	// says something else now, a writer that knows no revisions has had the last word.
	replaces []byte
}

// readNote returns nil where there is none. It lists tags, which can take many
// requests, only in a repository that has revisions.
func (r *registry) readNote(ctx context.Context, tag string) (*note, error) {
	first, err := r.noteAt(ctx, tag)
	if err != nil {
		return nil, err
	}
	if revised, err := r.noteAt(ctx, revisedTag); revised == nil {
		return first, err
	}
	tags, err := r.tags(ctx)
	if err != nil {
		return nil, err
	}
	return r.revise(ctx, tag, first, tags)
}

// readListedNote is readNote for a caller that has the tags.
func (r *registry) readListedNote(ctx context.Context, tag string, tags []string) (first *note, err error) {
	if hasTag(tags, tag) {
		if first, err = r.noteAt(ctx, tag); err != nil {
			return nil, err
		}
	}
	return r.revise(ctx, tag, first, tags)
}

// revise gives what counts of a note whose first tag holds first, which may be nil.
func (r *registry) revise(ctx context.Context, tag string, first *note, tags []string) (*note, error) {
	revision := lastRevision(tag, tags)
	if revision == 0 {
		return first, nil
	}
	last, err := r.noteAt(ctx, revisionTag(tag, revision))
	if last == nil || first != nil && !bytes.Equal(first.text, last.replaces) {
		return first, err
	}
	return last, nil
}

// noteAt reads one tag, and returns nil if that does not exist.
func (r *registry) noteAt(ctx context.Context, tag string) (*note, error) {
	manifest, err := r.manifestAt(ctx, tag)
	if errors.Is(err, errdef.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	found := &note{tag: tag}
	if found.text, err = base64.StdEncoding.DecodeString(manifest.Annotations[noteKey]); err == nil {
		found.replaces, err = base64.StdEncoding.DecodeString(manifest.Annotations[replacesKey])
	}
	if err != nil {
		return nil, r.badArtifact(tag, err)
	}
	return found, nil
}

// writeNote always tries the first tag, which is the one that every fwpkg reads.
func (r *registry) writeNote(ctx context.Context, tag string, text []byte) error {
	first, err := r.offerNote(ctx, tag, note{text: text})
	if err != nil {
		return err
	}
	tags, err := r.tags(ctx)
	last := lastRevision(tag, tags)
	if err != nil || last == 0 && bytes.Equal(first.text, text) {
		return err
	}
	if _, err := r.offerNote(ctx, revisedTag, note{}); err != nil {
		return err
	}
	for next := last + 1; next <= last+maxRivalRevisions; next++ {
		held, err := r.offerNote(ctx, revisionTag(tag, next), note{text: text, replaces: first.text})
		if err != nil || bytes.Equal(held.text, text) && bytes.Equal(held.replaces, first.text) {
			return err
		}
	}
	return problem.Failed("registry-error", "%s:%s keeps being changed by others", r.location, tag).WithHint("try again once they have finished")
}

// offerNote returns what the tag holds afterwards: n, or a note that cannot be overwritten.
func (r *registry) offerNote(ctx context.Context, tag string, n note) (*note, error) {
	err := r.pushNote(ctx, tag, n)
	if mayBeLocked(err) {
		if held, _ := r.noteAt(ctx, tag); held != nil {
			return held, nil
		}
	}
	return &n, err
}

func (r *registry) pushNote(ctx context.Context, tag string, n note) error {
	// The tag makes the manifest unique, so deleting one note leaves the others.
	annotations := map[string]string{noteKey: base64.StdEncoding.EncodeToString(n.text), ocispec.AnnotationRefName: tag}
	if n.replaces != nil {
		annotations[replacesKey] = base64.StdEncoding.EncodeToString(n.replaces)
	}
	return r.pushManifest(ctx, tag, ocispec.Manifest{ArtifactType: noteType, Layers: []ocispec.Descriptor{emptyBlob()}, Annotations: annotations})
}

func (r *registry) openSignature(ctx context.Context, entry Entry) (io.ReadCloser, error) {
	signature, err := r.readNote(ctx, signatureTag(entry.Digest))
	if err != nil {
		return nil, err
	}
	if signature == nil {
		return nil, notIn(r.location, "a signature of "+entry.String())
	}
	return io.NopCloser(bytes.NewReader(signature.text)), nil
}
