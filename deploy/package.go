package deploy

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
)

// Package is an immutable set of files. It is safe for concurrent use, and what
// its methods return is shared and must not be changed.
type Package struct {
	info      Metainfo
	artifacts []Artifact
	signature []byte
	dirty     bool
	// boardFiles holds the board files that the package carries, by name.
	boardFiles map[string][]byte
	// contents writes each file, by name. No file is ever held in memory.
	contents map[string]func(io.Writer) error
	// stamped is the stored form of the source, if the package was made from one.
	stamped *jsondoc.Value

	mutex    sync.Mutex
	manifest *Manifest
}

// Ref names the package.
func (p *Package) Ref() Ref { return p.info.Ref }

// Metainfo describes the package.
func (p *Package) Metainfo() Metainfo { return p.info }

// Artifacts are the package's firmware images.
func (p *Package) Artifacts() []Artifact { return slices.Clone(p.artifacts) }

// Signature is the content of metainfo.json.minisig, or nil.
func (p *Package) Signature() []byte { return p.signature }

// Manifest gives the package's metainfo.json. That is free for a package that
// was opened or written; otherwise the files are encoded and hashed, once.
func (p *Package) Manifest() (*Manifest, error) {
	if known := p.knownManifest(); known != nil {
		return known, nil
	}
	return p.Write(context.Background(), func(string) (io.WriteCloser, error) { return nowhere{io.Discard}, nil })
}

type nowhere struct{ io.Writer }

func (nowhere) Close() error { return nil }

func (p *Package) knownManifest() *Manifest {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.manifest
}

// Digest is the digest of the package's Manifest.
func (p *Package) Digest() (Digest, error) {
	manifest, err := p.Manifest()
	if err != nil {
		return "", err
	}
	return manifest.Digest, nil
}

// Sink creates one file of a package. Each is closed before the next is created.
type Sink func(name string) (io.WriteCloser, error)

// Write streams every file to sink: the listed ones by name, those beside the
// digest, and metainfo.json last. A file that has changed since it was hashed is
// refused. After an error, what sink was given is to be thrown away.
func (p *Package) Write(ctx context.Context, sink Sink) (*Manifest, error) {
	var files []File
	var total int64
	for _, name := range slices.Sorted(maps.Keys(p.contents)) {
		to, err := sink(name)
		if err != nil {
			return nil, err
		}
		file, err := stream(ctx, to, p.contents[name])
		if err := firstError(err, to.Close()); err != nil {
			return nil, err
		}
		if total += file.Size; total > maxPackageSize {
			return nil, artifactsTooLarge(name)
		}
		file.Name = name
		files = append(files, file)
	}
	manifest, err := p.settle(files)
	if err == nil && p.signature != nil {
		err = writeWhole(sink, SignatureName, p.signature)
	}
	if err == nil && p.dirty {
		err = writeWhole(sink, DirtyName, []byte(dirtyText))
	}
	if err == nil {
		err = writeWhole(sink, MetainfoName, manifest.JSON)
	}
	if err != nil {
		return nil, err
	}
	return manifest, nil
}

// settle makes the manifest from the first files written, and holds later ones to it.
func (p *Package) settle(written []File) (_ *Manifest, err error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.manifest == nil {
		p.manifest, err = newManifest(p.stamped, written)
		return p.manifest, err
	}
	for i, listed := range p.manifest.Files {
		err = errors.Join(err, listed.check(written[i]))
	}
	return p.manifest, err
}

func writeWhole(sink Sink, name string, content []byte) error {
	to, err := sink(name)
	if err != nil {
		return err
	}
	_, err = to.Write(content)
	return firstError(err, to.Close())
}

func firstError(err, next error) error {
	if err != nil {
		return err
	}
	return next
}
