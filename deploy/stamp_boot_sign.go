package deploy

import (
	"cmp"
	"crypto"
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/mcuboot"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

const bootKeyHint = "give the key with --boot-key or FWPKG_BOOT_KEY"

// signBootImage completes a program that starts with room for the header.
func (s *stamping) signBootImage(d *draft, program []byte) ([]byte, error) {
	signer, key, err := s.bootSigner(d.boot)
	if err != nil {
		return nil, err
	}
	earlier := s.earlierBootImage(d)
	keyType := cmp.Or(key.Type, d.boot.keyType, keyTypeOf(earlier), noKey)
	hash := cmp.Or(d.boot.hash, crypto.SHA256)
	if hashes := keyType.Hashes(); hashes != nil {
		if hash = cmp.Or(d.boot.hash, hashes[0]); !slices.Contains(hashes, hash) {
			return nil, problem.BadInput("bad-boot-key", "an %s key does not sign %v", keyType, hash).WithHint(`leave out "sha"`)
		}
	}
	draft, err := d.boot.Begin(program, hash)
	if err != nil {
		return nil, err
	}
	switch {
	case keyType == noKey:
		if d.boot.keyType != noKey {
			s.warnf(`%s has a hash but no signature, so a bootloader with a key will not start it; %s, or set "key_type": "none"`, d.File, bootKeyHint)
		}
		return draft.Finish(draft.Unsigned()), nil
	case draft.SignedIn(earlier) && keyTypeOf(earlier) == keyType && (signer == nil || earlier.CheckSignature(key) == nil):
		s.notes = append(s.notes, fmt.Sprintf("%s is unchanged, so it keeps the signature that it was stamped with", d.File))
		return draft.Finish(earlier.Plain), nil
	case signer == nil && d.boot.keyType == "":
		return nil, problem.BadInput("no-boot-key", "%s was signed when %s was stamped, but has changed since, and there is no key", d.File, s.pkg.Ref()).
			WithHint("%s, or name the stamped package", bootKeyHint)
	case signer == nil:
		return nil, problem.BadInput("no-boot-key", "%s must be signed with an %s key, and there is none", d.File, keyType).
			WithHint("%s, or name a stamped package", bootKeyHint)
	}
	// One program may be stored twice, as app.hex and app.bin, and a signer may never answer alike.
	request := signatureRequest{string(draft.Digest), d.boot.FullKey, d.boot.PadSignature}
	if s.signed[request] == nil {
		if s.signed[request], err = draft.Sign(key, signer); err != nil {
			return nil, err
		}
	}
	return draft.Finish(s.signed[request]), nil
}

// signatureRequest is all that the plain records of an image depend on, given the key.
type signatureRequest struct {
	digest          string
	fullKey, padded bool
}

// bootSigner is nil if there is none, or if the image is to have no signature.
func (s *stamping) bootSigner(b *bootWrap) (signer crypto.Signer, key mcuboot.Key, err error) {
	if b.keyType == noKey || s.BootSigner == nil {
		return nil, key, nil
	}
	if signer, err = s.BootSigner(); signer == nil || err != nil {
		return nil, key, err
	}
	if key, err = mcuboot.NewKey(signer.Public()); err == nil && b.keyType != "" && key.Type != b.keyType {
		err = problem.BadInput("bad-boot-key", `the key is %s, but "key_type" is %s`, key.Type, b.keyType).
			WithHint("give the key that the bootloader was built with")
	}
	return signer, key, err
}

// earlierBootImage is the artifact's intact boot image as it was stamped before, or else the zero value.
func (s *stamping) earlierBootImage(d *draft) mcuboot.Image {
	if s.Earlier == nil {
		return mcuboot.Image{}
	}
	if earlier := s.Earlier(s.pkg.Ref()); earlier != nil {
		for _, artifact := range earlier.artifacts {
			if artifact.File == d.File && artifact.boot != nil {
				if image, err := artifact.parseBootImage(); err == nil {
					return image
				}
			}
		}
	}
	return mcuboot.Image{}
}

// checkCarried keeps the key out of a package that it signs, which is meant to be handed on.
func (s *stamping) checkCarried(path string) error {
	wraps := func(artifact *jsondoc.Value) bool { return artifact.Get(bootKey) != nil }
	if artifacts := s.Root.Get("artifacts"); artifacts == nil || !slices.ContainsFunc(artifacts.Children, wraps) || !textfile.HoldsPrivateKey(path) {
		return nil
	}
	return problem.Refused("private-key", "%s holds a private key, which everyone with the package could sign with", path).
		WithHint("attach only its public half, as 'openssl pkey -pubout' writes it")
}

func keyTypeOf(image mcuboot.Image) mcuboot.KeyType {
	if signatures := image.Signatures(); len(signatures) > 0 {
		return signatures[0].Type
	}
	return ""
}
