package jsondoc_test

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
)

type slot struct {
	Port string `json:"port" jsondoc:"required"`
	Baud *uint8 `json:"baud,omitempty"`
}

type common struct {
	Once bool `json:"once"`
}

type config struct {
	common
	Name   string          `json:"name"`
	Listen netip.Addr      `json:"listen"`
	Slots  map[string]slot `json:"slots"`
	Tags   []string        `json:"tags"`
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const plain = "{\n\"name\": \"Zoë \\ud83d\\ude00 //\",\n\"once\": true, \"tags\": [\"a\"], \"listen\": \"127.0.0.1\"\n}"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	want := config{common{true}, "Zoë 😀 //", netip.MustParseAddr("127.0.0.1"), nil, []string{"a"}}
	for name, text := range map[string]string{
		"plain":           plain,
		"BOM":             "\uFEFF" + plain,
		"UTF-16":          utf16,
		"CRLF":            strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR and comments": strings.ReplaceAll(plain, "\n", " // caf\xe9\r") + "/* end */ // no line break",
		"trailing commas": strings.NewReplacer("]", ",]", "\n}", ",}").Replace(plain),
		"pasted spaces":   strings.ReplaceAll(plain, "\n", "\n\u00A0"),
		"extensions":      `{"$schema": "s", "x-own": [1], "slots": null,` + plain[1:],
	} {
		var got config
		if err := decode([]byte(text), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestAllProblemsInOneRun(t *testing.T) {
	err := decode([]byte(`{
  "nmae": "é", "once": 1,
  "slots": {"A": {"baud": 300}},
  "once": true, "listen": "here"
}`), new(config))
	want := []string{
		`f:2:3: unknown key "nmae"`,
		`f:2:24: "once" must be true or false, not a number`,
		`f:3:18: "port" is missing`,
		`f:3:27: "baud" cannot be 300`,
		`f:4:3: duplicate key "once", first given on line 2`,
		`f:4:27: ParseAddr`,
	}
	got := problem.List(err)
	if len(got) != len(want) || got[0].Hint() != `did you mean "name"?` {
		t.Fatalf("got %v", err)
	}
	for i := range want {
		if !strings.HasPrefix(got[i].Error(), want[i]) {
			t.Errorf("got %v, want %s", got[i], want[i])
		}
	}
}

func TestDamageIsPlacedAndExplained(t *testing.T) {
	for text, want := range map[string]string{
		"":                                     "f:1:1: the file is empty",
		"{\r\n\"a\": \"Zo\xeb\"}":              "f:2:9: byte 0xEB is not UTF-8",
		"{\"a\": 1\n\"b\": 2}":                 "a comma or a bracket is missing",
		`{"a": 0x800}`:                         `"0x800"`,
		`{"a": "C:\Users"}`:                    "double the backslash",
		`{"a": "\ud83d"}`:                      "no valid escape",
		`{“a”: 1}`:                             "straight double quotes",
		`{"a": [1`:                             "cut off",
		`{"a": "b`:                             "f:1:7: this string is not closed",
		`{} {}`:                                "expected the end of the file",
		`[,]`:                                  "expected a value",
		`{} /*`:                                "never closed",
		"[" + strings.Repeat("0,", 1<<20):      "limit of 1000000 JSON values",
		"<!DOCTYPE html>":                      "web page",
		strings.Repeat("[", 1<<20):             "f:1:65: JSON is nested deeper than the limit of 64",
		strings.Repeat(" ", jsondoc.MaxSize+1): "limit of 16 MiB",
	} {
		_, err := jsondoc.Parse("f", []byte(text))
		if err == nil || !strings.Contains(err.Error()+problem.From(err).Hint(), want) {
			t.Errorf("%.20q: got %v, want %s", text, err, want)
		}
	}
	if _, err := jsondoc.Parse("f", []byte(strings.Repeat("[", 64)+"1"+strings.Repeat("]", 64))); err != nil {
		t.Errorf("64 deep: %v", err)
	}
}

func TestProblemsAreCapped(t *testing.T) {
	err := decode([]byte("{"+strings.Repeat(`"name": "",`, 1101)+"}"), new(config))
	if list := problem.List(err); len(list) != 101 || list[100].Error() != "f: 1000 more problems" {
		t.Errorf("got %d problems", len(list))
	}
}

// FuzzParse holds the parser against encoding/json wherever both accept a text.
func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"a": [1, -2.5e3, true, null, "\u00e9\n\"\ud83d\ude00"], "b": {}}`))
	f.Add([]byte("\xff\xfe[\x001\x00,\x00]\x00"))
	decode := func(text []byte) (value any, err error) {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		err = decoder.Decode(&value)
		return value, err
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		d, err := jsondoc.Parse("f", content)
		if err != nil || d.Err() != nil {
			return
		}
		ours, err := decode(d.Root.JSON())
		if err != nil {
			t.Fatalf("%s: %v", d.Root.JSON(), err)
		}
		if theirs, _ := decode(content); json.Valid(content) && !reflect.DeepEqual(ours, theirs) {
			t.Fatalf("read %v, want %v", ours, theirs)
		}
	})
}

func decode(content []byte, into *config) error {
	doc, err := jsondoc.Parse("f", content)
	if err != nil {
		return err
	}
	doc.Decode(doc.Root, into)
	return doc.Err()
}
