package stm32_test

import (
	"context"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
)

const goFrames = "21 DE|08 00 00 00 08|"

// expect changes what the driver is told, and leaves the simulated chip as it is.
func (b *bench) expect(file string) {
	b.Helper()
	var err error
	if b.board, err = boards.Parse("own.json", []byte(file)); err != nil {
		b.Fatal(err)
	}
}

func TestStartIsAResetWhereThatIsKnownToWork(t *testing.T) {
	t.Parallel()
	const stated, byReset = `, "reset": "reset=dtr,boot=-rts"`, "rts=true|dtr=true|20ms|dtr=false|100ms|7F|"
	for _, c := range []struct {
		chip, wiring string
		reset        bool
	}{
		{"stm32f103xb", stated, true},
		{"stm32f103xb", "", false},
		{"stm32f103xb", `, "reset": "reset=dtr"`, false},
		{"stm32g071xb", stated, false},
	} {
		b := newBench(t, c.chip)
		b.Board().Reset = "reset=dtr"
		if c.reset {
			b.Board().Reset = "reset=dtr,boot=-rts"
		}
		b.expect(`{"inherits": "` + c.chip + `"` + c.wiring + `}`)
		log := b.record()
		result := b.mustFlash(program(8))
		if got := log.String(); !result.Started || strings.Contains(got, byReset) != c.reset || strings.Contains(got, goFrames) == c.reset {
			t.Errorf("%+v: started %v after %s", c, result.Started, got)
		}
	}
}

func TestResetThatEndsInTheROMIsFollowedByGo(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f103xb")
	b.Board().Reset = "reset=dtr" // a jumper holds BOOT0 high
	b.expect(`{"inherits": "stm32f103xb", "reset": "reset=dtr,boot=-rts"}`)
	log := b.record()
	if result := b.mustFlash(program(8)); !result.Started || !strings.Contains(log.String(), "100ms|7F|02 FD|"+goFrames) {
		t.Errorf("started %v after %s", result.Started, log)
	}
}

// refusingGo spoils the Go command, so that the ROM refuses it as a protected one does.
type refusingGo struct{ serial.Port }

func (p refusingGo) Write(ctx context.Context, data []byte) error {
	if string(data) == "\x21\xDE" {
		data = []byte{0x21, 0}
	}
	return p.Port.Write(ctx, data)
}

func TestChipThatRestartsIntoItsROMIsNotTakenForStarted(t *testing.T) {
	t.Parallel()
	options := conformance.Image(0x1FFFC000, []byte{1})
	b := newBench(t, "stm32f407xg")
	log := b.record()
	if result, err := b.flash(options, allowOptions); err != nil || !result.Started || !strings.Contains(log.String(), goFrames) {
		t.Errorf("got %+v, %v after %s", result, err, log)
	}
	b = newBench(t, "stm32f407xg")
	b.tap = func(port serial.Port) serial.Port { return refusingGo{port} }
	if result, err := b.flash(options, allowOptions); err != nil || result.Started || !strings.Contains(strings.Join(result.Warnings, "\n"), "BOOT0 low") {
		t.Errorf("got %+v, %v", result, err)
	}
}

func allowOptions(r *flash.Request) { r.Allow = []string{flash.OptionBytes} }
