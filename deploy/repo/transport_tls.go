package repo

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net/http"
	"os"
	"regexp"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

const (
	authorityVariable = "FWPKG_CA_FILE"
	// maxAuthorityFile is many times the size of a system's whole set of certificates.
	maxAuthorityFile = 8 << 20
)

// baseTransport trusts the authorities in FWPKG_CA_FILE beside the system's.
func baseTransport() (http.RoundTripper, error) {
	path := strings.TrimSpace(os.Getenv(authorityVariable))
	if path == "" {
		return http.DefaultTransport, nil
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	content, err := readSmallFile(path, maxAuthorityFile)
	if err == nil {
		err = addAuthorities(roots, content)
	}
	if err != nil {
		return nil, problem.BadInput("bad-ca-file", "cannot use %s, which %s names: %w", path, authorityVariable, err).
			WithHint("name a file with the certificate of the server's authority, in PEM or DER form")
	}
	return &http.Transport{
		Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, IdleConnTimeout: defaultPatience,
		TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
	}, nil
}

// aroundLineBreak matches what editors and pasting put between the lines of a PEM file.
var aroundLineBreak = regexp.MustCompile(`[ \t\x{a0}\x{feff}]*[\r\n\x1a][\s\x{a0}\x{feff}]*`)

func addAuthorities(roots *x509.CertPool, content []byte) error {
	if certificate, err := x509.ParseCertificate(content); err == nil { // DER, as Windows exports it
		roots.AddCert(certificate)
		return nil
	}
	text, err := textfile.Decode(content)
	if err != nil {
		return err
	}
	text = aroundLineBreak.ReplaceAll(append([]byte("\n"), text...), []byte("\n"))
	if roots.AppendCertsFromPEM(text) {
		return nil
	}
	if block, _ := pem.Decode(text); block != nil && block.Type != "CERTIFICATE" {
		return errors.New("it holds a " + strings.ToLower(block.Type) + ", not a certificate")
	}
	return errors.New("there is no whole certificate in it")
}
