package repo

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/deploy"
)

// Chain looks packages up in an output folder and then in each of several
// repositories, and keeps what it downloads in the user's cache, or in the
// folder that FWPKG_CACHE names. It is meant for one run of a command, as it
// remembers what servers said. It is safe for concurrent use.
type Chain struct {
	output       *Folder
	repositories []Repository
	cache        cache
	repair       bool

	mutex    sync.Mutex
	warnings []string
	// silent holds the repositories that are no longer asked for news.
	silent map[Repository]bool
}

var _ deploy.Catalog = (*Chain)(nil)

// ChainOptions say where a [Chain] looks.
type ChainOptions struct {
	// OutputFolder, if given, is searched first. It need not exist.
	OutputFolder string
	// Locations are as for [Open].
	Locations []string
	// RepairCache replaces a damaged cached package, with a warning, rather than refuse it.
	RepairCache bool
}

// NewChain contacts nobody yet. FWPKG_TOKEN is withheld if it could be meant
// for more than one host.
func NewChain(options ChainOptions) (*Chain, error) {
	c := &Chain{cache: userCache(), repair: options.RepairCache, silent: map[Repository]bool{}}
	if options.OutputFolder != "" {
		c.output = NewFolder(options.OutputFolder)
		c.repositories = append(c.repositories, c.output)
	}
	for _, location := range options.Locations {
		repository, err := Open(location)
		if err != nil {
			return nil, err
		}
		c.repositories = append(c.repositories, repository)
	}
	c.withholdAmbiguousToken()
	return c, nil
}

// tokenTakers are the repositories that FWPKG_TOKEN could be meant for.
func (c *Chain) tokenTakers() (takers []*webFolder) {
	for _, repository := range c.repositories {
		if web, ok := repository.(*webFolder); ok && web.sharesToken {
			takers = append(takers, web)
		}
	}
	return takers
}

func (c *Chain) withholdAmbiguousToken() {
	takers := c.tokenTakers()
	if !slices.ContainsFunc(takers, func(w *webFolder) bool { return w.address.Host != takers[0].address.Host }) {
		return
	}
	var variables []string
	for _, web := range takers {
		web.token = ""
		variables = append(variables, web.ownTokenVariable())
	}
	c.warn("%s is not sent, as it could be meant for several hosts; set %s instead", tokenVariable, strings.Join(variables, " or "))
}

// Repositories are those searched, in order, the output folder first.
func (c *Chain) Repositories() []Repository { return slices.Clone(c.repositories) }

// Warnings returns what has come up since it was last called.
func (c *Chain) Warnings() []string {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	warnings := c.warnings
	c.warnings = nil
	return warnings
}

func (c *Chain) warn(format string, args ...any) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if warning := fmt.Sprintf(format, args...); !slices.Contains(c.warnings, warning) {
		c.warnings = append(c.warnings, warning)
	}
}

// Entries implements [deploy.Catalog]. A repository that is out of reach is an
// error, or a release could lock an older version than it should.
func (c *Chain) Entries(ctx context.Context, id string) ([]deploy.Entry, error) {
	return c.gather(ctx, id, func(_ Repository, _ []Entry, err error) ([]Entry, error) { return nil, err })
}

// gather merges the repositories' entries. Of one that fails, it asks standIn,
// which gets the entries that could be read.
func (c *Chain) gather(ctx context.Context, id string, standIn func(Repository, []Entry, error) ([]Entry, error)) ([]deploy.Entry, error) {
	var merged []deploy.Entry
	type first struct {
		index    int
		location string
	}
	var firsts map[deploy.Ref]first
	for _, repository := range c.repositories {
		entries, err := repository.Entries(ctx, id)
		if repository == c.output && errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			if entries, err = standIn(repository, entries, err); err != nil {
				return nil, err
			}
		}
		if len(merged) == 0 {
			merged, firsts = make([]deploy.Entry, 0, len(entries)), make(map[deploy.Ref]first, len(entries))
		}
		location := repository.Location()
		for _, entry := range entries {
			earlier, known := firsts[entry.Ref]
			switch {
			case !known:
				firsts[entry.Ref] = first{len(merged), location}
				merged = append(merged, entry.Entry)
			case merged[earlier.index].Digest == entry.Digest:
				merged[earlier.index].Status = moreCautious(merged[earlier.index].Status, entry.Status)
			default:
				c.warn("%s differs between %s and %s; the first counts", entry.Ref, earlier.location, location)
			}
		}
	}
	return merged, nil
}
