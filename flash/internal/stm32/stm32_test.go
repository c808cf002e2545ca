package stm32_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/serial"
	"github.com/fwpkg/fwpkg/flash/internal/stm32"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

const start = 0x08000000

// bench is a simulated chip, and the board that the driver is told of.
type bench struct {
	*testing.T
	*sim.Chip
	board *boards.Board
	// tap, if set, stands between the driver and the port.
	tap   func(serial.Port) serial.Port
	plan  *flash.Plan
	state string
}

func findBoard(t testing.TB, name string) *boards.Board {
	t.Helper()
	board, err := boards.Find(name)
	if err != nil {
		t.Fatal(err)
	}
	return board
}

func newBench(t *testing.T, name string, faults ...string) *bench {
	t.Helper()
	board := findBoard(t, name)
	chip, err := sim.New(board, sim.Options{Protocol: boards.STM32USART, Faults: faults})
	if err != nil {
		t.Fatal(err)
	}
	return &bench{T: t, Chip: chip, board: board, state: filepath.Join(os.DevNull, "state")} // nothing here needs a backup
}

func (b *bench) open() (*flash.Session, error) {
	port, err := b.Host().OpenSerial(serial.Mode{Baud: b.board.Baud, EvenParity: true})
	if err != nil {
		b.Fatal(err)
	}
	if b.tap != nil {
		port = b.tap(port)
	}
	return flash.Open(b.Context(), stm32.New(port, b.board), flash.Options{Board: b.board, StateFolder: b.state})
}

func (b *bench) flash(image *hex.Image, adjust ...func(*flash.Request)) (flash.Result, error) {
	session, err := b.open()
	if err != nil {
		return flash.Result{}, err
	}
	defer session.Close()
	request := flash.Request{Contents: []flash.Content{{Space: region.Flash, Image: image}}}
	for _, change := range adjust {
		change(&request)
	}
	if b.plan, err = session.Plan(b.Context(), request); err != nil {
		return flash.Result{}, err
	}
	return session.Execute(b.Context(), b.plan)
}

// mustFlash also holds the result against the cells themselves.
func (b *bench) mustFlash(image *hex.Image, adjust ...func(*flash.Request)) flash.Result {
	b.Helper()
	result, err := b.flash(image, adjust...)
	if err != nil || !result.Verified {
		b.Fatalf("got %+v, %v", result, err)
	}
	for _, segment := range image.Segments() {
		if !bytes.Equal(b.Peek(region.Flash, segment.Range()), segment.Data) {
			b.Fatalf("the chip differs in %s", segment.Range())
		}
	}
	if violations := b.Stats().Violations; len(violations) > 0 {
		b.Fatalf("the chip saw: %q", violations)
	}
	return result
}

func (b *bench) mustRefuseUntouched(image *hex.Image, code string) error {
	b.Helper()
	_, err := b.flash(image)
	if stats := b.Stats(); !problem.Is(err, code) || stats.SectorsErased+stats.BytesWritten > 0 {
		b.Fatalf("got %v after %+v, want %s", err, stats, code)
	}
	return err
}

func program(size int) *hex.Image { return conformance.Image(start, conformance.Noise(1, size)) }

func TestWrongChipErasesNothing(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg")
	b.board = findBoard(t, "bluepill")
	if err := b.mustRefuseUntouched(program(64), "wrong-chip"); !strings.Contains(err.Error(), "0x413 (stm32f407xg)") {
		t.Errorf("got %v", err)
	}
}

func TestChipIsAskedWhatItIs(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32l073xz")
	b.board = findBoard(t, "stm32")
	if b.mustFlash(program(999)); b.plan.Chip.Name != "stm32l073xz" || b.plan.Chip.UniqueID != b.UniqueID() {
		t.Errorf("got %+v", b.plan.Chip)
	}
	b.Board().ChipID = 0x999
	if _, err := b.flash(program(64)); !problem.Is(err, "unknown-chip") {
		t.Errorf("got %v", err)
	}
}

func TestReadProtectionNeedsUnlock(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32f407xg", "read-protected")
	secret := region.Span(start+0x80000, 6)
	if err := b.Poke(region.Flash, secret.Start, []byte("secret")); err != nil {
		t.Fatal(err)
	}
	_ = b.mustRefuseUntouched(program(64), "read-protected")
	b.mustFlash(program(64), func(r *flash.Request) { r.Unlock = true })
	if got := b.Peek(region.Flash, secret); !b.plan.Unlock || string(got) == "secret" {
		t.Errorf("the chip still holds %q", got)
	}
}

func TestImageLargerThanFlashErasesNothing(t *testing.T) {
	t.Parallel()
	_ = newBench(t, "stm32g071xb").mustRefuseUntouched(program(272<<10), "image-too-large")
	// Here only the size register knows.
	b := newBench(t, "bluepill")
	b.board = findBoard(t, "stm32f103xb")
	_ = b.mustRefuseUntouched(program(64<<10+1), "image-too-large")
}

