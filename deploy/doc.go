// Package deploy turns firmware into immutable packages, and packages into products.
//
// A [Source] is the file that a person writes. Stamping it gives a [Package] in
// memory, which [Package.Write] streams out and [Open] reads back, every hash
// checked. A [Product] is a package with everything it depends on, found in a
// [Catalog], and [Compose] merges its parts into one image for each memory of
// each chip.
package deploy
