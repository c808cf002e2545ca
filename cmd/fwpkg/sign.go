package main

import (
	"bytes"
	"cmp"
	"context"
	"os"
	"path/filepath"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func signCommand() *cli.Command {
	return &cli.Command{
		Name: "sign", Group: groupRelease,
		Summary:   "sign a stamped package or a bundle",
		Arguments: "[PACKAGE]", MaxArguments: 1,
		Description: `The signature is metainfo.json.minisig, which minisign can make and check too.
It leaves the digest as it is. A deployment's signature covers all that it
depends on. In CI, FWPKG_KEY may hold the key itself, and FWPKG_KEY_PASSWORD its
password. FWPKG_TRUST is not applied to the package being signed.

An id needs an exact version, unless it has only one.`,
		Examples: []string{"fwpkg sign thermostat@1.0.0 --key release.key", "fwpkg sign thermostat.fwpkg --key release.key"},
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "key", Usage: "sign with the secret key in `FILE` (or FWPKG_KEY)"},
			&cli.BoolFlag{Name: "force", Usage: "replace a signature by another key"},
		}, packageFlags()...),
		Run: runSign,
	}
}

func runSign(ctx context.Context, call *cli.Call) (cli.Result, error) {
	keyGiven := cmp.Or(call.String("key"), os.Getenv("FWPKG_KEY"))
	if keyGiven == "" {
		return nil, cli.UsageError("sign needs --key, or a key in FWPKG_KEY").WithHint("make one with: fwpkg keygen -o release")
	}
	loader, err := loaderWithoutDefaultTrust(call)
	if err != nil {
		return nil, err
	}
	loader.NeverGuess = true
	loaded, err := loader.Release(ctx, call.Args().First())
	if err != nil {
		return nil, err
	}
	path, err := signaturePlace(loaded, call.Args().First())
	if err != nil {
		return nil, err
	}
	key, err := repo.ReadSecretKey(keyGiven, func() (string, error) {
		return call.Password(ctx, passwordVariable, "password of the key: ", "put the key's password in "+passwordVariable)
	})
	if err != nil {
		return nil, err
	}
	outcome := signResult{KeyID: key.ID(), Path: path}
	if outcome.identity, err = identityOf(loaded.Product.Root); err != nil {
		return nil, err
	}
	if outcome.Changed, err = signInPlace(ctx, loaded, path, key, call.Bool("force")); err != nil {
		return nil, err
	}
	return outcome, nil
}

// signaturePlace is the file that signing writes: the signature's own, or a bundle.
func signaturePlace(loaded *operand.Operand, argument string) (string, error) {
	if loaded.Folder != "" {
		return filepath.Join(loaded.Folder, deploy.SignatureName), nil
	}
	if loaded.Source != nil {
		return "", problem.BadInput("not-stamped", "%s is not in %s as %s gives it now", loaded.Name, loaded.Source.OutputFolder(), loaded.Source.Path()).
			WithHint("run fwpkg stamp first, or name the package's folder")
	}
	if info, err := os.Stat(argument); err == nil && info.Mode().IsRegular() {
		return argument, nil
	}
	return "", problem.BadInput("not-local", "%s is on a server, where it cannot be signed", loaded.Name).
		WithHint("bundle it, sign the bundle, and publish that, which adds the signature")
}

func signInPlace(ctx context.Context, loaded *operand.Operand, path string, key *repo.SecretKey, force bool) (changed bool, err error) {
	root := loaded.Product.Root
	signed, err := key.Sign(root)
	if err != nil || bytes.Equal(signed.Signature(), root.Signature()) {
		return false, err
	}
	if root.Signature() != nil && !force {
		own, err := repo.ReadTrust(key.PublicKey())
		if err == nil {
			_, err = own.Check(root)
		}
		if err != nil {
			return false, problem.Refused("already-signed", "%s has a signature that key %s did not make", loaded.Name, key.ID()).
				WithHint("a package has one signature; --force replaces it")
		}
		return false, nil // minisign made it, with a comment of its own
	}
	if loaded.Folder != "" {
		return true, atomicfile.WriteBytes(path, 0o666, signed.Signature())
	}
	loaded.ReplaceRoot(signed)
	_, err = saveBundle(ctx, path, loaded.Product)
	return true, err
}

type signResult struct {
	identity
	KeyID   string `json:"key_id"`
	Path    string `json:"path"`
	Changed bool   `json:"changed"`
}

func (r signResult) Render(out *cli.Printer) {
	if r.Changed {
		out.Linef("signed %s with key %s: %s", r.Ref, r.KeyID, r.Path)
	} else {
		out.Linef("%s is already signed with key %s", r.Ref, r.KeyID)
	}
}
