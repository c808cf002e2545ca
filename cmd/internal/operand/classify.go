package operand

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/idfbuild"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
	"github.com/fwpkg/fwpkg/region"
)

type kind int

const (
	sourceFile kind = iota
	packageFolder
	bundleFile
	packageName
	firmwareFile
)

// argument is what a word on the command line turned out to name.
type argument struct {
	kind    kind
	path    string
	address *uint64           // of a firmwareFile given as FILE@ADDRESS
	isBuild bool              // of a firmwareFile that lists the parts of an ESP-IDF build
	url     *url.URL          // of a bundleFile on a web server, which has no path
	wanted  deploy.Dependency // of a packageName
}

// classify looks at the disk first, so that a file always wins over an id.
func classify(word string) (argument, error) {
	if word == "" {
		if _, err := os.Stat(deploy.SourceName); errors.Is(err, fs.ErrNotExist) {
			return argument{}, problem.BadInput("not-found", "there is no %s in this folder", deploy.SourceName).
				WithHint("name a package or a file, or write a source with 'fwpkg init FIRMWARE'")
		}
		word = deploy.SourceName
	}
	if urlStart.MatchString(word) {
		return classifyURL(word)
	}
	info, err := os.Stat(word)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return argument{}, err
	case err != nil:
		return classifyName(word)
	case info.IsDir():
		return classifyFolder(word)
	case !info.Mode().IsRegular():
		return argument{kind: firmwareFile, path: word}, nil // a pipe can be read only once
	}
	return classifyFile(word)
}

func classifyFolder(folder string) (argument, error) {
	stored, storedErr := classifyFile(filepath.Join(folder, deploy.MetainfoName))
	if storedErr == nil && stored.kind == packageFolder {
		return stored, nil
	}
	source := filepath.Join(folder, deploy.SourceName)
	if _, err := os.Stat(source); err == nil {
		return argument{kind: sourceFile, path: source}, nil
	}
	if storedErr == nil {
		return argument{kind: packageFolder, path: folder}, nil // damaged, which opening it will say
	}
	if build, err := classifyFile(filepath.Join(folder, idfbuild.FileName)); !errors.Is(err, fs.ErrNotExist) {
		return build, err
	}
	if deploy.CheckID(folder) == nil {
		return classifyName(folder) // a project's folder is often named like its package
	}
	return argument{}, problem.BadInput("not-a-package", "the folder %s holds neither %s nor %s", folder, deploy.SourceName, deploy.MetainfoName).
		WithHint("a stamped package is the folder dist/ID/VERSION/VARIANT; to look one up by its id, name the dist folder with --repo; an ESP-IDF build is the folder with %s", idfbuild.FileName)
}

// jsonStart is an object's first key, perhaps after comments. It asks for more
// than the brace, which a raw binary may start with too.
var jsonStart = regexp.MustCompile(`^(\s|//.*|/\*(?s:.*?)\*/)*\{\s*["/]`)

// headSize is enough of a file to see past a licence header.
const headSize = 4096

func classifyFile(path string) (argument, error) {
	file, err := os.Open(path)
	if err != nil {
		return argument{}, err
	}
	defer file.Close()
	head, err := io.ReadAll(io.LimitReader(file, headSize))
	if err != nil {
		return argument{}, err
	}
	text, _ := textfile.Decode(head)
	switch extension := strings.ToLower(filepath.Ext(path)); {
	case filepath.Base(path) == idfbuild.FileName:
		return argument{kind: firmwareFile, path: path, isBuild: true}, nil
	case extension == ".fwpkg" || bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return argument{kind: bundleFile, path: path}, nil
	case extension != ".json" && extension != ".jsonc" && !jsonStart.Match(text):
		return argument{kind: firmwareFile, path: path}, nil
	}
	rest, err := io.ReadAll(io.LimitReader(file, deploy.MaxMetainfoSize))
	if err != nil {
		return argument{}, err
	}
	if filepath.Base(path) == deploy.MetainfoName && deploy.IsStored(append(head, rest...)) {
		return argument{kind: packageFolder, path: filepath.Dir(path)}, nil
	}
	return argument{kind: sourceFile, path: path}, nil
}

// classifyName reads a word that is no path: FILE@ADDRESS, or ID[@RANGE].
func classifyName(word string) (argument, error) {
	before, after := word, ""
	at := strings.LastIndex(word, "@")
	if at >= 0 {
		before, after = word[:at], word[at+1:]
	}
	isID := deploy.CheckID(before) == nil
	if info, err := os.Stat(before); at >= 0 && err == nil && !info.IsDir() {
		address, err := region.ParseNumber(after)
		if err == nil || !isID {
			return argument{kind: firmwareFile, path: before, address: &address}, problem.Within(word, err)
		}
	}
	switch {
	case !isID:
		return argument{}, problem.BadInput("not-found", "%s: no such file or folder", before).
			WithHint("check the path and the current folder")
	case at >= 0 && after == "":
		return argument{}, problem.BadInput("usage", "%s has no version after the @", word).
			WithHint("write %s@1.2.3, or %s alone for the newest", before, before)
	}
	return argument{kind: packageName, wanted: deploy.Dependency{ID: before, Version: after}}, nil
}
