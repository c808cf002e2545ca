package uf2

import (
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/flash/internal/host"
)

// traced passes each use of the drives through host.Exchange, so that a trace has it.
type traced struct {
	computer host.Host
	// drives is never called in a replay.
	drives func() drive.Drives
}

func drivesOf(computer host.Host) drive.Drives {
	return traced{computer, sync.OnceValue(func() drive.Drives { return computer.Drives() })}
}

func (t traced) List() ([]string, error) {
	joined, err := host.Exchange(t.computer, "drive list", nil, func() ([]byte, error) {
		folders, err := t.drives().List()
		return []byte(strings.Join(folders, "\x00")), err
	})
	return strings.FieldsFunc(string(joined), func(r rune) bool { return r == 0 }), err
}

func (t traced) ReadHead(folder, name string, limit int) ([]byte, error) {
	return host.Exchange(t.computer, "drive read "+name, nil, func() ([]byte, error) { return t.drives().ReadHead(folder, name, limit) })
}

func (t traced) Create(folder, name string) (drive.File, error) {
	made := tracedFile{computer: t.computer}
	_, err := host.Exchange(t.computer, "drive create "+name, nil, func() (_ []byte, err error) {
		made.file, err = t.drives().Create(folder, name)
		return nil, err
	})
	return made, err
}

type tracedFile struct {
	computer host.Host
	file     drive.File
}

func (f tracedFile) Send(data []byte) error {
	_, err := host.Exchange(f.computer, "drive write", data, func() ([]byte, error) { return nil, f.file.Send(data) })
	return err
}

func (f tracedFile) Close() error {
	_, err := host.Exchange(f.computer, "drive close", nil, func() ([]byte, error) { return nil, f.file.Close() })
	return err
}
