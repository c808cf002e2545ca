package repo

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
)

const (
	bundleName    = "fwpkg-bundle.json"
	bundleVersion = 1
	// maxBundleSize bounds both a bundle and what it unpacks to.
	maxBundleSize = 4 << 30
	// sealPrefix starts the zip's comment, which ends in the SHA-256 of all before it.
	sealPrefix = "fwpkg-sha256:"
	sealLength = len(sealPrefix) + 2*sha256.Size
)

// bundleHeader is the file that says which of a bundle's packages is the product.
type bundleHeader struct {
	Version int `json:"bundle_version"`
	Root    struct {
		deploy.Ref
		Digest deploy.Digest `json:"digest"`
	} `json:"root"`
	// Dirty stands for those packages' [deploy.DirtyName], a file that the first
	// release would refuse in a bundle.
	Dirty []deploy.Digest `json:"dirty,omitempty"`
}

// WriteBundle writes a product as one zip file: its packages with their
// attachments and signatures. The same product gives the same bytes.
func WriteBundle(ctx context.Context, w io.Writer, product *deploy.Product) error {
	header := bundleHeader{Version: bundleVersion}
	header.Root.Ref = product.Root.Ref()
	packages := slices.Clone(product.Packages())
	slices.SortFunc(packages, func(a, b *deploy.Package) int { return strings.Compare(a.Ref().Path(), b.Ref().Path()) })
	var size uint64
	for _, pkg := range packages {
		manifest, err := pkg.Manifest()
		if err != nil {
			return err
		}
		if pkg == product.Root {
			header.Root.Digest = manifest.Digest
		}
		if pkg.Dirty() {
			header.Dirty = append(header.Dirty, manifest.Digest)
		}
		size += uint64(describe(manifest, "").Size) + uint64(len(pkg.Signature()))
	}
	encoded, err := json.MarshalIndent(header, "", "  ")
	if err != nil {
		return err
	}
	encoded = append(encoded, '\n')
	if size+uint64(len(encoded)) > maxBundleSize {
		return bundleTooLarge("the bundle")
	}
	archive := newSealedZip(w)
	if err := writeBytesTo(archive.create, bundleName, encoded); err != nil {
		return err
	}
	for _, pkg := range packages {
		_, err := pkg.Write(ctx, func(name string) (io.WriteCloser, error) {
			if name == deploy.DirtyName && pkg.Dirty() {
				return unclosed{io.Discard}, nil
			}
			return archive.create(pkg.Ref().Path() + "/" + name)
		})
		if err != nil {
			return err
		}
	}
	return archive.close()
}

// sealedZip writes a zip with nothing of the machine or the moment in it. The
// seal covers the zip's own structure, which no package's digest does.
type sealedZip struct {
	zip *zip.Writer
	// out receives the zip; it is switched to hold back the end.
	out  struct{ io.Writer }
	file io.Writer
	sum  func([]byte) []byte
}

func newSealedZip(w io.Writer) *sealedZip {
	hash := sha256.New()
	s := &sealedZip{file: io.MultiWriter(w, hash), sum: hash.Sum}
	s.out.Writer = s.file
	s.zip = zip.NewWriter(&s.out)
	return s
}

func (s *sealedZip) create(name string) (io.WriteCloser, error) {
	const firstOfJanuary1980 = 1<<5 | 1 // the earliest date that a zip can hold
	header := &zip.FileHeader{Name: name, Method: zip.Deflate}
	header.ModifiedDate = firstOfJanuary1980 //nolint:staticcheck // Modified would add a field that depends on time zones
	header.SetMode(0o644)
	w, err := s.zip.CreateHeader(header)
	return unclosed{w}, err
}

func (s *sealedZip) close() error {
	if err := s.zip.SetComment(strings.Repeat(" ", sealLength)); err != nil {
		return err
	}
	var end bytes.Buffer
	s.out.Writer = &end
	if err := s.zip.Close(); err != nil {
		return err
	}
	if _, err := s.file.Write(end.Bytes()[:end.Len()-sealLength]); err != nil {
		return err
	}
	_, err := io.WriteString(s.file, seal(s.sum(nil)))
	return err
}

func seal(sum []byte) string { return fmt.Sprintf("%s%x", sealPrefix, sum) }

// unclosed is a zip entry, which the next one ends.
type unclosed struct{ io.Writer }

func (unclosed) Close() error { return nil }
