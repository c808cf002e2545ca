package hex_test

import (
	"bytes"
	"slices"

	"github.com/fwpkg/fwpkg/hex"
)

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func imageOf(t tester, segments ...hex.Segment) *hex.Image {
	t.Helper()
	var image hex.Image
	for _, segment := range segments {
		must(t, image.Add(segment.Address, segment.Data))
	}
	return &image
}

func at(address uint64, data string) hex.Segment {
	return hex.Segment{Address: address, Data: []byte(data)}
}

func written(t tester, image *hex.Image, options hex.WriteOptions) []byte {
	t.Helper()
	var out bytes.Buffer
	must(t, hex.Write(&out, image, options))
	return out.Bytes()
}

func parse[Content string | []byte](content Content, options hex.ReadOptions) (*hex.File, error) {
	return hex.Read(bytes.NewReader([]byte(content)), "in", options)
}

// rewrite writes image and reads it back, recognising the format by content.
func rewrite(t tester, image *hex.Image, options hex.WriteOptions) *hex.File {
	t.Helper()
	file, err := parse(written(t, image, options), hex.ReadOptions{})
	must(t, err)
	if file.Format != options.Format {
		t.Fatalf("wrote %s and recognised %s", options.Format, file.Format)
	}
	return file
}

func sameData(t tester, got, want *hex.Image) {
	t.Helper()
	if !slices.Equal(got.Ranges(), want.Ranges()) {
		t.Fatalf("the data is at %v, want %v", got.Ranges(), want.Ranges())
	}
	if got.SHA256() != want.SHA256() {
		t.Fatalf("the data differs at %v", got.Conflicts(want))
	}
}
