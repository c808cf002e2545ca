package family

import "testing"

func TestWindowsPortNames(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"COM12", "com12", "COM12:", `\\.\COM12`} {
		if got := serialName(name, "windows"); got != "COM12" || serialName(name, "linux") != name {
			t.Errorf("%s became %s", name, got)
		}
	}
}
