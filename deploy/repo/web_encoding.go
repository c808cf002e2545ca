package repo

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// encodedDownload unpacks an answer that is labelled as compressed. A bucket sends
// an object as it was stored, whatever encoding was asked for.
type encodedDownload struct {
	io.Closer
	name, encoding string
	raw            io.Reader
	// content is nil until it is settled how raw is read.
	content io.Reader
}

// decoding passes over labels that name no compression, such as S3's aws-chunked.
func decoding(body *namedDownload, header http.Header) io.ReadCloser {
	for label := range strings.SplitSeq(strings.ToLower(strings.Join(header.Values("Content-Encoding"), ",")), ",") {
		switch label = strings.TrimPrefix(strings.TrimSpace(label), "x-"); label {
		case "gzip", "br", "zstd", "deflate":
			return &encodedDownload{Closer: body, name: body.name, encoding: label, raw: body}
		}
	}
	return body
}

// expect leaves the answer packed if it is the file as it stands. Some servers
// put the label on every file whose name ends in .gz, and only the hash can tell.
func (d *encodedDownload) expect(file deploy.File) error {
	head, err := io.ReadAll(io.LimitReader(d.raw, file.Size+1))
	d.raw = io.MultiReader(bytes.NewReader(head), d.raw)
	if file.Copy(io.Discard, bytes.NewReader(head)) == nil {
		d.content = d.raw
	}
	return err
}

func (d *encodedDownload) Read(p []byte) (int, error) {
	if d.content == nil {
		if d.encoding != "gzip" {
			return 0, d.undecodable(errors.New("fwpkg unpacks only gzip"))
		}
		unpacked, err := gzip.NewReader(d.raw)
		if err != nil {
			return 0, d.undecodable(err)
		}
		d.content = unpacked
	}
	n, err := d.content.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = d.undecodable(err)
	}
	return n, err
}

func (d *encodedDownload) undecodable(cause error) error {
	if problem.Is(cause, codeUnreachable) {
		return cause
	}
	// The cause is not wrapped, as it may be io.EOF.
	return problem.Refused("bad-encoding", "%s is sent with Content-Encoding %s, and cannot be unpacked: %s", d.name, d.encoding, cause.Error()).
		WithHint("upload it again, either as it is and without that header, or packed with gzip")
}

// copyChecked copies a file of a package from what openFile returned.
func copyChecked(to io.Writer, body io.Reader, file deploy.File) error {
	if encoded, ok := body.(*encodedDownload); ok {
		if err := encoded.expect(file); err != nil {
			return err
		}
	}
	return file.Copy(to, body)
}
