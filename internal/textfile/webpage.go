package textfile

import "bytes"

// IsWebPage reports that content starts as HTML or XML does, which is what a
// server may send in the place of the file that was asked for.
func IsWebPage(content []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(content, "\ufeff \t\r\n"), []byte("<"))
}
