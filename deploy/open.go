package deploy

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/fwpkg/fwpkg/deploy/internal/limited"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
	"github.com/fwpkg/fwpkg/region"
)

// maxSignatureSize is far more than minisign's four lines need.
const maxSignatureSize = 64 << 10

// OpenFolder is Open for a folder on disk, or the metainfo.json in it.
func OpenFolder(path string) (*Package, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		if filepath.Base(path) != MetainfoName {
			return nil, problem.BadInput("not-a-package", "%s is neither a package's folder nor its %s", path, MetainfoName).
				WithHint("give the folder that fwpkg stamp wrote, with its files under their own names")
		}
		path = filepath.Dir(path)
	}
	folder, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	opened, err := Open(os.DirFS(folder))
	return opened, problem.Within(path, err)
}

// Open reads the package whose metainfo.json is at the top of files, and checks
// every hash. It reads only the files that are listed there, and follows no link.
// The images stay in memory; only [Package.Write] needs files again.
func Open(files fs.FS) (*Package, error) {
	content, err := readSmall(files, MetainfoName, MaxMetainfoSize)
	if err != nil {
		return nil, err
	}
	manifest, err := ReadManifest(content)
	if err != nil {
		return nil, err
	}
	p := &Package{
		info: manifest.Metainfo, manifest: manifest,
		boardFiles: map[string][]byte{}, contents: map[string]func(io.Writer) error{},
	}
	if p.signature, err = readSmall(files, SignatureName, maxSignatureSize); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if textfile.IsWebPage(p.signature) { // what a server sent for an unsigned package
		p.signature = nil
	}
	_, err = fs.Lstat(files, DirtyName)
	p.dirty = err == nil
	uses := p.prepare(manifest)
	var problems []error
	for _, file := range manifest.Files {
		problems = append(problems, readListed(files, file, uses[file.Name]))
		p.contents[file.Name] = func(to io.Writer) error {
			from, err := openListed(files, file)
			if err != nil {
				return err
			}
			defer from.Close()
			_, err = io.Copy(to, io.LimitReader(from, file.Size+1))
			return err
		}
	}
	if err := errors.Join(problems...); err != nil {
		return nil, err
	}
	p.attachBoardFiles()
	return p, nil
}

// prepare returns, by file name, what takes that file's content into p.
func (p *Package) prepare(manifest *Manifest) map[string]func(io.Reader) error {
	uses := map[string]func(io.Reader) error{}
	boards := []string{manifest.Board}
	for _, stored := range manifest.artifacts {
		boards = append(boards, stored.Board)
	}
	for _, name := range slices.DeleteFunc(boards, func(name string) bool { return !isBoardFile(name) }) {
		uses[name] = func(from io.Reader) (err error) {
			p.boardFiles[name], err = limited.ReadAll(from, MaxMetainfoSize, name)
			return err
		}
	}
	p.artifacts = make([]Artifact, len(manifest.artifacts))
	for i, stored := range manifest.artifacts {
		p.artifacts[i] = stored.Artifact
		uses[stored.File] = func(from io.Reader) (err error) {
			p.artifacts[i].Image, err = stored.decode(from)
			return err
		}
	}
	return uses
}

func (p *Package) attachBoardFiles() {
	for i := range p.artifacts {
		p.artifacts[i].BoardFile = p.boardFiles[p.artifacts[i].Board]
	}
}

// decode gives the image that was stamped, whatever the format added or lost.
func (a storedArtifact) decode(from io.Reader) (*hex.Image, error) {
	image := new(hex.Image)
	if a.segments == nil || len(*a.segments) > 0 {
		file, err := hex.Read(from, a.File, hex.ReadOptions{Format: a.Format, Address: a.address})
		if err != nil {
			return nil, err
		}
		image = file.Image
	}
	if a.segments != nil {
		held := image.Ranges()
		if missing := a.segments.Subtract(held); len(missing) > 0 {
			return nil, problem.Refused("missing-data", "%s lacks %s, which the package lists", a.File, region.Set{missing[0]}).
				WithHint("stamp the package again")
		}
		for _, padding := range held.Subtract(*a.segments) {
			image.Remove(padding)
		}
	}
	if a.entry != nil {
		image.SetEntry(*a.entry)
	}
	return image, nil
}

// readListed checks a file, and hands its content to use unless that is nil.
func readListed(files fs.FS, listed File, use func(io.Reader) error) error {
	from, err := openListed(files, listed)
	if err != nil {
		return err
	}
	defer from.Close()
	content := listed.checking(from)
	if use != nil {
		err = use(content)
	}
	// A changed byte also upsets the decoder, but the hash tells the true cause.
	return firstError(content.finish(), err)
}

func openListed(files fs.FS, listed File) (fs.File, error) {
	size, err := plainSize(files, listed.Name)
	if errors.Is(err, fs.ErrNotExist) {
		err = problem.Refused("missing-file", "%s is missing from the package", listed.Name).
			WithHint("copy the package's whole folder, or get it again")
	}
	if err := firstError(err, listed.checkSize(size)); err != nil {
		return nil, err
	}
	return files.Open(listed.Name)
}

// plainSize gives the size of a regular file that is reached through no link.
func plainSize(files fs.FS, name string) (size int64, err error) {
	for step := name; step != "."; step = path.Dir(step) {
		info, err := fs.Lstat(files, step)
		if err != nil {
			return 0, err
		}
		wanted := fs.ModeDir
		if step == name {
			wanted, size = 0, info.Size()
		}
		// Windows calls the files of a synchronised cloud folder irregular.
		if info.Mode().Type()&^fs.ModeIrregular != wanted {
			return 0, problem.Refused("unsafe-file", "%s is a link or a special file, which a package may not hold", step).
				WithHint("put the file itself in its place")
		}
	}
	return size, nil
}

func readSmall(files fs.FS, name string, limit int64) ([]byte, error) {
	if _, err := plainSize(files, name); err != nil {
		return nil, err
	}
	from, err := files.Open(name)
	if err != nil {
		return nil, err
	}
	defer from.Close()
	return limited.ReadAll(from, limit, name)
}
