package variables

import (
	"github.com/fwpkg/fwpkg/deploy/internal/git"
)

// shortDigits fill four bytes. git's own short hash grows with the repository.
const shortDigits = 8

// git gives ${git.KEY} for a known key.
func (e *Expander) git(key string) (string, error) {
	e.usesGit = true
	switch key {
	case "remote":
		return e.checkout.Remote()
	case "dirty":
		changed, err := e.checkout.Changed()
		if changed {
			return "1", err
		}
		return "0", err
	case "version":
		e.usesCommit = true
		return e.gitVersion()
	}
	e.usesCommit = true
	commit, err := e.checkout.Commit()
	if err == nil && key == "short" {
		commit = commit[:shortDigits]
	}
	return commit, err
}

func (e *Expander) gitVersion() (string, error) {
	stated := e.doc.Root.Get("scm").Get("tag_prefix")
	prefix, err := e.own("git.version", stated, nil)
	if err != nil {
		return "", err
	}
	if git.CheckTagPrefix(prefix) != nil {
		return "", errReported
	}
	version, err := e.checkout.Version(prefix)
	if err == nil && stated == nil {
		if remark := e.checkout.OtherProducts(); remark != "" {
			e.notes = append(e.notes, "${git.version} is "+version+" and "+remark)
		}
	}
	return version, err
}

// Dirty reports whether a git variable was used in a checkout with uncommitted changes.
func (e *Expander) Dirty() bool {
	if !e.usesGit {
		return false
	}
	dirty, _ := e.lookUp("git.dirty")
	return dirty == "1"
}

// UsedCommit reports whether a variable named the commit.
func (e *Expander) UsedCommit() bool { return e.usesCommit }
