package deploy

import _ "embed"

//go:embed schema.json
var schema string

// Schema is the JSON Schema of a source, for editors. It cannot see what only
// stamping shows, such as a region that does not exist.
func Schema() string { return schema }
