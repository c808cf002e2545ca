package deploy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/deploy/internal/resolver"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const (
	versionKey = "schema_version"
	// sealKey ends the file with the SHA-256 of the lines before it. It shows
	// damage where no lock, index or signature vouches for the file.
	sealKey = "metainfo_sha256"
)

// Manifest is a stored metainfo.json.
type Manifest struct {
	Metainfo
	// Files are sorted by name.
	Files  []File
	Digest Digest
	// JSON is the file itself: the bytes that are hashed and signed.
	JSON []byte

	artifacts []storedArtifact
}

// storedArtifact adds what a file of some formats cannot say about its image.
type storedArtifact struct {
	Artifact
	address, entry *uint64
	// segments, unless nil, tells the data from the file's padding.
	segments *region.Set
}

// IsStored tells a package's metainfo.json from a source.
func IsStored(content []byte) bool {
	doc, err := jsondoc.Parse(MetainfoName, content)
	if err != nil {
		return bytes.Contains(content, []byte(sealKey)) || bytes.Contains(content, []byte(versionKey))
	}
	return isStored(doc.Root)
}

func isStored(root *jsondoc.Value) bool {
	return root.Get(versionKey) != nil || root.Get(sealKey) != nil
}

// ReadManifest reads a metainfo.json alone, without the files that it lists.
func ReadManifest(content []byte) (*Manifest, error) {
	doc, err := jsondoc.Parse(MetainfoName, content)
	if err == nil {
		if err := checkSchemaVersion(doc.Root); err != nil {
			return nil, err
		}
	}
	if damage := checkSeal(content); damage != nil || err != nil {
		return nil, errors.Join(damage, asDamage(err, damage != nil))
	}
	r := reader{Document: doc, stored: true}
	manifest := r.manifest()
	if err := doc.Err(); err != nil {
		return nil, asDamage(err, true)
	}
	manifest.JSON, manifest.Digest = content, digestOf(content)
	return manifest, nil
}

// asDamage rewords problems in a file that nobody is meant to edit: the package
// has failed a check, and the advice for a source does not apply.
func asDamage(err error, damaged bool) error {
	if !damaged {
		return err
	}
	var reworded []error
	for _, one := range problem.List(err) {
		reworded = append(reworded, problem.Refused(one.Code(), "%w", one).WithHint(damageHint))
	}
	return errors.Join(reworded...)
}

func checkSchemaVersion(root *jsondoc.Value) error {
	if !isStored(root) {
		return problem.BadInput("not-a-package", "%s has no %q, so it is not from a stamped package", MetainfoName, versionKey).
			WithHint("if it is a source, give it to fwpkg stamp")
	}
	if stated := root.Get(versionKey); stated != nil {
		if version, _ := strconv.ParseUint(stated.Text, 10, 64); version > newestSchema {
			return problem.BadInput("newer-format", "%s has %s %d, and this fwpkg reads up to %d", MetainfoName, versionKey, version, newestSchema).
				WithHint("install a newer fwpkg")
		}
	}
	return nil
}

// sealed completes a metainfo.json from the lines before its seal.
func sealed(body []byte) []byte {
	return fmt.Appendf(slices.Clip(body), "  %q: %q\n}\n", sealKey, digestOf(body))
}

// checkSeal passes a file that has no seal, as another tool may write it.
func checkSeal(content []byte) error {
	if !bytes.Contains(content, []byte(strconv.Quote(sealKey))) {
		return nil
	}
	if body := len(content) - len(sealed(nil)); body > 0 && bytes.Equal(sealed(content[:body]), content) {
		return nil
	}
	err := problem.Refused("hash-mismatch", "%s does not match its own %q", MetainfoName, sealKey)
	if bytes.Contains(content, []byte("\r\n")) {
		return err.WithHint("its line ends were changed to CRLF; copy packages as binary, and in git mark them -text")
	}
	return err.WithHint(damageHint)
}

func (r *reader) manifest() *Manifest {
	if version := r.Require(r.Root, versionKey); version != nil && r.numberUpTo(version, newestSchema) == 0 {
		r.Report(version, problem.BadInput("bad-value", "%q must be %d to %d", versionKey, firstSchema, newestSchema))
	}
	m := &Manifest{Metainfo: r.metainfo(), Files: r.files()}
	m.Lock = r.lock()
	listed := func(v *jsondoc.Value) {
		if _, found := m.file(r.text(v)); v != nil && !found {
			r.Report(v, problem.BadInput("unlisted-file", "%q is not among the package's files", v.Text))
		}
	}
	for _, v := range r.localFiles() {
		listed(v)
	}
	used := map[string]bool{}
	for _, v := range r.children(r.Root.Get("artifacts"), jsondoc.Array) {
		if !r.object(v, artifactKeys) {
			continue
		}
		artifact := r.storedArtifact(v, m.Board)
		artifact.boot = r.bootWrap(v, m.Version)
		listed(v.Get("file"))
		if used[artifact.File] {
			r.Report(v, problem.BadInput("duplicate-file", "two artifacts are in %q", artifact.File))
		}
		used[artifact.File] = true
		m.artifacts = append(m.artifacts, artifact)
	}
	return m
}

