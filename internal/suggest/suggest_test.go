package suggest

import "testing"

func TestNearest(t *testing.T) {
	known := []string{"traceability", "validation", "id", "stm32f103xb", "stm32f407xg"}
	for typed, want := range map[string]string{
		"tracability": "traceability", "VALIDATION": "validation", "trace": "traceability",
		"stm32f407": "stm32f407xg", "zz": "", "regions": "", "": "",
	} {
		if got := Nearest(typed, known); got != want {
			t.Errorf("%q suggests %q, want %q", typed, got, want)
		}
	}
}
