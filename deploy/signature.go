package deploy

// twin is the same package, for a change to what lies outside its digest.
func (p *Package) twin() *Package {
	return &Package{
		info: p.info, artifacts: p.artifacts, boardFiles: p.boardFiles, contents: p.contents,
		stamped: p.stamped, manifest: p.knownManifest(), signature: p.signature, dirty: p.dirty,
	}
}

// WithSignature returns the same package with another signature beside it.
func (p *Package) WithSignature(signature []byte) *Package {
	twin := p.twin()
	twin.signature = signature
	return twin
}

// dirtyText is for people; fwpkg only looks whether the file is there.
const dirtyText = "This package was stamped from a git checkout with uncommitted changes.\n"

// Dirty reports whether the package was stamped with git variables from a
// checkout that had uncommitted changes. That does not change its digest.
func (p *Package) Dirty() bool { return p.dirty }

// AsDirty returns the same package, marked as [Package.Dirty].
func (p *Package) AsDirty() *Package {
	twin := p.twin()
	twin.dirty = true
	return twin
}
