package deploy

import (
	"crypto/sha256"
	"fmt"
	"hash"
	"io"
	"path"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/internal/dosdevice"
	"github.com/fwpkg/fwpkg/internal/printable"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// maxPackageSize bounds all the files of a package, so that each fits a bundle.
const maxPackageSize int64 = 4 << 30

func tooLarge(name string) error {
	return problem.BadInput("limit", "%s takes the package over the limit of 4 GiB", name).
		WithHint("attach a link in place of a large file")
}

// File is one file of a package other than metainfo.json and its signature.
type File struct {
	// Name is relative, with forward slashes, and safe on every system.
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	SHA256 Digest `json:"sha256"`
}

// Copy copies the file's content, and refuses by name any other content. It
// reads at most one byte more than Size.
func (f File) Copy(to io.Writer, from io.Reader) error {
	content := f.checking(from)
	if _, err := io.Copy(to, content); err != nil {
		return err
	}
	return content.finish()
}

const damageHint = "the file was changed or damaged after stamping; get the package again"

func (f File) checkSize(size int64) error {
	if size == f.Size {
		return nil
	}
	found := fmt.Sprintf("has %d bytes, not", size)
	if size > f.Size {
		found = "is longer than"
	}
	return problem.Refused("hash-mismatch", "%s %s the %d bytes that the package lists", f.Name, found, f.Size).
		WithHint(damageHint)
}

func (f File) check(found File) error {
	if err := f.checkSize(found.Size); err != nil || found.SHA256 == f.SHA256 {
		return err
	}
	return problem.Refused("hash-mismatch", "%s has SHA-256 %s, but the package lists %s", f.Name, found.SHA256, f.SHA256).
		WithHint(damageHint)
}

// checkingReader hashes what is read through it, so that the bytes that are
// used are the very bytes that are checked.
type checkingReader struct {
	io.Reader
	listed File
	rest   *io.LimitedReader
	sum    hash.Hash
}

func (f File) checking(from io.Reader) checkingReader {
	rest, sum := &io.LimitedReader{R: from, N: f.Size + 1}, sha256.New()
	return checkingReader{io.TeeReader(rest, sum), f, rest, sum}
}

// finish reads whatever is left, and gives the verdict.
func (c checkingReader) finish() error {
	if _, err := io.Copy(io.Discard, c); err != nil {
		return err
	}
	return c.listed.check(File{Size: c.listed.Size + 1 - c.rest.N, SHA256: digestFrom(c.sum.Sum(nil))})
}

// deepestName bounds the folders in a file's name.
const deepestName = 16

// checkFileName refuses a name that could leave the package's folder, or that
// some system would take for another file or for a device.
func checkFileName(name string) error {
	parts := strings.Split(name, "/")
	fault := ""
	if len(parts) > deepestName {
		fault = "it lies too deep"
	}
	for _, part := range parts {
		if fault == "" {
			fault = nameFault(part)
		}
	}
	if fault == "" {
		return nil
	}
	return problem.BadInput("unsafe-name", "%.300q cannot be a file of a package: %s", name, fault).
		WithHint("use a plain name that is valid on Linux, macOS and Windows")
}

// nameFault says why part cannot name a file or a folder everywhere, or is empty.
func nameFault(part string) string {
	stem, _, _ := strings.Cut(strings.ToUpper(part), ".")
	stem = strings.TrimRight(stem, " ")
	switch {
	case part == "" || part == "." || part == "..":
		return "it does not stay inside the package's folder"
	case len(part) > naming.LongestName:
		return "it is too long"
	case strings.ContainsAny(part, `\:*?"<>|`):
		return `it has one of \ : * ? " < > |`
	case printable.Line(part) != part:
		return "it has a control character"
	case strings.HasSuffix(part, ".") || strings.HasSuffix(part, " "):
		return "Windows drops a final dot or space"
	case dosdevice.Is(part):
		return "Windows takes it for a device"
	case isShortAlias(stem):
		return "Windows takes it for the short form of another name"
	}
	return ""
}

func isShortAlias(stem string) bool {
	head := strings.TrimRight(stem, "0123456789")
	return len(stem) <= len("METAIN~1") && head != stem && strings.HasSuffix(head, "~")
}

// folded is the form in which two names are equal if any file system finds them so.
func folded(name string) string { return strings.ToLower(strings.ToUpper(norm.NFD.String(name))) }

// nameSet holds the names in use within a package, by their folded form. A
// folder's name ends in a slash.
type nameSet map[string]string

func newNameSet() nameSet { return nameSet{MetainfoName: MetainfoName, SignatureName: SignatureName} }

// claim takes a file's name, and those of its folders.
func (s nameSet) claim(name string) error {
	if err := checkFileName(name); err != nil {
		return err
	}
	claims := []string{name}
	for folder := path.Dir(name); folder != "."; folder = path.Dir(folder) {
		claims = append(claims, folder+"/")
	}
	for i, claim := range claims {
		if holder, taken := s[folded(strings.TrimSuffix(claim, "/"))]; taken && (i == 0 || holder != claim) {
			return problem.BadInput("duplicate-file", "%q and %q would be one file in the package", name, holder).
				WithHint("give them names that differ by more than letter case")
		}
	}
	for _, claim := range claims {
		s[folded(strings.TrimSuffix(claim, "/"))] = claim
	}
	return nil
}

// baseName is the last part of a path with either kind of slash.
func baseName(file string) string { return file[strings.LastIndexAny(file, `/\`)+1:] }

func extensionOf(file string) string { return strings.TrimPrefix(path.Ext(baseName(file)), ".") }
