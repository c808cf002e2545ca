package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// A password is never a flag, which other users could read in the list of processes.
const passwordVariable = "FWPKG_KEY_PASSWORD"

func keygenCommand() *cli.Command {
	return &cli.Command{
		Name: "keygen", Group: groupRelease,
		Summary: "make a pair of keys for signing packages",
		Description: `The keys are minisign's. NAME.key signs and stays secret; NAME.pub is what
--trust takes. The secret key is encrypted with a password, which is asked for
or taken from FWPKG_KEY_PASSWORD. A key is never overwritten.`,
		Examples: []string{"fwpkg keygen -o release --no-password", "fwpkg keygen -o release"},
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Value: "fwpkg", Usage: "write `NAME`.key and NAME.pub"},
			&cli.BoolFlag{Name: "no-password", Usage: "leave the secret key unencrypted, for a CI system's secret store"},
		},
		Run: runKeygen,
	}
}

func runKeygen(ctx context.Context, call *cli.Call) (cli.Result, error) {
	name := strings.TrimSuffix(strings.TrimSuffix(call.String("output"), ".key"), ".pub")
	if name == "" || os.IsPathSeparator(name[len(name)-1]) {
		return nil, cli.UsageError("the keys need a name").WithHint("give one, as in -o release")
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
		if password, err = newPassword(ctx, call); err != nil {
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

// newPassword has a typed password repeated, since a slip would lose the key.
func newPassword(ctx context.Context, call *cli.Call) (string, error) {
	const advice = "set " + passwordVariable + ", or use --no-password"
	password, err := call.Password(ctx, passwordVariable, "password for the new key: ", advice)
	if err != nil {
		return "", err
	}
	if password == "" {
		return "", problem.BadInput("no-password", "the password is empty").WithHint("type one, or use --no-password")
	}
	again, err := call.Password(ctx, passwordVariable, "the same again: ", advice)
	if err == nil && again != password {
		return "", problem.BadInput("wrong-password", "the two passwords differ").WithHint("try again; no key was made")
	}
	return password, err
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

func (r keygenResult) Render(out *cli.Printer) {
	out.Linef("made key %s", r.KeyID)
	out.Table("  ", [][]string{
		{r.SecretFile, "signs; keep it secret and out of version control"},
		{r.PublicFile, "is for --trust: " + r.PublicKey},
	})
}
