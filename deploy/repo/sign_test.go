package repo

import (
	"bytes"
	"crypto/subtle"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/blake2b"
	"golang.org/x/crypto/scrypt"
	"golang.org/x/text/encoding/unicode"

	"github.com/fwpkg/fwpkg/deploy"
)

func noPassword() (string, error) { return "", errors.New("asked for a password") }

func saved(t *testing.T, content []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key")
	write(path, content)
	return path
}

func TestTrustRefusesWhatItsKeysDidNotSign(t *testing.T) {
	t.Parallel()
	key, retired, stranger := must(GenerateKey()), must(GenerateKey()), must(GenerateKey())
	trust := must(ReadTrust(saved(t, append(retired.PublicFile(), key.PublicFile()...))))
	pkg := recipe{id: "app"}.build(t)
	wantEqual(t, must(trust.Check(must(key.Sign(pkg)))), key.ID())
	wantEqual(t, must(Trust{}.Check(pkg)), "")
	for word, suspect := range map[string]*deploy.Package{
		"not signed":  pkg,
		stranger.ID(): must(stranger.Sign(pkg)),
		"is not what": pkg.WithSignature(must(key.Sign(recipe{id: "app", value: 1}.build(t))).Signature()),
		"damaged":     pkg.WithSignature([]byte("<html>")),
	} {
		_, err := trust.Check(suspect)
		wantProblem(t, err, refused, word, deploy.SignatureName)
	}
}

func TestEverySignedByteOfASignatureCounts(t *testing.T) {
	t.Parallel()
	key, pkg := must(GenerateKey()), recipe{id: "app"}.build(t)
	trust, signature := must(ReadTrust(key.PublicKey())), must(key.Sign(pkg)).Signature()
	for offset := bytes.IndexByte(signature, '\n'); offset < len(signature); offset++ {
		_, err := trust.Check(pkg.WithSignature(flipped(signature, offset)))
		wantProblem(t, err, refused, deploy.SignatureName)
	}
}

func TestKeysAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	key, pkg := must(GenerateKey()), recipe{id: "app"}.build(t)
	for name, save := range map[string]func(string) string{
		"CRLF":         func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"BOM":          func(s string) string { return "\ufeff" + s },
		"no comment":   func(s string) string { return strings.SplitN(s, "\n", 2)[1] },
		"blank lines":  func(s string) string { return "\n" + strings.ReplaceAll(s, "\n", "\n\n") },
		"no last line": strings.TrimSpace,
		"UTF-16": func(s string) string {
			return must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s))
		},
	} {
		t.Run(name, func(t *testing.T) {
			secret := must(ReadSecretKey(saved(t, []byte(save(string(must(key.SecretFile("")))))), noPassword))
			trust := must(ReadTrust(saved(t, []byte(save(string(key.PublicFile()))))))
			wantEqual(t, must(trust.Check(pkg.WithSignature([]byte(save(string(must(secret.Sign(pkg)).Signature())))))), key.ID())
		})
	}
}

func TestWrongKindOfKey(t *testing.T) {
	t.Parallel()
	key := must(GenerateKey())
	secret := must(key.SecretFile(""))
	for _, given := range []string{saved(t, secret), string(secret)} {
		_, err := ReadTrust(given)
		wantProblem(t, err, badInput, "line 2", "found a secret key")
	}
	_, err := ReadTrust(saved(t, nil)) // or an unset CI secret would switch the check off
	wantProblem(t, err, badInput, "no key")
	_, err = ReadSecretKey(saved(t, key.PublicFile()), noPassword)
	wantProblem(t, err, badInput, "found a public key")
	const withinSeed = 100
	damaged := bytes.Clone(secret)
	seed := damaged[bytes.IndexByte(damaged, '\n')+withinSeed:]
	copy(seed, "AAAAAAAA")
	_, err = ReadSecretKey(saved(t, damaged), noPassword)
	wantProblem(t, err, badInput, "halves do not match")
}

// cheaplyEncrypted is the key under a password, at a thousandth of minisign's usual cost.
func cheaplyEncrypted(key *SecretKey, password string) []byte {
	_, line, _ := strings.Cut(string(must(key.SecretFile(""))), "\n")
	raw := must(base64.StdEncoding.DecodeString(line))
	salt, secret := raw[6:38], raw[54:]
	copy(raw[2:], "Sc")
	binary.LittleEndian.PutUint64(raw[38:], 1<<15)
	binary.LittleEndian.PutUint64(raw[46:], 1<<20)
	checksum := blake2b.Sum256(append([]byte("Ed"), secret[:72]...))
	copy(secret[72:], checksum[:])
	subtle.XORBytes(secret, secret, must(scrypt.Key([]byte(password), salt, 1<<10, 8, 1, len(secret))))
	return base64.StdEncoding.AppendEncode(nil, raw)
}

func TestEncryptedKeyNeedsItsPassword(t *testing.T) {
	t.Parallel()
	key := must(GenerateKey())
	encrypted := string(cheaplyEncrypted(key, "sésame"))
	wantEqual(t, must(ReadSecretKey(encrypted, func() (string, error) { return "sésame", nil })).PublicKey(), key.PublicKey())
	_, err := ReadSecretKey(encrypted, func() (string, error) { return "Sésame", nil })
	wantProblem(t, err, badInput, "password is wrong")
	_, err = ReadSecretKey(encrypted[:len(encrypted)-5], noPassword)
	wantProblem(t, err, badInput, "cut off")
	wantEqual(t, strings.Contains(err.Error(), encrypted[:20]), false)
}
