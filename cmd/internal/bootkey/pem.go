package bootkey

import (
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"regexp"
	"strings"

	"github.com/youmark/pkcs8"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// keyBlock is laxer than encoding/pem, because a key that has been through a
// CI system's settings often has spaces or \n where its lines ended.
var keyBlock = regexp.MustCompile(`(?s)-----BEGIN ([A-Z ]*(?:PRIVATE|PUBLIC) KEY)-----(.*?)-----END`)

var lineEnds = strings.NewReplacer(`\n`, "", `\r`, "")

var errDamaged = problem.BadInput("bad-boot-key", "the key is damaged, or in a form that fwpkg does not read").
	WithHint("copy the whole file again; 'openssl pkey -in KEY' writes another form as PKCS #8")

// parse reads the first private key of a PEM text, or else its first public one.
func parse(content []byte, password func() (string, error)) (crypto.Signer, error) {
	text, _ := textfile.Decode(content)
	var block []string
	for _, found := range keyBlock.FindAllStringSubmatch(string(text), -1) {
		if block == nil || strings.Contains(found[1], "PRIVATE") && !strings.Contains(block[1], "PRIVATE") {
			block = found
		}
	}
	if block == nil {
		return nil, problem.BadInput("bad-boot-key", "it holds no whole PEM key").
			WithHint("give the key that the bootloader was built with, as 'imgtool keygen' wrote it, from -----BEGIN to -----END")
	}
	encoded, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(lineEnds.Replace(block[2])), ""))
	if err != nil {
		return nil, errDamaged
	}
	var key any
	switch block[1] {
	case "PRIVATE KEY":
		key, err = x509.ParsePKCS8PrivateKey(encoded)
	case "RSA PRIVATE KEY":
		key, err = x509.ParsePKCS1PrivateKey(encoded)
	case "EC PRIVATE KEY":
		key, err = x509.ParseECPrivateKey(encoded)
	case "PUBLIC KEY":
		key, err = x509.ParsePKIXPublicKey(encoded)
	case "RSA PUBLIC KEY":
		key, err = x509.ParsePKCS1PublicKey(encoded)
	case "ENCRYPTED PRIVATE KEY":
		if key, err = decrypt(encoded, password); err != nil {
			return nil, err
		}
	}
	if err != nil || key == nil {
		return nil, errDamaged // the parser's own message may quote a part of the key
	}
	if signer, isPrivate := key.(crypto.Signer); isPrivate {
		return signer, nil
	}
	return publicOnly{key}, nil
}

func decrypt(encoded []byte, password func() (string, error)) (key any, err error) {
	typed, err := password()
	if err != nil {
		return nil, err
	}
	defer func() {
		if recover() != nil { // the library does not check the lengths of what it decrypts
			key, err = nil, errDamaged
		}
	}()
	if key, _, err = pkcs8.ParsePrivateKey(encoded, []byte(typed)); err != nil {
		return nil, problem.BadInput("bad-password", "the password does not open the key").WithHint("check what was typed, or %s", PasswordVariable)
	}
	return key, nil
}
