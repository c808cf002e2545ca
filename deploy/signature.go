package deploy

// WithSignature returns the same package with another signature beside it.
func (p *Package) WithSignature(signature []byte) *Package {
	return &Package{
		info: p.info, artifacts: p.artifacts, boardFiles: p.boardFiles, contents: p.contents,
		stamped: p.stamped, manifest: p.knownManifest(), signature: signature,
	}
}
