package repo

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/deploy"
)

func bundled(t testing.TB, product *deploy.Product) []byte {
	t.Helper()
	var content bytes.Buffer
	check(WriteBundle(t.Context(), &content, product))
	return content.Bytes()
}

func unzipped(content []byte) map[string][]byte {
	archive, files := must(zip.NewReader(bytes.NewReader(content), int64(len(content)))), map[string][]byte{}
	for _, file := range archive.File {
		files[file.Name] = must(fs.ReadFile(archive, file.Name))
	}
	return files
}

// zipped packs files as another tool would, followed by empty entries with these headers.
func zipped(files map[string][]byte, extra ...zip.FileHeader) []byte {
	var content bytes.Buffer
	archive := zip.NewWriter(&content)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		must(must(archive.Create(name)).Write(files[name]))
	}
	for _, header := range extra {
		must(archive.CreateRaw(&header))
	}
	check(archive.Close())
	return content.Bytes()
}

func TestBundleRoundTripsToTheSameBytes(t *testing.T) {
	t.Parallel()
	key := must(GenerateKey())
	_, product := release(t, key)
	_, again := release(t, key)
	content := bundled(t, product)
	opened := must(readBundle(t.Context(), content))
	repacked := must(readBundle(t.Context(), zipped(unzipped(content), zip.FileHeader{Name: "boot/"})))
	for _, same := range []*deploy.Product{again, opened, repacked} {
		wantEqual(t, bytes.Equal(bundled(t, same), content), true)
	}
	wantEqual(t, must(must(ReadTrust(key.PublicKey())).Check(opened.Root)), key.ID())
	wantEqual(t, len(unzipped(content)), 1+2*len(packageFiles)+1)
}

func TestEveryByteOfABundleCounts(t *testing.T) {
	t.Parallel()
	content := bundled(t, recipe{id: "app"}.stamp(t, nil))
	for offset := range content {
		if _, err := readBundle(t.Context(), flipped(content, offset)); err == nil {
			t.Errorf("a change at byte %d of %d passed", offset, len(content))
		}
		if _, err := readBundle(t.Context(), content[:offset]); err == nil {
			t.Errorf("the first %d of %d bytes passed", offset, len(content))
		}
	}
}

func TestAlteredFileInABundleIsRefusedByName(t *testing.T) {
	t.Parallel()
	_, product := release(t, nil)
	content := bundled(t, product)
	for _, file := range must(zip.NewReader(bytes.NewReader(content), int64(len(content)))).File {
		words := strings.Split(file.Name, "/")
		_, err := readBundle(t.Context(), flipped(content, int(must(file.DataOffset()))+int(file.CompressedSize64)/2))
		wantProblem(t, err, refused, words...)
		if file.Name == bundleName {
			continue
		}
		files := unzipped(content) // repacked, so that the zip's own checksums are right
		files[file.Name] = flipped(files[file.Name], len(files[file.Name])/2)
		_, err = readBundle(t.Context(), zipped(files))
		wantProblem(t, err, refused, words...)
		delete(files, file.Name)
		_, err = readBundle(t.Context(), zipped(files))
		wantProblem(t, err, refused, words...)
	}
}

func TestSwappedDependencyIsRefused(t *testing.T) {
	t.Parallel()
	_, product := release(t, nil)
	files, other := unzipped(bundled(t, product)), unzipped(bundled(t, recipe{id: "boot", address: 1, value: 9}.stamp(t, nil)))
	delete(other, bundleName)
	maps.Copy(files, other)
	_, err := readBundle(t.Context(), zipped(files))
	wantProblem(t, err, refused, "boot@1.0.0", "digest")
}

func TestBundleGuards(t *testing.T) {
	t.Parallel()
	files := unzipped(bundled(t, recipe{id: "app"}.stamp(t, nil)))
	link := zip.FileHeader{Name: "app/link"}
	link.SetMode(fs.ModeSymlink)
	for _, c := range []struct {
		extra  zip.FileHeader
		status int
		word   string
	}{
		{zip.FileHeader{Name: "../outside"}, refused, "../outside"},
		{zip.FileHeader{Name: "/outside"}, refused, "/outside"},
		{zip.FileHeader{Name: `..\outside`}, refused, "within its folder"},
		{zip.FileHeader{Name: "C:outside"}, refused, "within its folder"},
		{link, refused, "link"},
		{zip.FileHeader{Name: "app/1.0.0/release/FIRMWARE.hex"}, refused, "twice"},
		{zip.FileHeader{Name: "app/1.0.0/release/setup.exe"}, refused, "setup.exe"},
		{zip.FileHeader{Name: "huge", UncompressedSize64: maxBundleSize}, badInput, "4 GiB"},
		{zip.FileHeader{Name: "huge", UncompressedSize64: 1<<64 - 1}, badInput, "4 GiB"},
	} {
		_, err := readBundle(t.Context(), zipped(files, c.extra))
		wantProblem(t, err, c.status, c.word)
	}
	for word, content := range map[string][]byte{
		"empty":       nil,
		"web page":    []byte("<!DOCTYPE html>"),
		"Git LFS":     []byte("version https://git-lfs.github.com/spec/v1\n"),
		bundleName:    zipped(map[string][]byte{"firmware.hex": nil}),
		"newer fwpkg": zipped(map[string][]byte{bundleName: []byte(`{"bundle_version":2,"root":[]}`)}),
	} {
		_, err := readBundle(t.Context(), content)
		wantProblem(t, err, badInput, word)
	}
}

func FuzzBundle(f *testing.F) {
	_, product := release(f, nil)
	content := bundled(f, product)
	files := unzipped(content)
	f.Add(content, files[bundleName])
	f.Add(zipped(files), []byte("{}"))
	f.Fuzz(func(t *testing.T, archive, header []byte) {
		reheaded := maps.Clone(files)
		reheaded[bundleName] = header
		for _, candidate := range [][]byte{archive, zipped(reheaded)} {
			if opened, err := readBundle(t.Context(), candidate); err == nil {
				wantEqual(t, must(opened.Root.Digest()), must(product.Root.Digest()))
			}
		}
	})
}
