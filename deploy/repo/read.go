package repo

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func readSmallFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readAtMost(file, limit, path)
}

// readAtMost reads a small file whose size nothing vouches for.
func readAtMost(r io.Reader, limit int64, name string) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err == nil && int64(len(content)) > limit {
		return nil, problem.BadInput("limit", "%s is larger than the limit of %d bytes for a file of its kind", name, limit).
			WithHint("check that it is the right file")
	}
	return content, err
}

func readSmall(ctx context.Context, from Repository, ref deploy.Ref, name string, limit int64) ([]byte, error) {
	file, err := from.openFile(ctx, ref, name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readAtMost(file, limit, from.Location()+"/"+ref.Path()+"/"+name)
}

func readManifest(ctx context.Context, from Repository, ref deploy.Ref) (*deploy.Manifest, error) {
	content, err := readSmall(ctx, from, ref, deploy.MetainfoName, deploy.MaxMetainfoSize)
	if err != nil {
		return nil, err
	}
	manifest, err := deploy.ReadManifest(content)
	return manifest, problem.Within(from.Location()+"/"+ref.Path(), err)
}

// readSignature returns nil for an unsigned package.
func readSignature(ctx context.Context, from Repository, ref deploy.Ref) ([]byte, error) {
	signature, err := readSmall(ctx, from, ref, deploy.SignatureName, maxMinisignFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return signature, err
}

func unsafeName(name string) error {
	return problem.Refused("unsafe-name", "%q is not a name that stays within its folder", name).
		WithHint("do not use this file; get it again from where it was made")
}
