package repo

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/internal/limited"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// maxBundleHeader leaves room for keys that a later release adds.
const maxBundleHeader = 1 << 20

// OpenBundle reads the product in a bundle and checks every byte of it. Nothing
// is unpacked to disk, no repository is asked, and the file is not needed afterwards.
func OpenBundle(ctx context.Context, path string) (*deploy.Product, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > maxBundleSize {
		return nil, bundleTooLarge(path)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	product, err := readBundle(ctx, content)
	return product, problem.Within(path, err)
}

func readBundle(ctx context.Context, content []byte) (*deploy.Product, error) {
	archive, err := zip.NewReader(bytes.NewReader(content), int64(len(content)))
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // such a name is refused below, by name
		return nil, notAZip(content, err)
	}
	if err := checkZipEntries(archive); err != nil {
		return nil, err
	}
	product, err := bundle{archive: archive}.load(ctx)
	sealed := isSealIntact(archive, content)
	switch {
	case err == nil && sealed:
		return product, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	// Damage to the zip upsets whatever reads it, so look for the cause.
	if corrupt := firstCorruptEntry(archive); corrupt != nil {
		return nil, damagedBundle(corrupt)
	}
	if !sealed {
		return nil, errors.Join(damagedBundle(errors.New("its content does not match the checksum at its end")), asRefusal(err))
	}
	return nil, err
}

// asRefusal keeps what an altered bundle led to from passing for bad usage.
func asRefusal(err error) error {
	if err == nil || problem.From(err).Status() == problem.StatusRefused {
		return err
	}
	return damagedBundle(err)
}

func firstCorruptEntry(archive *zip.Reader) error {
	for _, file := range archive.File {
		content, err := file.Open()
		if err == nil {
			_, err = io.Copy(io.Discard, content) //nolint:gosec // checkZipEntries has bounded the size
			_ = content.Close()
		}
		if err != nil {
			return fmt.Errorf("%q does not unpack: %w", file.Name, err)
		}
	}
	return nil
}

func notAZip(content []byte, cause error) error {
	found := "it is not a zip file"
	switch {
	case bytes.HasPrefix(content, []byte("PK")):
		return damagedBundle(fmt.Errorf("it is cut off or altered (%w)", cause))
	case len(content) == 0:
		found = "it is empty"
	case bytes.HasPrefix(content, []byte("version https://git-lfs")):
		found = "it is a Git LFS pointer"
	case textfile.IsWebPage(content):
		found = "it is a saved web page"
	}
	return notABundle(found)
}

func notABundle(reason string) error {
	return problem.BadInput("bad-bundle", "not a bundle: %s", reason).WithHint("give the file that fwpkg bundle wrote")
}

func damagedBundle(cause error) error {
	return problem.Refused("damaged-bundle", "the bundle is damaged: %w", cause).WithHint("copy it again from where it was made")
}

func bundleTooLarge(name string) error {
	return problem.BadInput("limit", "%s holds more than the limit of 4 GiB", name).
		WithHint("attach large files as links, not as files")
}

// checkZipEntries refuses, before anything is inflated, what would harm someone
// who unpacks the bundle, or show them other files than the ones read here.
func checkZipEntries(archive *zip.Reader) error {
	seen := map[string]bool{}
	var room uint64 = maxBundleSize
	for _, file := range archive.File {
		name := strings.TrimSuffix(file.Name, "/")
		switch {
		case !fs.ValidPath(name) || strings.ContainsAny(name, "\\:\x00"):
			return unsafeName(file.Name)
		case file.Mode().Type()&^fs.ModeDir != 0:
			return problem.Refused("unsafe-name", "%q is a link or a device, not a file", file.Name).
				WithHint("do not use this bundle; get it again from where it was made")
		case seen[strings.ToLower(name)] && !file.Mode().IsDir():
			return damagedBundle(fmt.Errorf("it has %q twice", file.Name))
		case file.UncompressedSize64 > room: // archive/zip holds an entry to its stated size
			return bundleTooLarge(fmt.Sprintf("with %q, the bundle", file.Name))
		}
		seen[strings.ToLower(name)] = true
		room -= file.UncompressedSize64
	}
	return nil
}

// isSealIntact accepts a bundle without a seal, as another zip tool makes it.
func isSealIntact(archive *zip.Reader, content []byte) bool {
	body := len(content) - sealLength
	if body < 0 || len(archive.Comment) != sealLength && !bytes.HasPrefix(content[body:], []byte(sealPrefix)) {
		return true
	}
	sum := sha256.Sum256(content[:body])
	return string(content[body:]) == seal(sum[:])
}

// bundle is the catalog of a locked product, which needs no listing.
type bundle struct {
	archive *zip.Reader
	dirty   []deploy.Digest
}

func (b bundle) load(ctx context.Context) (*deploy.Product, error) {
	header, err := b.header()
	if err != nil {
		return nil, err
	}
	b.dirty = header.Dirty
	root, _, err := b.Open(ctx, header.Root.Ref, header.Root.Digest)
	if err != nil {
		return nil, err
	}
	product, err := deploy.Load(ctx, root, b)
	if err != nil {
		return nil, err
	}
	return product, b.checkNothingElse(product)
}

func (b bundle) header() (header bundleHeader, err error) {
	file, err := b.archive.Open(bundleName)
	if errors.Is(err, fs.ErrNotExist) {
		return header, notABundle("the zip file has no " + bundleName)
	}
	var content []byte
	if err == nil {
		defer file.Close()
		content, err = limited.ReadAll(file, maxBundleHeader, "it")
	}
	if err == nil {
		err = json.Unmarshal(content, &header)
	}
	switch {
	case header.Version > bundleVersion:
		return header, tooNew(bundleName, header.Version, bundleVersion)
	case err == nil && header.Version < 1:
		err = errors.New("it has no bundle_version")
	case err == nil:
		err = header.Root.Check()
	}
	if err != nil {
		return header, damagedBundle(fmt.Errorf("%s: %w", bundleName, err))
	}
	return header, nil
}

func (bundle) Entries(context.Context, string) ([]deploy.Entry, error) { return nil, nil }

func (b bundle) Open(_ context.Context, ref deploy.Ref, digest deploy.Digest) (*deploy.Package, deploy.Status, error) {
	files, err := fs.Sub(b.archive, ref.Path())
	if err != nil {
		return nil, "", damagedBundle(err)
	}
	pkg, err := deploy.Open(files)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, "", damagedBundle(fmt.Errorf("%s: %w", ref.Path(), err))
	}
	if err != nil {
		return nil, "", problem.Within(ref.Path(), err)
	}
	if slices.Contains(b.dirty, digest) {
		pkg = pkg.AsDirty()
	}
	return pkg, "", checkIdentity(ref.Path(), pkg, ref, digest)
}

// checkNothingElse refuses files that no digest covers, which would otherwise
// travel under the product's signature.
func (b bundle) checkNothingElse(product *deploy.Product) error {
	covered := map[string]bool{bundleName: true}
	for _, pkg := range product.Packages() {
		manifest, err := pkg.Manifest()
		if err != nil {
			return err
		}
		folder := pkg.Ref().Path() + "/"
		covered[folder+deploy.MetainfoName], covered[folder+deploy.SignatureName] = true, true
		for _, file := range manifest.Files {
			covered[folder+file.Name] = true
		}
	}
	for _, file := range b.archive.File {
		if !covered[file.Name] && !file.Mode().IsDir() {
			return damagedBundle(fmt.Errorf("%q belongs to none of its packages", file.Name))
		}
	}
	return nil
}
