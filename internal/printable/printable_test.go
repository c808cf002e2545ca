package printable

import "testing"

func TestControlCodesAreSpelledOut(t *testing.T) {
	const hostile = "Größe\x1b[2J\r\u009b\u202e\xff\tend\n"
	if got, want := Line(hostile), `Größe\x1b[2J\x0d\u009b\u202e\xff\x09end\x0a`; got != want {
		t.Errorf("Line gave %q", got)
	}
	if got, want := Text(hostile), `Größe\x1b[2J\x0d\u009b\u202e\xff`+"\tend\n"; got != want {
		t.Errorf("Text gave %q", got)
	}
	if got, want := JSON("{\n\"ö\u009b\x7f\"}"), "{\n"+`"ö\u009b\u007f"}`; got != want {
		t.Errorf("JSON gave %q", got)
	}
}
