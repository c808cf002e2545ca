package operand

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// standingPatience is how long one repository may take over one package.
const standingPatience = 10 * time.Second

// Standing is what the repositories say of a product's packages at one moment.
type Standing struct {
	Answers []Answer
	// Doubts name each repository that gave no answer, and each package that none of them has.
	Doubts []error
}

// Answer is the status that one repository gives one package.
type Answer struct {
	Ref      deploy.Ref
	Status   deploy.Status
	Location string
}

// Standing asks afresh each time, and never lets the cache answer.
func (l *Loader) Standing(ctx context.Context, loaded *Operand) Standing {
	var standing Standing
	fresh, err := l.Chain("")
	if err != nil {
		return Standing{Doubts: []error{err}}
	}
	named := fresh.Repositories()
	for _, repository := range named {
		if err := standing.ask(ctx, repository, loaded.Product); err != nil {
			standing.Doubts = append(standing.Doubts, err)
		}
	}
	if len(named) > 0 && len(standing.Doubts) == 0 {
		standing.doubtUnknown(loaded.Product)
	}
	// The output folder may withdraw a package, but it vouches for none and need not exist.
	if searched := loaded.Chain.Repositories(); len(searched) > len(named) {
		_ = standing.ask(ctx, searched[0], loaded.Product)
	}
	return standing
}

func (s *Standing) ask(ctx context.Context, repository repo.Repository, product *deploy.Product) error {
	if err := checkFolder(repository); err != nil {
		return err
	}
	for _, member := range product.Members {
		digest, err := member.Package.Digest()
		if err != nil {
			return err
		}
		limited, cancel := context.WithTimeout(ctx, standingPatience)
		entry, err := repository.Lookup(limited, member.Package.Ref())
		cancel()
		switch {
		case err == nil && entry.Digest == digest:
			s.Answers = append(s.Answers, Answer{entry.Ref, entry.Status, repository.Location()})
		case err != nil && !errors.Is(err, fs.ErrNotExist):
			return err
		}
	}
	return nil
}

func (s *Standing) doubtUnknown(product *deploy.Product) {
	isSettled := map[deploy.Ref]bool{}
	for _, answer := range s.Answers {
		isSettled[answer.Ref] = true
	}
	for _, member := range product.Members {
		if ref := member.Package.Ref(); !isSettled[ref] {
			isSettled[ref] = true
			s.Doubts = append(s.Doubts, problem.Refused("package-not-found", "no repository that is named has this %s", ref).
				WithHint("name the one that it was published to with --repo"))
		}
	}
}

// checkFolder tells a folder that is gone from one that merely lacks a package.
func checkFolder(repository repo.Repository) error {
	if _, isFolder := repository.(*repo.Folder); isFolder {
		if _, err := os.Stat(repository.Location()); errors.Is(err, fs.ErrNotExist) {
			return problem.Failed("repository-not-found", "there is no repository at %s", repository.Location()).
				WithHint("check the path, and that its share is mounted")
		}
	}
	return nil
}

// warnOfMissingFolders is for a package that was loaded without their help.
func (l *Loader) warnOfMissingFolders(chain *repo.Chain) {
	searched := chain.Repositories()
	for _, repository := range searched[len(searched)-len(l.Repos):] {
		if err := checkFolder(repository); err != nil {
			l.Warn(fmt.Sprintf("%v, so changes of status are not seen", err))
		}
	}
}
