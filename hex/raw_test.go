package hex_test

import (
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
)

func TestOnlyWhatIsSurelyRawIsLeftUnplaced(t *testing.T) {
	const code = "\x00\x50\x00\x20\x01\x01\x00\x08\x80\xB5\x00\xAF\xFE\xE7"
	read := func(name, content string) (*hex.File, error) {
		return hex.Read(strings.NewReader(content), name, hex.ReadOptions{AllowUnplaced: true})
	}
	for name, content := range map[string]string{
		"app.bin": code, "APP.BIN": code, "sketch.ino.bin": "\x0C\x94\x34\x00\x0C\x94\x46\x00", "app.img": code,
		"filled.bin": code + strings.Repeat("Z", 2000), "padded.bin": code + strings.Repeat("\xFF", 1<<17), "greeting.bin": strings.Repeat(code+"Hello, world\r\n", 9),
	} {
		if file, err := read(name, content); err != nil || !file.Unplaced || file.Format != hex.Binary || file.Image.Size() != uint64(len(content)) {
			t.Errorf("%s: got %+v, %v", name, file, err)
		}
	}
	records := strings.Repeat(":0400000001020304F2\r\n", 50)
	for name, content := range map[string]string{
		"app": code, "app.hex": code, "app.elf": code, "app.dfu.bin": code, "app.o": code,
		"text.bin": "404: Not Found", "russian.bin": "Файл не найден\n", "latin1.bin": "gr\xF6\xDFe\n",
		"utf16.bin": "\xFF\xFE\x2D\x4E\x87\x65", "unmarked.bin": "n\x00o\x00\n\x00", "dos.bin": "a note that a DOS editor saved\r\n\x1A",
		"padded.bin": "a note" + strings.Repeat("\x00", 500), "blank.bin": strings.Repeat("\xFF", 500), "zeros.bin": strings.Repeat("\x00", 500),
		"export.bin": "größe\x00,12\n",
		"holed.bin":  strings.Repeat("\x00", 4096) + records, "garbled.bin": code + records,
		"gzip.bin": "\x1F\x8B\x08" + code, "zstd.bin": "\x28\xB5\x2F\xFD" + code, "picture.bin": "\x89PNG" + code,
		"tar.bin": "app.bin" + strings.Repeat("\x00", 250) + "ustar" + code,
	} {
		if _, err := read(name, content); !problem.Is(err, "unknown-format") {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if file, err := read("records.bin", records+":00000001FF\r\n"); err != nil || file.Unplaced || file.Format != hex.IntelHex {
		t.Errorf("Intel HEX under another name: got %+v, %v", file, err)
	}
}
