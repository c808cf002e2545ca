package starter_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/cmd/internal/starter"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/deploy/repo"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// packageOf writes a starter for a file, stamps it, and opens the stored package.
func packageOf(t *testing.T, path string, options hex.ReadOptions) {
	t.Helper()
	file := must(hex.ReadFile(path, options))(t)
	output := filepath.Join(t.TempDir(), deploy.SourceName)
	must(starter.Write(starter.Request{Output: output, Firmware: file, Path: path, Select: options.Select}))(t)
	source := must(deploy.ReadSource(output))(t)
	product := must(source.Stamp(t.Context(), deploy.StampOptions{}))(t)
	if warned := strings.Join(product.Warnings, "\n"); strings.Contains(warned, "outside every region") || strings.Contains(warned, "cannot name a folder") {
		t.Error(warned)
	}
	receipt := must(repo.NewFolder(source.OutputFolder()).Put(t.Context(), product.Root, false))(t)
	stored := must(deploy.OpenFolder(receipt.Path))(t).Artifacts()[0].Image

	want := file.Image
	if file.Machine == "avr" {
		want, _, _ = hex.SplitAVR(want)
	}
	if stored.SHA256() != want.SHA256() || stored.Ranges().String() != want.Ranges().String() {
		t.Errorf("the package holds %v, the file %v", stored.Ranges(), want.Ranges())
	}
}

func TestEveryReadableFileOfTheCorpusStampsUnedited(t *testing.T) {
	t.Parallel()
	corpus := testenv.Shared(t, "corpus")
	selections := map[string]string{"uf2-two-families.uf2": "0xE48BFF56", "microbit-universal-sections.hex": "0x9903"}
	for _, folder := range []string{"cases", "toolchains"} {
		index := must(os.ReadFile(filepath.Join(corpus, folder, "index.tsv")))(t)
		for _, row := range strings.Split(strings.TrimSpace(string(index)), "\n")[1:] {
			cells := strings.Split(row, "\t")
			if cells[1] == "refuse" && selections[cells[0]] == "" {
				continue
			}
			t.Run(cells[0], func(t *testing.T) {
				t.Parallel()
				packageOf(t, filepath.Join(corpus, folder, cells[0]), hex.ReadOptions{Select: selections[cells[0]]})
			})
		}
	}
}

func TestAnyFileNameStampsUnedited(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"my app-v1.2.bin", "прошивка.bin", ".bin", "a${b}&c.bin", "con_.bin", "Lpt1_.bin", strings.Repeat("long", 60)} {
		t.Run(name[:min(len(name), 20)], func(t *testing.T) {
			path := filepath.Join(t.TempDir(), name)
			if err := os.WriteFile(path, []byte{1, 2, 3, 0xFE}, 0o644); err != nil {
				t.Fatal(err)
			}
			packageOf(t, path, hex.ReadOptions{Address: new(uint64(0x08004000))})
		})
	}
}
