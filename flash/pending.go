package flash

import (
	"context"
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// BackupChoice answers the error "backup-in-doubt".
type BackupChoice string

// The zero BackupChoice restores only what is certain, and refuses to guess.
const (
	RestoreBackup BackupChoice = "restore"
	DiscardBackup BackupChoice = "discard"
)

// pending is what is to become of the backups that earlier runs left.
type pending struct {
	// restore holds the bytes that go back on the chip.
	restore map[region.Memory]*hex.Image
	// settled files are restored, spent or discarded, and go with the next Execute.
	settled []string
	// doubt is the refusal for backups that need a person's decision, and
	// doubted their addresses.
	doubt    error
	doubted  map[region.Memory]region.Set
	warnings []string
}

func (p *pending) restoreRanges() map[region.Memory]region.Set {
	ranges := map[region.Memory]region.Set{}
	for space, image := range p.restore {
		ranges[space] = image.Ranges()
	}
	return ranges
}

// standing is how a chip's bytes relate to a backup.
type standing int

const (
	// intact: the chip holds the backup's bytes.
	intact standing = iota
	// wiped: some are blank and the rest are there, as an erase would leave them.
	wiped
	// foreign: the chip holds something else.
	foreign
)

// earlierRuns judges the chip's backups, once.
func (s *Session) earlierRuns(ctx context.Context) (*pending, error) {
	if s.pending != nil {
		return s.pending, nil
	}
	backups, err := s.readBackups()
	if err != nil {
		return nil, err
	}
	p := &pending{restore: map[region.Memory]*hex.Image{}, doubted: map[region.Memory]region.Set{}}
	for _, found := range backups {
		if err := s.judge(ctx, p, found); err != nil {
			return nil, err
		}
	}
	s.pending = p
	return p, nil
}

// judge restores a backup unasked only if it is certainly this chip's, and
// certainly not out of date. Without a unique ID, a blank chip on the same port
// looks just like the one that was interrupted.
func (s *Session) judge(ctx context.Context, p *pending, found backup) error {
	if s.options.Backup == DiscardBackup {
		p.settled = append(p.settled, found.path)
		p.warnings = append(p.warnings, "discarding the backup "+found.path)
		return nil
	}
	state, err := s.standingOf(ctx, found)
	if err != nil {
		return err
	}
	identified := s.chip.UniqueID != ""
	if identified && state == foreign {
		// A chip without a program cannot have been calibrated again: that is the
		// debris of a power cut.
		main := s.chip.Memories[0]
		first, err := s.readSurely(ctx, main, main.firstWord())
		if err != nil {
			return err
		}
		if main.isBlank(first) {
			state = wiped
		}
	}
	switch {
	case state == intact:
		p.settled = append(p.settled, found.path)
	case s.options.Backup == RestoreBackup, identified && state == wiped:
		p.adopt(found, identified)
	case identified:
		p.question(found, "an interrupted flash backed up this chip's bytes at %s, but the chip has other data there now",
			"add --backup restore to put back %s, or --backup discard to keep what the chip holds")
	case state == wiped:
		p.question(found, "an interrupted flash on this port backed up the bytes at %s, and this chip lacks them, but has no unique ID to show that it is the same one",
			"if it is, add --backup restore; if not, finish the other chip first, or give up %s with --backup discard")
	default:
		p.warnings = append(p.warnings, fmt.Sprintf("%s is left from an interrupted flash on this port, and is not used: "+
			"this chip has other data there (--backup restore or discard settles it)", found.path))
	}
	return nil
}

func (p *pending) adopt(found backup, identified bool) {
	image := p.restore[found.space]
	if image == nil {
		p.restore[found.space] = found.image
	} else if !identified || image.Merge(found.image) != nil {
		p.question(found, "there is a further backup, of the bytes at %s, and the two may come from different chips",
			"leave only this chip's in the folder of %s")
		return
	}
	p.settled = append(p.settled, found.path)
	p.warnings = append(p.warnings, fmt.Sprintf("restoring %s at %s, which an interrupted flash had backed up",
		region.FormatSize(found.image.Size()), found.image.Bounds()))
}

// question takes formats for the backup's range and for its path.
func (p *pending) question(found backup, message, hint string) {
	p.doubted[found.space] = p.doubted[found.space].Union(found.image.Ranges())
	p.doubt = errors.Join(p.doubt, problem.Refused("backup-in-doubt", message, found.image.Bounds()).WithHint(hint, found.path))
}

func (s *Session) standingOf(ctx context.Context, found backup) (standing, error) {
	state, ranges := intact, found.image.Ranges()
	if len(s.chip.outside(found.space, ranges)) > 0 {
		return foreign, nil
	}
	for _, memory := range s.chip.memoriesIn(found.space) {
		for _, r := range ranges.Intersect(region.NewSet(memory.Range)) {
			present, err := s.readSurely(ctx, memory, r)
			if errors.Is(err, ErrUnreadable) {
				return wiped, nil
			} else if err != nil {
				return 0, err
			}
			for i, saved := range found.image.Read(r, memory.Erased) {
				switch {
				case i < len(present) && present[i] == saved:
				case i >= len(present) || present[i] == memory.Erased:
					state = wiped
				default:
					return foreign, nil
				}
			}
		}
	}
	return state, nil
}
