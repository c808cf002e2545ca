package repo

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/base/testenv"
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

// TestAgainstMinisign takes its cases in turn, as opening an encrypted key needs 1 GiB.
func TestAgainstMinisign(t *testing.T) {
	t.Parallel()
	program, pkg := testenv.Tool(t, "minisign"), recipe{id: "app"}.build(t)
	for name, c := range map[string]struct {
		password string
		ours     bool
	}{
		"our key": {"", true}, "its key": {"", false}, "our encrypted key": {"sésame", true}, "its encrypted key": {"sésame", false},
	} {
		t.Run(name, func(t *testing.T) {
			folder := publish(t, NewFolder(t.TempDir()), pkg).Path
			in := func(name string) string { return filepath.Join(folder, name) }
			minisign := func(args ...string) {
				t.Helper()
				command := exec.Command(program, append(args, "-p", "key.pub", "-s", "key")...)
				command.Dir, command.Stdin = folder, strings.NewReader(strings.Repeat(c.password+"\n", 2))
				command.Env = []string{"HOME=" + folder}
				if output, err := command.CombinedOutput(); err != nil {
					t.Fatalf("minisign %v: %v\n%s", args, err, output)
				}
			}
			key := must(GenerateKey())
			switch {
			case c.ours:
				write(in("key"), must(key.SecretFile(c.password)))
				write(in("key.pub"), key.PublicFile())
			case c.password == "":
				minisign("-G", "-W")
			default:
				minisign("-G")
			}
			if !c.ours {
				key = must(ReadSecretKey(in("key"), func() (string, error) { return c.password, nil }))
			}
			write(in(deploy.SignatureName), must(key.Sign(pkg)).Signature())
			minisign("-V", "-H", "-m", deploy.MetainfoName)

			kinds := [][]string{{"-S"}, {"-S", "-l"}}
			if c.password != "" {
				kinds = kinds[:1]
			}
			for _, kind := range kinds {
				check(os.Remove(in(deploy.SignatureName)))
				minisign(append(kind, "-m", deploy.MetainfoName)...)
				wantEqual(t, must(must(ReadTrust(in("key.pub"))).Check(must(deploy.OpenFolder(folder)))), key.ID())
			}
		})
	}
}
