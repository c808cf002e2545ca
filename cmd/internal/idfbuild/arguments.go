package idfbuild

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// arguments is a flasher_args.json. Keys that it does not know are passed
// over, since each part has one by its name and ESP-IDF adds others.
type arguments struct {
	*jsondoc.Document
	files     []listedFile
	settings  map[espimage.Setting]*jsondoc.Value
	chip      string
	noReset   bool
	encrypted []string
}

type listedFile struct {
	offset uint64
	path   string
	at     *jsondoc.Value
}

// flashReach is more than any chip addresses.
const flashReach = 1 << 32

func readArguments(doc *jsondoc.Document, folder string) (*arguments, error) {
	a := &arguments{Document: doc, settings: map[espimage.Setting]*jsondoc.Value{}}
	if !a.Is(a.Root, jsondoc.Object) {
		return nil, a.Err()
	}
	if files := a.Require(a.Root, "flash_files"); a.Is(files, jsondoc.Object) {
		a.readFiles(files, folder)
	}
	a.readSettings()
	if extra := a.Root.Get("extra_esptool_args"); a.Is(extra, jsondoc.Object) {
		a.chip = strings.ReplaceAll(strings.ToLower(a.text(extra.Get("chip"))), "-", "")
		a.noReset = strings.HasPrefix(strings.ReplaceAll(a.text(extra.Get("after")), "-", "_"), "no_reset")
	}
	for _, part := range a.Root.Children {
		// ESP-IDF writes the word in quotes. Anything but a clear no counts as yes.
		if flag := part.Get("encrypted"); a.Is(flag, jsondoc.String, jsondoc.Bool) && !strings.EqualFold(flag.Text, "false") {
			a.encrypted = append(a.encrypted, part.Key)
		}
	}
	return a, a.Err()
}

func (a *arguments) text(v *jsondoc.Value) string {
	if !a.Is(v, jsondoc.String) {
		return ""
	}
	return v.Text
}

func (a *arguments) readFiles(files *jsondoc.Value, folder string) {
	for _, v := range files.Children {
		// ESP-IDF 3 leaves the file blank for a part that the project lacks.
		if !a.Is(v, jsondoc.String) || v.Text == "" {
			continue
		}
		offset, err := region.ParseNumber(v.Key)
		if err == nil && offset >= flashReach {
			err = problem.BadInput("bad-number", "%s is no offset in a flash", v.Key).WithHint("build the project again")
		}
		a.ReportKey(v, err)
		path := filepath.FromSlash(strings.ReplaceAll(v.Text, `\`, "/"))
		if !filepath.IsAbs(path) {
			path = filepath.Join(folder, path)
		}
		a.files = append(a.files, listedFile{offset, path, v})
	}
}

var settingNames = []espimage.Setting{espimage.FlashMode, espimage.FlashSize, espimage.FlashFrequency}

// readSettings prefers the list, which is what idf.py gives esptool. Old versions have no other.
func (a *arguments) readSettings() {
	if stated := a.Root.Get("flash_settings"); a.Is(stated, jsondoc.Object) {
		for _, setting := range settingNames {
			if v := stated.Get(string(setting)); a.Is(v, jsondoc.String) {
				a.settings[setting] = v
			}
		}
	}
	if list := a.Root.Get("write_flash_args"); a.Is(list, jsondoc.Array) {
		for i, flag := range list.Children {
			setting := espimage.Setting(strings.ReplaceAll(strings.TrimPrefix(flag.Text, "--"), "-", "_"))
			if setting == "encrypt" {
				a.encrypted = append(a.encrypted, "every part")
			}
			if slices.Contains(settingNames, setting) && i+1 < len(list.Children) && a.Is(list.Children[i+1], jsondoc.String) {
				a.settings[setting] = list.Children[i+1]
			}
		}
	}
}
