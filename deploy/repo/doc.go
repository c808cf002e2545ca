// Package repo keeps packages and moves them about.
//
// A [Repository] is a [Folder], that folder behind a static web server, or an
// OCI registry; [Open] gives one for a location. A [Chain] searches several and
// is the catalog that package deploy resolves dependencies in. It keeps what it
// downloads in a cache, so a locked deployment works offline afterwards.
// [WriteBundle] and [OpenBundle] carry a whole product in one file, and a
// [Trust] checks the minisign signature that a [SecretKey] made.
//
// No server is believed: every file is checked against the digest of its package.
package repo
