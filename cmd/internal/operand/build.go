package operand

import (
	"errors"

	"github.com/fwpkg/fwpkg/cmd/internal/idfbuild"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// readBuild takes an ESP-IDF build for one firmware file that holds all its parts.
func (l *Loader) readBuild(path string) (*Operand, error) {
	if l.Read.Select != "" {
		return nil, problem.BadInput("usage", "--select picks an image from a firmware file, and %s is a build", path).
			WithHint("name the one part as FILE@OFFSET instead")
	}
	build, err := idfbuild.Read(path)
	if err != nil {
		return nil, err
	}
	l.Warn(build.Warnings...)
	for _, note := range build.Notes {
		l.Note(note)
	}
	file, err := build.File()
	return &Operand{Name: path, File: file, Build: build}, err
}

func checkBuilds(operands []*Operand) (err error) {
	for _, loaded := range operands {
		if loaded.Build != nil {
			err = errors.Join(err, loaded.Build.Check())
		}
	}
	return err
}
