package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func keygenCommand() *command {
	return &command{
		name: "keygen", group: groupRelease,
		summary: "make a pair of keys for signing packages",
		description: `The keys are minisign's. NAME.key signs and stays secret; NAME.pub is what
--trust takes. The secret key is encrypted with a password, which is asked for
or taken from FWPKG_KEY_PASSWORD. A key is never overwritten.`,
		examples: []string{"fwpkg keygen -o release --no-password", "fwpkg keygen -o release"},
		flags: []cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Value: "fwpkg", Usage: "write `NAME`.key and NAME.pub"},
			&cli.BoolFlag{Name: "no-password", Usage: "leave the secret key unencrypted, for a CI system's secret store"},
		},
		run: runKeygen,
	}
}

func runKeygen(ctx context.Context, call *call) (result, error) {
	name := strings.TrimSuffix(strings.TrimSuffix(call.String("output"), ".key"), ".pub")
	if name == "" || os.IsPathSeparator(name[len(name)-1]) {
		return nil, usageError("the keys need a name").WithHint("give one, as in -o release")
	}
	made := keygenResult{SecretFile: name + ".key", PublicFile: name + ".pub", Encrypted: !call.Bool("no-password")}
	for _, path := range []string{made.SecretFile, made.PublicFile} { // before anyone types a password
		if _, err := os.Lstat(path); err == nil {
			return nil, keyExists(path)
		}
	}
	key, err := repo.GenerateKey()
	if err != nil {
		return nil, err
	}
	var password string
	if made.Encrypted {
		if password, err = call.newPassword(ctx); err != nil {
			return nil, err
		}
	}
	secret, err := key.SecretFile(password)
	if err != nil {
		return nil, err
	}
	if err := createKeyFile(made.SecretFile, 0o600, secret); err != nil {
		return nil, err
	}
	if err := createKeyFile(made.PublicFile, 0o666, key.PublicFile()); err != nil {
		return nil, errors.Join(err, os.Remove(made.SecretFile))
	}
	made.KeyID, made.PublicKey = key.ID(), key.PublicKey()
	return made, nil
}

func keyExists(path string) error {
	return problem.Refused("key-exists", "%s already exists, and a key is never overwritten", path).
		WithHint("choose another name with -o")
}

func createKeyFile(path string, mode fs.FileMode, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return keyExists(path)
	}
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

type keygenResult struct {
	KeyID      string `json:"key_id"`
	PublicKey  string `json:"public_key"`
	PublicFile string `json:"public_file"`
	SecretFile string `json:"secret_file"`
	Encrypted  bool   `json:"encrypted"`
}

func (r keygenResult) render(out *printer) {
	out.linef("made key %s", r.KeyID)
	out.table("  ", [][]string{
		{r.SecretFile, "signs; keep it secret and out of version control"},
		{r.PublicFile, "is for --trust: " + r.PublicKey},
	})
}
