package trace_test

import (
	"math/rand/v2"
	"testing"

	"github.com/fwpkg/fwpkg/trace"
)

// Every stamp searches its input for boot images.
func BenchmarkBootImageSearch(b *testing.B) {
	noise := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	image := data{0: string(noise)}.image(b)
	for b.Loop() {
		trace.BootImages(image)
	}
}
