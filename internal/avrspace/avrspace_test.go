package avrspace

import "testing"

func TestEEPROMOffsets(t *testing.T) {
	for linked, want := range map[Range]Range{
		{0x810000, 0x820000}: {0, 0x10000},
		{0x81FFFF, 0x820000}: {0xFFFF, 0x10000},
		{0x80FFFF, 0x810001}: {},
		{0x81FFFF, 0x820001}: {},
		{0x820000, 0x820001}: {},
		{0x810004, 0x810004}: {},
		{0, 4}:               {},
	} {
		if got, inside := EEPROMOffsets(linked); got != want || inside != (want != Range{}) {
			t.Errorf("%x: got %x and %t, want %x", linked, got, inside, want)
		}
	}
}
