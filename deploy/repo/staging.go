package repo

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// No id starts with a dot, so these never meet a package.
const (
	lockName    = ".fwpkg-lock"
	stagingName = ".fwpkg-staging"
)

// Modes before the umask, so that a team can share a folder.
const (
	fileMode   = 0o666
	folderMode = 0o777
)

const (
	// lockPoll is short beside the time that writing a package takes.
	lockPoll = 5 * time.Millisecond
	// lockPatience outlasts the largest package on a slow network share.
	lockPatience = 10 * time.Minute
)

// staging is the right to change a folder, and the place where changes are
// built before a rename shows them. The system drops the lock of a process that
// dies, so whatever the next holder finds there is debris.
type staging struct {
	lock *flock.Flock
	path string
	// hasty gives up waiting for the disk, and so surviving a power cut.
	hasty bool
}

func beginStaging(ctx context.Context, root string) (*staging, error) {
	if err := os.MkdirAll(root, folderMode); err != nil {
		return nil, err
	}
	s := &staging{lock: flock.New(filepath.Join(root, lockName), flock.SetPermissions(fileMode)), path: filepath.Join(root, stagingName)}
	waiting, cancel := context.WithTimeout(ctx, lockPatience)
	defer cancel()
	if _, err := s.lock.TryLockContext(waiting, lockPoll); err != nil {
		if ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded) {
			return nil, problem.Failed("repository-busy", "another process has held %s for %v", s.lock.Path(), lockPatience).
				WithHint("let it finish, or end it; the lock goes with it")
		}
		return nil, err
	}
	err := os.RemoveAll(s.path)
	if err == nil {
		err = os.Mkdir(s.path, folderMode)
	}
	if err != nil {
		s.end()
		return nil, err
	}
	return s, nil
}

// end discards what was not moved into place. What it cannot remove, the next holder will.
func (s *staging) end() {
	_ = os.RemoveAll(s.path)
	_ = s.lock.Close()
}

func (s *staging) packageFolder() string { return filepath.Join(s.path, "package") }

// create is the sink for the files of the package being built.
func (s *staging) create(name string) (io.WriteCloser, error) {
	local, err := filepath.Localize(name)
	if err != nil {
		return nil, unsafeName(name)
	}
	path := filepath.Join(s.packageFolder(), local)
	if err := os.MkdirAll(filepath.Dir(path), folderMode); err != nil {
		return nil, err
	}
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
}

// flush gets a staged file or folder onto the disk, so that a power cut after
// the rename cannot leave it hollow.
func (s *staging) flush(staged string) error {
	if s.hasty {
		return nil
	}
	return filepath.WalkDir(staged, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() {
			atomicfile.SyncFolder(path)
			return nil
		}
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(file.Sync(), file.Close())
	})
}

// commit moves the staged package to path. The folder named by old, if any,
// makes way for it, and comes back if the move fails.
func (s *staging) commit(path, old string) error {
	if err := s.flush(s.packageFolder()); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), folderMode); err != nil {
		return err
	}
	if old == "" {
		return s.rename(s.packageFolder(), path)
	}
	retired := filepath.Join(s.path, "retired")
	if err := s.rename(old, retired); err != nil {
		return err
	}
	if err := s.rename(s.packageFolder(), path); err != nil {
		return errors.Join(err, s.rename(retired, old))
	}
	return nil
}

// replaceFile gives path this content unless it has it. Building the file here,
// not beside path, means that a kill leaves debris only where it gets cleaned.
func (s *staging) replaceFile(path string, content []byte) error {
	if present, err := os.ReadFile(path); err == nil && string(present) == string(content) {
		return nil
	}
	staged := filepath.Join(s.path, filepath.Base(path))
	if err := os.WriteFile(staged, content, fileMode); err != nil {
		return err
	}
	if err := s.flush(staged); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), folderMode); err != nil {
		return err
	}
	return s.rename(staged, path)
}

func (s *staging) rename(from, to string) error {
	if s.hasty && os.Rename(from, to) == nil {
		return nil
	}
	return atomicfile.Rename(from, to)
}
