// Package limited reads small files whose size nothing vouches for.
package limited

import (
	"io"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// ReadAll reads to the end, and refuses more than limit bytes. The name is for that error.
func ReadAll(from io.Reader, limit int64, name string) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(from, limit+1))
	if err == nil && int64(len(content)) > limit {
		return nil, problem.BadInput("limit", "%s is larger than the limit of %s", name, region.FormatSize(uint64(limit))).
			WithHint("check that it is the file you meant")
	}
	return content, err
}
