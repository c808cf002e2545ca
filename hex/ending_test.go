package hex_test

import (
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
)

func TestWhatFollowsTheEndIsLeftOutWithAWarning(t *testing.T) {
	t.Parallel()
	image := imageOf(t, at(0x100, "the program"))
	for _, format := range textFormats {
		options := hex.WriteOptions{Format: format}
		whole, other := string(written(t, image, options)), string(written(t, noise(t, 0x2000_0000, 200), options))
		for name, rest := range map[string]string{
			"a name":              "1_75mm_MK3-EINSy10a-E3Dv6full\n",
			"a name like a mark":  "S1 build\n: 7\n",
			"a hash":              strings.Repeat("5e", 32) + "  app.hex\n",
			"a signature":         "\x00\x01\x02\x9C\xFF\x1A binary",
			"text after Ctrl-Z":   "\x1A\x1Aleft in the sector",
			"much text":           strings.Repeat("0123456789 and more\n", 20_000),
			"records without end": "\n" + other[:strings.LastIndex(other[:len(other)/2], "\n")+1],
			"a cut-off record":    other[:len(other)/2+1],
		} {
			for _, selection := range []string{"", "1"} {
				file, err := parse(whole+rest, hex.ReadOptions{Select: selection})
				if err != nil {
					t.Fatalf("%s with %s: %v", format, name, err)
				}
				sameData(t, file.Image, image)
				if len(file.Warnings) == 0 || !strings.Contains(file.Warnings[0], "left out") {
					t.Errorf("%s with %s: got %q", format, name, file.Warnings)
				}
			}
		}
	}
}

func TestASecondImageIsNeverALeftover(t *testing.T) {
	t.Parallel()
	image := imageOf(t, at(0x100, "the program"))
	for _, format := range textFormats {
		options := hex.WriteOptions{Format: format}
		whole, other := string(written(t, image, options)), string(written(t, noise(t, 0x4000, 100<<10), options))
		_, err := parse(whole+other+"a name\n", hex.ReadOptions{})
		wantRefusal(t, err, "several-images", "2 images")

		damaged := whole + other[:60] + "?" + other[61:]
		_, err = parse(damaged, hex.ReadOptions{})
		wantRefusal(t, err, "bad-record", "line")
		file, err := parse(damaged, hex.ReadOptions{Select: "1"})
		must(t, err)
		sameData(t, file.Image, image)

		for _, selection := range []string{"2", "all"} {
			_, err = parse(whole+other[:strings.LastIndex(other[:1000], "\n")+1], hex.ReadOptions{Select: selection})
			wantRefusal(t, err, "truncated", "cut off")
		}
	}
	labelled := intel(0, 0, "a") + intelEnd + "first\n" + intel(0, 0, "b") + intelEnd + "second\n"
	_, err := parse(labelled, hex.ReadOptions{})
	wantRefusal(t, err, "several-images", "2 images")
}

func TestASecondImageMayHaveAnotherFormatOrEncoding(t *testing.T) {
	t.Parallel()
	image := imageOf(t, at(0x100, "the program"))
	for _, first := range textFormats {
		whole := string(written(t, image, hex.WriteOptions{Format: first}))
		for _, second := range textFormats {
			other := string(written(t, noise(t, 0x4000, 200), hex.WriteOptions{Format: second}))
			inUTF16 := "\xFF\xFE" + strings.Join(strings.Split(other, ""), "\x00") + "\x00"
			for _, rest := range []string{other, inUTF16} {
				if _, err := parse(whole+rest, hex.ReadOptions{}); err == nil {
					t.Errorf("%s with %.12q: the second image was left out", first, rest)
				}
				file, err := parse(whole+rest, hex.ReadOptions{Select: "1"})
				must(t, err)
				sameData(t, file.Image, image)
			}
		}
	}
}
