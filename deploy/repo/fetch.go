package repo

import (
	"context"

	"github.com/fwpkg/fwpkg/deploy"
)

func (c *Chain) needsRepair(digest deploy.Digest) bool {
	if !c.repair || !c.cache.has(digest) {
		return false
	}
	damage := c.cache.check(digest)
	if damage != nil {
		c.warn("replacing a damaged copy in the cache: %v", damage)
	}
	return damage != nil
}

// Keep puts a package into the cache wherever it came from, so that it outlasts
// a network share as well as a server, and returns its folder there.
func (c *Chain) Keep(ctx context.Context, pkg *deploy.Package) (string, error) {
	digest, err := pkg.Digest()
	if err != nil {
		return "", err
	}
	if !c.cache.has(digest) || c.needsRepair(digest) {
		err := c.cache.store(ctx, digest, func(sink deploy.Sink) error {
			_, err := pkg.Write(ctx, sink)
			return err
		})
		if err != nil {
			return "", err
		}
	}
	latest, err := c.ask(ctx, pkg.Ref(), digest, false)
	if err != nil {
		return "", err
	}
	latest.signature = pkg.Signature()
	return c.cache.path(digest), c.cache.record(ctx, digest, latest)
}
