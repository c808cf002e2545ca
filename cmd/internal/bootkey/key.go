// Package bootkey reads the key that boot images are signed and checked with,
// and runs an outside signer. No error of it quotes a key or a signer's answer.
package bootkey

import (
	"context"
	"crypto"
	"io"
	"os"
	"regexp"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/internal/mcuboot"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// The variables that stand in for the flags, and the one for a key's password.
const (
	KeyVariable      = "FWPKG_BOOT_KEY"
	SignerVariable   = "FWPKG_BOOT_SIGNER"
	PasswordVariable = KeyVariable + "_PASSWORD"
)

// Options are what the user gave.
type Options struct {
	// Key is a PEM file's path or its text, and Origin the flag or the variable that gave it.
	Key, Origin string
	// Signer is a line for the shell.
	Signer string
	// Password is asked only for an encrypted key.
	Password func() (string, error)
}

// Key is read when it is first needed, and then only once.
type Key struct {
	// Signer is nil without a key and a command. That of a public key alone refuses to sign.
	Signer func() (crypto.Signer, error)
	asked  bool
}

// New reads nothing yet. A signer's command ends with ctx.
func New(ctx context.Context, options Options) *Key {
	key := &Key{}
	key.Signer = sync.OnceValues(func() (crypto.Signer, error) {
		key.asked = true
		return options.signer(ctx)
	})
	return key
}

// Asked reports whether anything has needed the key so far.
func (k *Key) Asked() bool { return k.asked }

func (o Options) signer(ctx context.Context) (crypto.Signer, error) {
	if o.Key == "" && o.Signer != "" {
		return nil, problem.BadInput("no-boot-key", "a boot signer needs its public key, which goes into the image and checks the signer's answer").
			WithHint("add --boot-key with the public key's PEM file")
	}
	if o.Key == "" {
		return nil, nil
	}
	text, name, err := o.read()
	if err != nil {
		return nil, problem.Within(o.Origin, err)
	}
	signer, err := parse(text, o.Password)
	if err == nil {
		_, err = mcuboot.NewKey(signer.Public())
	}
	if err != nil {
		return nil, problem.Within(name, err)
	}
	if o.Signer != "" {
		return newCommand(ctx, o.Signer, signer.Public()), nil
	}
	return signer, nil
}

// plainPath could not be a key in base64 or hexadecimal, so that it is safe to show.
var plainPath = regexp.MustCompile(`^(.{1,200}\.[A-Za-z]{1,4}|.{1,24})$`)

// read gives the key's text, and a name for it in messages.
func (o Options) read() (text []byte, name string, err error) {
	const longest = 1 << 20
	if strings.Contains(o.Key, "-----BEGIN") {
		return []byte(o.Key), o.Origin, nil
	}
	const hint = "give the path of a PEM file, or its whole text"
	file, err := os.Open(o.Key)
	switch {
	case err != nil && !plainPath.MatchString(o.Key):
		return nil, "", problem.BadInput("not-found", "it is neither a PEM key nor a file that can be read").WithHint(hint)
	case os.IsNotExist(err):
		return nil, "", problem.BadInput("not-found", "there is no key file %s", o.Key).WithHint(hint)
	case err != nil:
		return nil, "", err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.IsDir() {
		return nil, "", problem.BadInput("bad-boot-key", "%s is a folder", o.Key).WithHint(hint)
	}
	text, err = io.ReadAll(io.LimitReader(file, longest))
	return text, o.Key, err
}

// publicOnly is a key that can check but not sign.
type publicOnly struct{ key crypto.PublicKey }

func (p publicOnly) Public() crypto.PublicKey { return p.key }

func (publicOnly) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return nil, problem.BadInput("no-boot-key", "the boot key is a public one, which cannot sign").
		WithHint("give the private key, or add --boot-signer with a command that has it")
}
