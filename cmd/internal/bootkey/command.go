package bootkey

import (
	"context"
	"crypto"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/station/step"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// patience leaves time for a person to approve a signature.
const patience = 10 * time.Minute

// command is a signer that has its private key elsewhere.
type command struct {
	ctx    context.Context
	run    step.Command
	public crypto.PublicKey
}

func newCommand(ctx context.Context, line string, public crypto.PublicKey) command {
	return command{ctx, step.Command{Flag: "--boot-signer", Line: line, Timeout: patience, Binary: true}, public}
}

func (c command) Public() crypto.PublicKey { return c.public }

// Sign offers the hash in three ways, since some tools read no pipe and others no binary.
func (c command) Sign(_ io.Reader, digest []byte, _ crypto.SignerOpts) ([]byte, error) {
	if err := c.run.Check(c.ctx); err != nil {
		return nil, err
	}
	file, err := os.CreateTemp("", "fwpkg-hash-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	_, err = file.Write(digest)
	if err := errors.Join(err, file.Close()); err != nil {
		return nil, err
	}
	output, err := c.run.Run(c.ctx, step.Variables{"FWPKG_BOOT_HASH": hex.EncodeToString(digest), "FWPKG_BOOT_HASH_FILE": file.Name()}, digest)
	if err == nil && len(output.Stdout) == 0 {
		err = errors.New("--boot-signer printed no signature")
	}
	if err == nil {
		return decodeAnswer(output.Stdout), nil
	}
	if said := step.LastLine(string(output.Stderr)); said != "" {
		err = fmt.Errorf("%w: %s", err, said)
	}
	return nil, problem.Failed("boot-signer-failed", "%w", err).WithHint("it gets the hash on standard input, and must print only the signature")
}

// decodeAnswer takes hexadecimal or base64 for what it spells. A binary signature is too long to be either by chance.
func decodeAnswer(answer []byte) []byte {
	decoded, _ := textfile.Decode(answer)
	text := strings.Join(strings.Fields(string(decoded)), "")
	if signature, err := hex.DecodeString(text); err == nil && text != "" {
		return signature
	}
	for _, encoding := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
		if signature, err := encoding.DecodeString(strings.TrimRight(text, "=")); err == nil && text != "" {
			return signature
		}
	}
	return answer
}
