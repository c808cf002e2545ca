package main

import (
	"errors"
	"fmt"

	"github.com/fwpkg/fwpkg/cmd/internal/operand"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/trace"
)

// verifiedBootImage says what was seen of one boot image.
type verifiedBootImage struct {
	Owner  string           `json:"owner"`
	Format trace.BootFormat `json:"format"`
	Start  uint64           `json:"start"`
	// Unchecked says why its hash could not be computed.
	Unchecked string         `json:"unchecked,omitempty"`
	Signature signatureState `json:"signature"`
}

func (b verifiedBootImage) isChecked() bool { return b.Unchecked == "" }

// verifyBootImages refuses the damaged ones. Loading has refused those that the boot key did not sign.
func verifyBootImages(loaded *operand.Operand, key operand.BootKey) (all []verifiedBootImage, err error) {
	for _, part := range loaded.Parts() {
		for _, boot := range trace.BootImages(part.Image) {
			err = errors.Join(err, problem.Within(part.Owner, boot.Check()))
			all = append(all, verifiedBootImage{part.Owner, boot.Format, boot.At.Start, boot.Unchecked, bootSignatureState(boot, key)})
		}
	}
	return all, err
}

func bootSignatureState(boot trace.BootImage, key operand.BootKey) signatureState {
	if !boot.Signed {
		return signatureAbsent
	}
	if key.Asked() {
		if signer, err := key.Signer(); err == nil && signer != nil && boot.CheckSignature(signer.Public()) == nil {
			return signatureTrusted
		}
	}
	return signatureUnchecked
}

func bootImageRows(all []verifiedBootImage) (rows [][]string) {
	for _, boot := range all {
		hash := "hash good"
		if boot.Unchecked != "" {
			hash = "hash not checked, since " + boot.Unchecked
		}
		signature := map[signatureState]string{
			signatureAbsent: "not signed", signatureUnchecked: "signature not checked", signatureTrusted: "signed by the boot key",
		}[boot.Signature]
		if boot.Signature == signatureUnchecked && boot.Format == trace.MCUboot {
			signature += " (see --boot-key)"
		}
		rows = append(rows, []string{"boot image", fmt.Sprintf("%s at 0x%08X: %s, %s", boot.Format, boot.Start, hash, signature)})
	}
	return rows
}
