package textfile

import (
	"bytes"
	"io"
	"os"
	"regexp"
)

// The base64 tells a key from a text or a program that merely mentions one.
var privateKey = regexp.MustCompile(`-----BEGIN [A-Z ]*PRIVATE KEY-----(\s|\\[nr])*(Proc-Type|[A-Za-z0-9+/]{40})`)

// HoldsPrivateKey reports whether a file can be read, and has a private key in PEM form near its start.
func HoldsPrivateKey(path string) bool {
	const enoughToTell = 64 << 10
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	head, _ := io.ReadAll(io.LimitReader(file, enoughToTell))
	text, _ := Decode(head)
	return !bytes.ContainsRune(text, 0) && privateKey.Match(text) // firmware may well hold a device's key
}