func TestRefusedSizeRegister(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32l053x8")
	if b.mustFlash(program(300)); b.plan.Chip.UniqueID != b.UniqueID() || len(b.plan.Chip.Notes) > 0 {
		t.Errorf("the enclosing block was not read: %+v", b.plan.Chip)
	}
	b = newBench(t, "stm32l053x8", "no-info")
	b.mustFlash(program(300))
	if chip := b.plan.Chip; chip.UniqueID != "" || len(chip.Notes) != 1 || !strings.Contains(chip.Notes[0], "64 KiB") {
		t.Errorf("got %+v", chip)
	}
}

func TestWholeL0IsErasedByPageToZero(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32l053x8")
	b.mustFlash(program(64 << 10))
	if result := b.mustFlash(conformance.Image(start, make([]byte, 64<<10))); result.SectorsErased != 512 || result.Written != 0 {
		t.Errorf("got %+v", result)
	}
}

func TestMassEraseOnlyWhereItDoesTheSame(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		chip, board  string
		size         int
		mass, byPage bool
	}{
		{"stm32f103xb", "stm32f103xb", 128 << 10, true, false},
		{"stm32c031x6", "stm32c031x6", 32 << 10, true, false},
		{"stm32f103xb", "stm32f103xb", 127 << 10, false, true},
		{"stm32f103xb", "bluepill", 64 << 10, false, true},
		{"stm32l053x8", "stm32l053x8", 64 << 10, true, true}, // the ROM's refusal comes as a surprise
	} {
		b := newBench(t, test.chip)
		b.board = findBoard(t, test.board)
		b.board.STM32.NoMassErase = false
		log := b.record()
		b.mustFlash(program(test.size), func(r *flash.Request) { r.Rewrite = true })
		erases := strings.Count(log.String(), "|43 BC|") + strings.Count(log.String(), "|44 BB|")
		masses := strings.Count(log.String(), "|43 BC|FF 00|") + strings.Count(log.String(), "|44 BB|FF FF 00|")
		if masses > 0 != test.mass || erases > masses != test.byPage {
			t.Errorf("%+v: %d of %d erases were of everything", test, masses, erases)
		}
	}
}

func TestShortRecordsAreMergedIntoWholeWords(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"stm32g071xb", "stm32h743xi", "stm32f103xb"} {
		image := program(4)
		for i, offset := range []uint64{6, 13, 0x101, 0x7FE} {
			if err := image.Add(start+offset, conformance.Noise(byte(i), 3)); err != nil {
				t.Fatal(err)
			}
		}
		newBench(t, name).mustFlash(image)
	}
}

func TestIgnoredBootPin(t *testing.T) {
	t.Parallel()
	b := newBench(t, "stm32g030x8", "boot-ignored", "unplug=5")
	if _, err := b.flash(program(4096)); !problem.Is(err, "disconnected") {
		t.Fatalf("got %v", err)
	}
	// The first word was still blank, so the way in is open.
	if b.mustFlash(program(4096)); len(b.plan.Warnings) != 1 || !strings.Contains(b.plan.Warnings[0], "nBOOT_SEL") {
		t.Errorf("the first flash warned of %q", b.plan.Warnings)
	}
	if _, err := b.flash(program(4096)); !problem.Is(err, "no-answer") || !strings.Contains(problem.From(err).Hint(), "nBOOT_SEL") {
		t.Errorf("got %v", err)
	}
}

func TestGuardedMemories(t *testing.T) {
	t.Parallel()
	allow := func(r *flash.Request) { r.Allow = []string{flash.OTP, flash.OptionBytes} }
	const otp, options = 0x1FFF7800, 0x1FFFC000
	b := newBench(t, "stm32f407xg")
	_ = b.mustRefuseUntouched(conformance.Image(otp, []byte("key")), "guarded-memory")
	b.mustFlash(conformance.Image(otp, []byte("key")), allow)
	b.mustFlash(conformance.Image(otp, []byte("key")), allow)
	if _, err := b.flash(conformance.Image(otp, []byte("KEY")), allow); !problem.Is(err, "already-programmed") {
		t.Errorf("got %v", err)
	}
	if err := b.Poke(region.Flash, options, []byte("0123456789abcdef")); err != nil {
		t.Fatal(err)
	}
	result, err := b.flash(conformance.Image(options+8, []byte("X")), allow)
	if got := b.Peek(region.Flash, region.Span(options, 16)); err != nil || result.Verified || string(got) != "01234567X9abcdef" {
		t.Errorf("got %q, %+v, %v", got, result, err)
	}
}

// Without its unique ID, a chip's backup is not restored unasked.
func TestEveryPartRevealsItsIdentity(t *testing.T) {
	t.Parallel()
	for _, board := range boards.All() {
		if !board.Speaks(boards.STM32USART) || board.STM32.InfoHidden || len(board.STM32.UniqueID) == 0 {
			continue
		}
		b := newBench(t, board.Name)
		session, err := b.open()
		if err != nil {
			t.Fatal(err)
		}
		if chip := session.Chip(); chip.UniqueID != b.UniqueID() || len(chip.Notes) > 0 {
			t.Errorf("%s has the unique ID %q and the notes %q", board.Name, chip.UniqueID, chip.Notes)
		}
		_ = session.Close()
	}
}