func (m *Manifest) file(name string) (File, bool) {
	i, found := slices.BinarySearchFunc(m.Files, name, func(f File, name string) int { return strings.Compare(f.Name, name) })
	if !found {
		return File{}, false
	}
	return m.Files[i], true
}

func (r *reader) storedArtifact(v *jsondoc.Value, defaultBoard string) storedArtifact {
	artifact := storedArtifact{
		Artifact: r.artifact(v, defaultBoard),
		address:  r.number(v.Get("address")),
		entry:    r.number(v.Get("entry")),
	}
	artifact.Layout = r.layout(v, r.storedPlace)
	r.reportEntries(v, artifact.Layout.Check())
	if list := v.Get("segments"); list != nil {
		artifact.segments = new(r.segments(list))
	}
	return artifact
}

func (r *reader) segments(list *jsondoc.Value) region.Set {
	var ranges []region.Range
	for _, segment := range r.children(list, jsondoc.Array) {
		if r.HasOnly(segment, "start", "end") {
			ranges = append(ranges, r.statedRange(segment))
		}
	}
	return region.NewSet(ranges...)
}

// localFiles lists the values that name a file to be carried as it is.
func (r *reader) localFiles() (files []*jsondoc.Value) {
	add := func(v *jsondoc.Value, local func(string) bool) {
		if v != nil && v.Kind == jsondoc.String && !r.unexpanded[v] && strings.TrimSpace(v.Text) != "" && local(v.Text) {
			files = append(files, v)
		}
	}
	isPath := func(place string) bool { return !isLink(place) }
	add(r.Root.Get("board"), isBoardFile)
	if artifacts := r.Root.Get("artifacts"); artifacts != nil {
		for _, artifact := range artifacts.Children {
			add(artifact.Get("board"), isBoardFile)
		}
	}
	add(r.Root.Get("license").Get("link"), isPath)
	if attachments := r.Root.Get("attachments"); attachments != nil {
		for _, attachment := range attachments.Children {
			add(attachment, isPath)
		}
	}
	return files
}

func (r *reader) files() (files []File) {
	names, total := newNameSet(), int64(0)
	for _, v := range r.children(r.Require(r.Root, "files"), jsondoc.Object) {
		r.ReportKey(v, names.claim(v.Key))
		if !r.HasOnly(v, "size", "sha256") {
			continue
		}
		size := int64(r.numberUpTo(r.Require(v, "size"), math.MaxInt64))
		if size > maxPackageSize-total {
			r.Report(v, tooLarge(v.Key))
			continue
		}
		total += size
		files = append(files, File{v.Key, size, r.digest(r.Require(v, "sha256"))})
	}
	slices.SortFunc(files, func(a, b File) int { return strings.Compare(a.Name, b.Name) })
	return files
}

func (r *reader) lock() (lock []Locked) {
	list := r.Root.Get("lock")
	for _, v := range r.children(list, jsondoc.Array) {
		if !r.HasOnly(v, "id", "version", "variant", "target", "digest") {
			continue
		}
		lock = append(lock, Locked{
			Ref: Ref{
				ID:      r.checked(r.Require(v, "id"), CheckID),
				Version: r.checked(r.Require(v, "version"), naming.CheckVersion),
				Variant: r.checked(r.Require(v, "variant"), naming.CheckVariant),
			},
			Target: r.checked(r.Require(v, "target"), naming.CheckTarget),
			Digest: r.digest(r.Require(v, "digest")),
		})
	}
	if len(lock) > resolver.MaxGraphSize {
		r.Report(list, resolver.GraphTooLarge())
	}
	return lock
}

func (r *reader) digest(v *jsondoc.Value) Digest {
	return Digest(r.checked(v, func(text string) error {
		if Digest(text).Valid() {
			return nil
		}
		return problem.BadInput("bad-value", "%.80q is not a SHA-256 in lower-case hexadecimal", text)
	}))
}

// Entry describes the package to the resolver, with no status.
func (m *Manifest) Entry() Entry {
	return Entry{Ref: m.Ref, Digest: m.Digest, Dependencies: m.Dependencies}
}

// newManifest completes a stamped source's tree with its files. The result has
// been read back, so no package is written that cannot be opened.
func newManifest(stamped *jsondoc.Value, files []File) (*Manifest, error) {
	root := &jsondoc.Value{Kind: jsondoc.Object}
	root.Set(versionKey, jsondoc.NewNumber(schemaVersionOf(stamped)))
	root.Children = append(root.Children, stamped.Children...)
	listing := &jsondoc.Value{Kind: jsondoc.Object}
	for _, file := range files {
		listed := &jsondoc.Value{Kind: jsondoc.Object, Key: file.Name}
		listed.Set("size", jsondoc.NewNumber(uint64(file.Size)))
		listed.Set("sha256", jsondoc.NewString(string(file.SHA256)))
		listing.Children = append(listing.Children, listed)
	}
	root.Set("files", listing)
	var text bytes.Buffer
	if err := json.Indent(&text, root.JSON(), "", "  "); err != nil {
		return nil, err
	}
	return ReadManifest(sealed(append(bytes.TrimSuffix(text.Bytes(), []byte("\n}")), ",\n"...)))
}
