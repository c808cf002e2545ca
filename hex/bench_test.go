package hex_test

import (
	"io"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
)

const benchSize = 16 << 20

func benchRead(b *testing.B, content []byte, options hex.ReadOptions) {
	b.SetBytes(benchSize)
	b.ReportAllocs()
	for b.Loop() {
		_, err := parse(content, options)
		must(b, err)
	}
}

func BenchmarkRead(b *testing.B) {
	image := noise(b, 0x0800_0000, benchSize)
	for _, format := range writable {
		b.Run(string(format), func(b *testing.B) {
			benchRead(b, written(b, image, hex.WriteOptions{Format: format}), optionsToRead(format, image))
		})
	}
	b.Run("ihex-shuffled", func(b *testing.B) { benchRead(b, shuffledIntel(image), hex.ReadOptions{}) })
}

func BenchmarkWrite(b *testing.B) {
	image := noise(b, 0x0800_0000, benchSize)
	for _, format := range writable {
		b.Run(string(format), func(b *testing.B) {
			b.SetBytes(benchSize)
			b.ReportAllocs()
			for b.Loop() {
				must(b, hex.Write(io.Discard, image, hex.WriteOptions{Format: format}))
			}
		})
	}
}

func BenchmarkAddSegmentsInReverse(b *testing.B) {
	for b.Loop() {
		var image hex.Image
		for i := uint64(100_000); i > 0; i-- {
			must(b, image.Add(32*i, []byte("sixteen bytes .. ")))
		}
	}
}
