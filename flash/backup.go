package flash

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/statefolder"
	"github.com/fwpkg/fwpkg/region"
)

// A backup is an Intel HEX file, backups/CHIP/SPACE-HASH.hex in the state
// folder, so that any tool can put it back. It exists from before an erase
// until its bytes have been verified on the chip.

// backupFolder is the chip's own if it has a unique ID, and otherwise shared by
// every chip of its kind on the port.
func (s *Session) backupFolder() (folder string, err error) {
	if folder = s.options.StateFolder; folder == "" {
		folder, err = statefolder.Path()
	}
	name := cmp.Or(s.chip.UniqueID, s.chip.Name+"-on-"+s.options.Port)
	name = strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '-'
	}, name)
	const longestName = 200
	return filepath.Join(folder, "backups", name[max(len(name)-longestName, 0):]), err
}

// backup is one file that an earlier run left behind.
type backup struct {
	path  string
	space region.Memory
	image *hex.Image
}

func (s *Session) readBackups() ([]backup, error) {
	folder, err := s.backupFolder()
	if err != nil {
		return nil, nil //nolint:nilerr // without a state folder nothing can have been saved
	}
	entries, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrPermission) {
		return nil, backupFailed(err)
	}
	var backups []backup
	for _, entry := range entries {
		space, _, _ := strings.Cut(entry.Name(), "-")
		if filepath.Ext(entry.Name()) != ".hex" || len(s.chip.memoriesIn(region.Memory(space))) == 0 {
			continue
		}
		found := backup{filepath.Join(folder, entry.Name()), region.Memory(space), new(hex.Image)}
		file, err := hex.ReadFile(found.path, hex.ReadOptions{Format: hex.IntelHex})
		if err == nil {
			found.image = file.Image
		} else if s.options.Backup != DiscardBackup {
			return nil, problem.Refused("backup-damaged", "an interrupted flash left a backup that cannot be read: %w", err).
				WithHint("mend the file, or give it up with --backup discard")
		}
		backups = append(backups, found)
	}
	return backups, nil
}

// saveBackups has the plan's kept bytes on disk, and then drops the files that they supersede.
func (s *Session) saveBackups(ctx context.Context, plan *Plan) ([]string, error) {
	earlier, err := s.earlierRuns(ctx)
	if err != nil {
		return nil, err
	}
	images := map[region.Memory]*hex.Image{}
	for _, step := range plan.Steps {
		atRisk := slices.ContainsFunc(step.precious.Segments(), func(segment hex.Segment) bool { return !step.Memory.isBlank(segment.Data) })
		if space := step.Memory.Space; atRisk && !step.Memory.inPlace() {
			images[space] = cmp.Or(images[space], new(hex.Image))
			_ = images[space].Merge(step.precious) // memories do not overlap
		}
	}
	var paths []string
	for space, image := range images {
		path, err := s.saveBackup(space, image)
		if err != nil {
			return nil, backupFailed(err)
		}
		paths = append(paths, path)
	}
	superseded := slices.DeleteFunc(slices.Clone(earlier.settled), func(path string) bool { return slices.Contains(paths, path) })
	if err := removeBackups(superseded); err != nil {
		return nil, backupFailed(err)
	}
	return paths, nil
}

func (s *Session) saveBackup(space region.Memory, image *hex.Image) (string, error) {
	folder, err := s.backupFolder()
	if err == nil {
		err = os.MkdirAll(folder, 0o700) // kept bytes may be keys
	}
	if err != nil {
		return "", err
	}
	atomicfile.SyncFolder(filepath.Dir(folder))
	sum := image.SHA256()
	path := filepath.Join(folder, fmt.Sprintf("%s-%08X-%x.hex", space, image.Bounds().Start, sum[:6]))
	return path, atomicfile.Write(path, 0o600, func(w io.Writer) error {
		return hex.Write(w, image, hex.WriteOptions{Format: hex.IntelHex})
	})
}

func backupFailed(err error) error {
	return problem.Failed("backup-failed", "cannot back up the bytes that have to be kept: %w", err).
		WithHint("set FWPKG_STATE to a folder that can be written")
}

func removeBackups(paths []string) error {
	for _, path := range paths {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		_ = os.Remove(filepath.Dir(path)) // unless it holds another
	}
	return nil
}
