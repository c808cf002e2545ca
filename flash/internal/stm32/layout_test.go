package stm32_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/stm32"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func TestCalibrationSurvivesTheOtherBankSetting(t *testing.T) {
	t.Parallel()
	const dual, single = "stm32g474xe", "stm32g474xe-single-bank"
	for _, test := range []struct {
		chip, board, fault string
		size               int
		at                 uint64
		wiped              bool
	}{
		{single, dual, "", 40 << 10, 0x10000, false},
		{single, dual, "hidden-banks", 40 << 10, 0x10000, true},
		{dual, single, "", 40 << 10, 0x10000, false},
		{dual, single, "", 256 << 10, 0x70000, false}, // as many pages as the board has in all
	} {
		b := newBench(t, test.chip, strings.Fields(test.fault)...)
		b.board, b.state = findBoard(t, test.board), t.TempDir()
		calibration, program := region.Span(start+test.at, 11), conformance.Noise(1, test.size)
		if err := b.Poke(region.Flash, calibration.Start, []byte("calibration")); err != nil {
			t.Fatal(err)
		}
		result, err := b.flash(conformance.Image(start, program), func(r *flash.Request) { r.Contents[0].Preserve = region.Set{calibration} })
		if err != nil || !result.Verified || (result.Kept > 0) != test.wiped || len(b.Stats().Violations) > 0 {
			t.Errorf("%+v: %+v, %v, %q", test, result, err, b.Stats().Violations)
		}
		if string(b.Peek(region.Flash, calibration)) != "calibration" || !bytes.Equal(b.Peek(region.Flash, region.Span(start, uint64(test.size))), program) {
			t.Errorf("%+v: the chip is wrong", test)
		}
	}
}

func TestOnlyTheDiesOwnLayoutIsCertain(t *testing.T) {
	t.Parallel()
	for settings, uncertain := range map[string]bool{`"size": "64K"`: false, `"sectors": [{"size": "1K"}]`: true} {
		b := newBench(t, "stm32f103xe")
		var err error
		if b.board, err = boards.Parse("own.json", []byte(`{"inherits": "stm32f103xe", "flash": {`+settings+`}}`)); err != nil {
			t.Fatal(err)
		}
		if session, err := b.open(); err != nil || session.Chip().Memories[0].UncertainLayout != uncertain {
			t.Errorf("%s: uncertain should be %v: %v", settings, uncertain, err)
		}
	}
}

func TestHalfPageIsWrittenOnce(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"stm32l053x8", "stm32l151xb"} {
		b := newBench(t, name)
		b.state = t.TempDir()
		// Blank words in the image and among the kept bytes must not split a half page.
		program := slices.Concat(conformance.Noise(1, 16), make([]byte, 16), conformance.Noise(2, 300))
		image, kept := conformance.Image(start, program), region.Span(start+16, 8)
		image.Remove(kept)
		result, err := b.flash(image, func(r *flash.Request) { r.Contents[0].Preserve = region.Set{kept} })
		if err != nil || result.SectorsRepaired > 0 || !bytes.Equal(b.Peek(region.Flash, region.Span(start, 332)), program) || len(b.Stats().Violations) > 0 {
			t.Errorf("%s: %+v, %v, %q", name, result, err, b.Stats().Violations)
		}

		// The simulator does drop a second write.
		port, err := b.Host().OpenSerial(serial.Mode{Baud: b.board.Baud, EvenParity: true})
		if err != nil {
			t.Fatal(err)
		}
		device, blank := stm32.New(port, b.board), region.Span(start+16, 8)
		if _, err = device.Identify(t.Context()); err == nil {
			err = device.Write(t.Context(), region.Flash, blank.Start, []byte("too late"), func(int) {})
		}
		if err != nil || !bytes.Equal(b.Peek(region.Flash, blank), make([]byte, 8)) || len(b.Stats().Violations) != 1 {
			t.Errorf("%s: a second write gave %v, %q", name, err, b.Stats().Violations)
		}
	}
}

func TestGapBetweenTheBanksIsRefused(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		chip, board string
		at          uint64
		refused     bool
	}{
		{"stm32g474rc", "stm32g474rc", 0x1FFF0, false},
		{"stm32g474rc", "stm32g474rc", 0x20000, true},
		{"stm32g473cb", "stm32g473cb", 0x1FFF0, true},
		{"stm32g474xe-single-bank", "stm32g474rc", 0x20000, false},
		{"stm32g474re", "stm32g474re", 0x20000, false},
		{"stm32h743vg", "stm32", 0x80000, true},
		{"stm32h7a3rg", "stm32h7a3ri", 0xFFFF0, true},
		{"stm32h743vi", "stm32h743vg", 0x80000, false},
		{"stm32h750vb", "stm32", 0x1FFF0, false},
	} {
		b := newBench(t, test.chip)
		b.board, b.state = findBoard(t, test.board), t.TempDir()
		result, err := b.flash(conformance.Image(start+test.at, conformance.Noise(1, 16)), func(r *flash.Request) { r.NoStart = true })
		if problem.Is(err, "reserved-memory") != test.refused || result.Verified == test.refused || test.refused && b.Stats().BytesWritten > 0 {
			t.Errorf("%+v: %+v, %v", test, result, err)
		}
	}
}
