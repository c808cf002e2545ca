package deploy

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fwpkg/fwpkg/deploy/internal/limited"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// path finds the file that a value of the source names. It is empty after a problem.
func (s *stamping) path(v *jsondoc.Value) (path string) {
	if s.filled(v) == "" {
		return ""
	}
	path, err := s.source.locate(v.Text, s.variables.BeganWithVariable(v))
	s.Report(v, err)
	return path
}

// carryLocalFiles takes attachments, a licence and board files into the
// package, each under its base name, so that no path of this machine is stored.
func (s *stamping) carryLocalFiles() {
	carried := map[string]string{}
	var total int64
	for _, v := range s.localFiles() {
		path := s.path(v)
		if path == "" {
			s.unexpanded[v] = true
			continue
		}
		if _, seen := carried[path]; !seen {
			size, err := regularSize(path)
			if total += size; err == nil && total > maxPackageSize {
				err = tooLarge(path)
			}
			if err == nil {
				err = s.checkCarried(path)
			}
			if err == nil {
				carried[path], err = s.carry(path, v.Key == "board" && isBoardFile(path))
			}
			if err != nil {
				s.Report(v, err)
				s.unexpanded[v] = true
				continue
			}
		}
		v.Text = carried[path]
	}
}

func (s *stamping) carry(path string, isBoard bool) (name string, err error) {
	name = filepath.Base(path)
	for n := 2; ; n++ {
		if err = s.names.claim(name); !problem.Is(err, "duplicate-file") {
			break
		}
		name = fmt.Sprintf("%d/%s", n, filepath.Base(path))
	}
	if err != nil {
		return "", err
	}
	if isBoard {
		content, err := readBoardFile(path)
		s.pkg.boardFiles[name] = content
		s.pkg.contents[name] = func(to io.Writer) error {
			_, err := to.Write(content)
			return err
		}
		return name, err
	}
	path, err = filepath.Abs(path)
	s.pkg.contents[name] = func(to io.Writer) error {
		from, err := os.Open(path)
		if err != nil {
			return err
		}
		defer from.Close()
		_, err = io.Copy(to, from)
		return err
	}
	return name, err
}

func readBoardFile(path string) ([]byte, error) {
	from, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer from.Close()
	return limited.ReadAll(from, MaxMetainfoSize, path)
}

func regularSize(path string) (int64, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return 0, problem.BadInput("not-found", "there is no file %s", path).
			WithHint("paths are relative to the source file, and a link starts with https://")
	case err != nil:
		return 0, err
	case !info.Mode().IsRegular():
		return 0, problem.BadInput("bad-path", "%s is not a regular file", path).
			WithHint("attach each file by itself, or an archive of them")
	}
	return info.Size(), nil
}

// checkBoard refuses a board that flashing would not find.
func (s *stamping) checkBoard(v *jsondoc.Value) {
	if v != nil && v.Kind == jsondoc.String && v.Text != "" && !s.unexpanded[v] {
		_, err := loadBoard(v.Text, s.pkg.boardFiles[v.Text])
		s.Report(v, err)
	}
}
