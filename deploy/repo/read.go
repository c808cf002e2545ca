package repo

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/internal/limited"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

func readSmallFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return limited.ReadAll(file, limit, path)
}

func readSmall(ctx context.Context, from Repository, ref deploy.Ref, name string, limit int64) ([]byte, error) {
	file, err := from.openFile(ctx, ref, name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return limited.ReadAll(file, limit, from.Location()+"/"+ref.Path()+"/"+name)
}

func readManifest(ctx context.Context, from Repository, ref deploy.Ref) (*deploy.Manifest, error) {
	content, err := readSmall(ctx, from, ref, deploy.MetainfoName, deploy.MaxMetainfoSize)
	if err != nil {
		return nil, err
	}
	manifest, err := deploy.ReadManifest(content)
	return manifest, problem.Within(from.Location()+"/"+ref.Path(), err)
}

// readSignature returns nil for an unsigned package, also where a web page has
// been stored as its signature.
func readSignature(ctx context.Context, from Repository, ref deploy.Ref) ([]byte, error) {
	signature, err := readSmall(ctx, from, ref, deploy.SignatureName, maxMinisignFile)
	if errors.Is(err, fs.ErrNotExist) || err == nil && textfile.IsWebPage(signature) {
		return nil, nil
	}
	return signature, err
}

func unsafeName(name string) error {
	return problem.Refused("unsafe-name", "%q is not a name that stays within its folder", name).
		WithHint("do not use this file; get it again from where it was made")
}
