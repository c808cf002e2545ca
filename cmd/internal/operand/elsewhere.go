package operand

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"time"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// lastBuilt finds the package of an id that a build system stamped last into a
// folder of its own below project, such as build/dist or build/debug/dist.
// It is only ever pointed out, never used. The folder is empty if there is none.
func lastBuilt(project, id string) (folder, version string) {
	var newest time.Time
	for _, build := range []string{"*", "*/*"} {
		found, _ := fs.Glob(os.DirFS(project), path.Join(build, OutputFolder, id, "*", "*", deploy.MetainfoName))
		for _, name := range found {
			file := filepath.Join(project, filepath.FromSlash(name))
			if info, err := os.Stat(file); err == nil && info.ModTime().After(newest) {
				newest, folder = info.ModTime(), filepath.Dir(file)
			}
		}
	}
	return folder, filepath.Base(filepath.Dir(folder))
}

// noteOtherBuild speaks up when a source gives another version than the one
// that the build system has just stamped with flags of its own.
func (l *Loader) noteOtherBuild(source *deploy.Source, ref deploy.Ref) {
	if l.Stamp.Version != "" {
		return
	}
	if folder, version := lastBuilt(filepath.Dir(source.Path()), ref.ID); folder != "" && version != ref.Version {
		l.Note(fmt.Sprintf("%s is stamped anew as version %s, but the last build was stamped as %s; to use that one, name its folder: %s",
			source.Path(), ref.Version, version, folder))
	}
}

// pointToBuild adds to a failed look-up where a build system has put the package.
func (l *Loader) pointToBuild(err error, id string) error {
	if all := problem.List(err); len(l.Repos) == 0 && len(all) == 1 && all[0].Code() == "package-not-found" {
		if folder, _ := lastBuilt(".", id); folder != "" {
			return all[0].WithHint("a build has stamped %s; name that folder, or add --repo %s", folder, filepath.Join(folder, "..", "..", ".."))
		}
	}
	return err
}
