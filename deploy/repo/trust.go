package repo

import (
	"errors"
	"fmt"
	"strings"

	"aead.dev/minisign"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// Trust is a set of public keys. The zero value has none and accepts any package.
type Trust struct{ keys []minisign.PublicKey }

// ReadTrust reads minisign public keys. Each argument is a file of one or more
// keys, or a key itself: the line that starts with RW.
func ReadTrust(keys ...string) (Trust, error) {
	var trust Trust
	for _, given := range keys {
		name, content, err := readKey(given)
		if err != nil {
			return Trust{}, fmt.Errorf("cannot read a trusted key: %w", err)
		}
		if err := trust.add(content); err != nil {
			return Trust{}, problem.BadInput("bad-key", "%s: %w", name, err).
				WithHint("give the .pub file that fwpkg keygen or minisign -G wrote")
		}
	}
	return trust, nil
}

func (t *Trust) add(content []byte) error {
	lines, err := keyLines(content)
	if err != nil {
		return err
	}
	if len(lines) == 0 {
		return errors.New("there is no key in it")
	}
	for _, line := range lines {
		if err := line.expect(publicKeyLength); err != nil {
			return err
		}
		var key minisign.PublicKey
		if err := key.UnmarshalText([]byte(line.text)); err != nil {
			return fmt.Errorf("line %d: %w", line.number, err)
		}
		t.keys = append(t.keys, key)
	}
	return nil
}

// Empty reports that no key is given, so that Check checks nothing.
func (t Trust) Empty() bool { return len(t.keys) == 0 }

// Check refuses a package that no trusted key has signed, and otherwise gives
// that key's ID. Checking a product's root covers the rest, which the root's
// lock names by digest.
func (t Trust) Check(pkg *deploy.Package) (string, error) {
	if t.Empty() {
		return "", nil
	}
	if pkg.Signature() == nil {
		return "", problem.Refused("unsigned", "%s is not signed: it has no %s", pkg.Ref(), deploy.SignatureName).
			WithHint("use a signed release, or sign the stamped package with fwpkg sign")
	}
	manifest, err := pkg.Manifest()
	if err != nil {
		return "", err
	}
	signature, err := parseSignature(pkg.Signature())
	if err != nil {
		return "", badSignature(pkg.Ref(), fmt.Errorf("is damaged: %w", err))
	}
	signer := keyID(signature.KeyID)
	var trusted []string
	known := false
	for _, key := range t.keys {
		if minisign.Verify(key, manifest.JSON, []byte(signature.String())) {
			return signer, nil
		}
		trusted, known = append(trusted, keyID(key.ID())), known || key.ID() == signature.KeyID
	}
	if known {
		return "", badSignature(pkg.Ref(), fmt.Errorf("is not what key %s made for this %s", signer, deploy.MetainfoName))
	}
	return "", problem.Refused("untrusted-key", "%s: %s is by key %s, but only %s may sign",
		pkg.Ref(), deploy.SignatureName, signer, strings.Join(trusted, " or ")).
		WithHint("if that key is one of yours, add its public key with --trust")
}

func badSignature(ref deploy.Ref, cause error) error {
	return problem.Refused("bad-signature", "%s: %s %w", ref, deploy.SignatureName, cause).
		WithHint("the package or its signature changed after signing; get both again from their source")
}

func parseSignature(content []byte) (signature minisign.Signature, err error) {
	lines, err := keyLines(content)
	if err != nil {
		return signature, err
	}
	if len(lines) == 0 {
		return signature, errors.New("there is no signature in it")
	}
	if err := lines[0].expect(signatureLength); err != nil {
		return signature, err
	}
	if len(lines) != 3 {
		return signature, fmt.Errorf("expected a trusted comment and its signature after line %d, found %d lines", lines[0].number, len(lines)-1)
	}
	if err := signature.UnmarshalText(fmt.Appendf(nil, "%s \n%s\n%s\n%s\n", untrustedComment, lines[0].text, lines[1].text, lines[2].text)); err != nil {
		return signature, err
	}
	// Base64 has spare bits, in which a change would otherwise pass.
	if !strings.HasSuffix(signature.String(), lines[2].text+"\n") {
		return signature, fmt.Errorf("line %d is not valid base64", lines[2].number)
	}
	return signature, nil
}
