package mcuboot

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

// KeyType is a kind of key, by the name that imgtool's keygen has for it.
type KeyType string

// The kinds of key that MCUboot takes.
const (
	Ed25519 KeyType = "ed25519"
	P256    KeyType = "ecdsa-p256"
	P384    KeyType = "ecdsa-p384"
	RSA2048 KeyType = "rsa-2048"
	RSA3072 KeyType = "rsa-3072"
)

// scheme is how one kind of key signs. Its first hash is the usual one.
type scheme struct {
	record Kind
	hashes []crypto.Hash
}

var schemes = map[KeyType]scheme{
	Ed25519: {signedEd25519, []crypto.Hash{crypto.SHA256, crypto.SHA512}},
	P256:    {signedECDSA, []crypto.Hash{crypto.SHA256}},
	P384:    {signedECDSA, []crypto.Hash{crypto.SHA384}},
	RSA2048: {signedRSA2048, []crypto.Hash{crypto.SHA256}},
	RSA3072: {signedRSA3072, []crypto.Hash{crypto.SHA256}},
}

// KeyTypes names them all, sorted.
func KeyTypes() (names []string) {
	for name := range schemes {
		names = append(names, string(name))
	}
	slices.Sort(names)
	return names
}

// Hashes are those that such a key signs, the usual one first.
func (t KeyType) Hashes() []crypto.Hash { return schemes[t].hashes }

// pss has the one salt length that the bootloader accepts.
var pss = &rsa.PSSOptions{SaltLength: sha256.Size, Hash: crypto.SHA256}

// Key is a public key that MCUboot can use.
type Key struct {
	Type   KeyType
	public crypto.PublicKey
	// encoded is what a bootloader holds, and what a key's hash is taken of.
	encoded []byte
}

// NewKey refuses a key of any other kind.
func NewKey(public crypto.PublicKey) (Key, error) {
	key := Key{Type: "of another kind", public: public}
	key.encoded, _ = x509.MarshalPKIXPublicKey(public) // what fails here has no scheme
	switch public := public.(type) {
	case ed25519.PublicKey:
		key.Type = Ed25519
	case *ecdsa.PublicKey:
		key.Type = KeyType(fmt.Sprintf("ecdsa-p%d", public.Params().BitSize))
	case *rsa.PublicKey:
		key.Type, key.encoded = KeyType(fmt.Sprintf("rsa-%d", public.N.BitLen())), x509.MarshalPKCS1PublicKey(public)
	}
	if _, known := schemes[key.Type]; !known {
		return Key{}, problem.BadInput("bad-boot-key", "the key is %s, which MCUboot does not take for signatures", key.Type).
			WithHint("use one of: %s", strings.Join(KeyTypes(), ", "))
	}
	return key, nil
}

func parseKey(encoded []byte) (Key, error) {
	public, err := x509.ParsePKIXPublicKey(encoded)
	if err != nil {
		public, err = x509.ParsePKCS1PublicKey(encoded)
	}
	if err != nil {
		return Key{}, err
	}
	return NewKey(public)
}

func sumOf(hash crypto.Hash, content []byte) []byte {
	sum := hash.New()
	sum.Write(content)
	return sum.Sum(nil)
}

// record names the key in an image.
func (k Key) record(hash crypto.Hash, full bool) Record {
	if full {
		return Record{publicKey, k.encoded}
	}
	return Record{keyHash, sumOf(hash, k.encoded)}
}

// verifies takes the image hash for the message, or all hashed bytes for a pure signature.
func (k Key) verifies(message, signature []byte) bool {
	switch public := k.public.(type) {
	case ed25519.PublicKey:
		return ed25519.Verify(public, message, signature)
	case *ecdsa.PublicKey:
		if len(signature) > 2 { // zeros may pad it to a fixed length
			signature = signature[:min(len(signature), 2+int(signature[1]))]
		}
		return ecdsa.VerifyASN1(public, message, signature)
	case *rsa.PublicKey:
		return rsa.VerifyPSS(public, crypto.SHA256, message, signature, pss) == nil
	}
	return false
}

// sign trusts no signer: what it returns has been verified.
func (k Key) sign(signer crypto.Signer, hash crypto.Hash, digest []byte) ([]byte, error) {
	var options crypto.SignerOpts = hash
	switch k.Type {
	case Ed25519:
		options = crypto.Hash(0) // the digest is its message
	case RSA2048, RSA3072:
		options = pss
	}
	answer, err := signer.Sign(randomness(signer, digest), slices.Clone(digest), options)
	if err != nil {
		return nil, err
	}
	signature := answer
	if public, isECDSA := k.public.(*ecdsa.PublicKey); isECDSA {
		signature = asDER(public.Curve, answer)
	}
	if !k.verifies(digest, signature) {
		return nil, problem.Refused("bad-boot-signature", "the signer's answer of %d bytes is not the %s key's signature of the image hash", len(answer), k.Type).
			WithHint("check that the signer has the private half of this key, and signs the hash as it is; RSA needs PSS with a salt of 32 bytes")
	}
	return signature, nil
}

// randomness makes a key in memory sign the same hash alike every time. ECDSA
// then follows RFC 6979, and the salt of PSS need not be secret.
func randomness(signer crypto.Signer, digest []byte) io.Reader {
	switch signer.(type) {
	case *ecdsa.PrivateKey:
		return nil
	case *rsa.PrivateKey:
		return bytes.NewReader(sumOf(crypto.SHA256, slices.Concat([]byte("fwpkg PSS salt"), digest)))
	}
	return rand.Reader
}

// asDER also takes the two bare numbers that PKCS #11 gives. It returns nil for what is neither.
func asDER(curve elliptic.Curve, signature []byte) []byte {
	var pair struct{ R, S *big.Int }
	if rest, err := asn1.Unmarshal(signature, &pair); err != nil || len(rest) > 0 {
		size := curve.Params().BitSize / 8
		if len(signature) != 2*size {
			return nil
		}
		pair.R, pair.S = new(big.Int).SetBytes(signature[:size]), new(big.Int).SetBytes(signature[size:])
	}
	encoded, _ := asn1.Marshal(pair) // two numbers always encode
	return encoded
}
