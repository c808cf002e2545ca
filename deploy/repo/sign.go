package repo

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"

	"aead.dev/minisign"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// SecretKey signs packages, in the format of minisign.
type SecretKey struct{ key minisign.PrivateKey }

// GenerateKey makes a new key.
func GenerateKey() (*SecretKey, error) {
	_, key, err := minisign.GenerateKey(rand.Reader)
	return &SecretKey{key}, err
}

// ReadSecretKey reads a key from a file, or from text that is the key itself.
// It calls password only if the key is encrypted.
func ReadSecretKey(given string, password func() (string, error)) (*SecretKey, error) {
	name, content, err := readKey(given)
	if err != nil {
		return nil, fmt.Errorf("cannot read the secret key: %w", err)
	}
	damaged := func(cause error) error {
		return problem.BadInput("bad-key", "%s: %w", name, cause).WithHint("give the secret key that fwpkg keygen or minisign -G wrote")
	}
	encoded, err := secretKeyLine(content)
	if err != nil {
		return nil, damaged(err)
	}
	var secret SecretKey
	if minisign.IsEncrypted(encoded) {
		word, err := password()
		if err != nil {
			return nil, err
		}
		if secret.key, err = minisign.DecryptKey(word, encoded); err != nil {
			return nil, problem.BadInput("wrong-password", "%s: the password is wrong, or the key is damaged", name).
				WithHint("check the password, which is case-sensitive")
		}
	} else if err := secret.key.UnmarshalText(encoded); err != nil {
		return nil, damaged(err)
	}
	// An unencrypted key has no checksum, and a damaged one signs without complaint.
	if !minisign.Verify(secret.public(), nil, minisign.Sign(secret.key, nil)) {
		return nil, damaged(errors.New("the key is damaged: its two halves do not match"))
	}
	return &secret, nil
}

func secretKeyLine(content []byte) ([]byte, error) {
	lines, err := keyLines(content)
	if err != nil {
		return nil, err
	}
	if len(lines) == 0 {
		return nil, errors.New("there is no key in it")
	}
	if err := lines[0].expect(secretKeyLength); err != nil {
		return nil, err
	}
	if len(lines) > 1 {
		return nil, fmt.Errorf("line %d: expected nothing after the key", lines[1].number)
	}
	return []byte(lines[0].text), nil
}

func (k *SecretKey) public() minisign.PublicKey { return k.key.Public().(minisign.PublicKey) }

// ID is the number by which signatures name the key.
func (k *SecretKey) ID() string { return keyID(k.key.ID()) }

// PublicKey is the line that [ReadTrust] and minisign -P take.
func (k *SecretKey) PublicKey() string { return k.public().String() }

// PublicFile is the content of the key's .pub file.
func (k *SecretKey) PublicFile() []byte {
	return fmt.Appendf(nil, "%s minisign public key %s\n%s\n", untrustedComment, k.ID(), k.PublicKey())
}

// SecretFile is the content of the key's own file, encrypted unless the password is empty.
func (k *SecretKey) SecretFile(password string) ([]byte, error) {
	if password != "" {
		file, err := minisign.EncryptKey(password, k.key)
		return append(file, '\n'), err
	}
	file, err := k.key.MarshalText()
	_, encoded, _ := bytes.Cut(file, []byte("\n")) // the library's comment calls every key encrypted
	return fmt.Appendf(nil, "%s minisign secret key %s, without a password\n%s\n", untrustedComment, k.ID(), encoded), err
}

// Sign returns the package with this key's signature in place of any other. The
// signature holds no time, so signing again gives the same bytes.
func (k *SecretKey) Sign(pkg *deploy.Package) (*deploy.Package, error) {
	manifest, err := pkg.Manifest()
	if err != nil {
		return nil, err
	}
	// A Reader makes the prehashed kind of signature, which minisign -H demands.
	message := minisign.NewReader(bytes.NewReader(manifest.JSON))
	if _, err := io.Copy(io.Discard, message); err != nil {
		return nil, err
	}
	subject := fmt.Sprintf("fwpkg package %s sha256:%s", manifest.Ref, manifest.Digest)
	return pkg.WithSignature(message.SignWithComments(k.key, subject, "signature from minisign key "+k.ID())), nil
}
