package textfile

import "testing"

func TestDecode(t *testing.T) {
	for name, saved := range map[string]string{
		"UTF-8":             "{a}",
		"UTF-8 with mark":   "\xef\xbb\xbf{a}",
		"UTF-16LE":          "\xff\xfe{\x00a\x00}\x00",
		"UTF-16BE":          "\xfe\xff\x00{\x00a\x00}",
		"UTF-16LE, no mark": "{\x00a\x00}\x00",
		"UTF-16BE, no mark": "\x00{\x00a\x00}",
		"UTF-32LE":          "\xff\xfe\x00\x00{\x00\x00\x00a\x00\x00\x00}\x00\x00\x00",
	} {
		if got, err := Decode([]byte(saved)); err != nil || string(got) != "{a}" {
			t.Errorf("%s gave %q, %v", name, got, err)
		}
	}
	if got, _ := Decode([]byte("\xef\xbb\xbfgr\xf6\xdfe")); string(got) != "gr\xf6\xdfe" {
		t.Errorf("bytes of a legacy code page became %q, so no caller could refuse them", got)
	}
}
