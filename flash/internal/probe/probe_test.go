package probe_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/sim"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/region"
)

const (
	kib   = 1 << 10
	start = 0x08000000
)

// serverNames has the simulator's setting for each server, and the name that it has to be known by.
var serverNames = map[string]string{
	"": "OpenOCD 0.12.0", "pyocd": "pyOCD", "old-pyocd": "pyOCD", "probe-rs": "probe-rs", "st-util": "st-util",
	"bmp": "Black Magic Probe 1.10.2", "old-bmp": "Black Magic Probe 1.7.1", "jlink": "J-Link",
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func onEachServer(t *testing.T, test func(t *testing.T, server string)) {
	t.Helper()
	for server := range serverNames {
		t.Run("server="+server, func(t *testing.T) {
			t.Parallel()
			test(t, server)
		})
	}
}

// bench is one simulated chip, which outlives its connections.
type bench struct {
	t             *testing.T
	board         *boards.Board
	folder, chip  string
	stats         sim.Stats
	identified    flash.Chip
	calibration   region.Range
	program, kept []byte
}

// newBench has a chip with old firmware, and a calibration in the sector that the new one ends in.
func newBench(t *testing.T, board string) *bench {
	t.Helper()
	b := &bench{t: t, folder: t.TempDir(), program: conformance.Noise(1, 9*kib+100), kept: conformance.Noise(2, 200)}
	var err error
	b.board, err = boards.Find(board)
	check(t, err)
	b.chip, b.calibration = filepath.Join(b.folder, "chip.sim"), region.Span(uint64(b.board.Flash.Start)+9*kib+512, 200)
	b.poke(uint64(b.board.Flash.Start), conformance.Noise(3, 9*kib))
	b.poke(b.calibration.Start, b.kept)
	return b
}

func (b *bench) with(do func(*sim.Chip)) {
	chip, err := sim.New(b.board, sim.Options{StateFile: b.chip, Protocol: boards.GDB})
	check(b.t, err)
	do(chip)
	check(b.t, chip.Close())
}

func (b *bench) poke(address uint64, data []byte) {
	b.with(func(chip *sim.Chip) { check(b.t, chip.Poke(region.Flash, address, data)) })
}

func (b *bench) peek(r region.Range) (data []byte) {
	b.with(func(chip *sim.Chip) { data = chip.Peek(region.Flash, r) })
	return data
}

func (b *bench) open(settings string) *connect.Connection {
	connection, err := connect.Open(b.t.Context(), "sim:"+b.chip+",protocol=gdb,"+settings, b.board, connect.Options{})
	check(b.t, err)
	return connection
}

func (b *bench) flash(settings string, request flash.Request) (flash.Result, error) {
	b.t.Helper()
	connection := b.open(settings)
	defer func() {
		if b.stats = connection.Sim.Stats(); len(b.stats.Violations) > 0 && !strings.Contains(settings, "write-protected") {
			b.t.Errorf("the server saw: %q", b.stats.Violations)
		}
	}()
	session, err := flash.Open(b.t.Context(), connection, flash.Options{Board: b.board, StateFolder: b.folder})
	if err != nil {
		return flash.Result{}, err
	}
	defer session.Close()
	b.identified = session.Chip()
	image := conformance.Image(b.calibration.Start-9*kib-512, b.program)
	request.Contents = []flash.Content{{Space: region.Flash, Image: image, Preserve: region.NewSet(b.calibration)}}
	plan, err := session.Plan(b.t.Context(), request)
	if err != nil {
		return flash.Result{}, err
	}
	return session.Execute(b.t.Context(), plan)
}

func (b *bench) mustFlash(settings string) flash.Result {
	b.t.Helper()
	result, err := b.flash(settings, flash.Request{})
	check(b.t, err)
	program := region.Span(b.calibration.Start-9*kib-512, uint64(len(b.program)))
	if !result.Verified || !bytes.Equal(b.peek(program), b.program) || !bytes.Equal(b.peek(b.calibration), b.kept) {
		b.t.Fatalf("with %q the program or the calibration is wrong: %+v", settings, result)
	}
	return result
}

func (b *bench) mustFail(settings string, request flash.Request, codes ...string) {
	b.t.Helper()
	result, err := b.flash(settings, request)
	if err == nil || result.Verified || !slices.Contains(codes, problem.From(err).Code()) {
		b.t.Fatalf("with %q, wanted one of %q and got %+v, %v", settings, codes, result, err)
	}
}

func (b *bench) mustRefuse(settings string, request flash.Request, code string) {
	b.t.Helper()
	if b.mustFail(settings, request, code); b.stats.SectorsErased+b.stats.BytesWritten > 0 {
		b.t.Errorf("with %q the chip was changed: %+v", settings, b.stats)
	}
}

func TestEveryServerConforms(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string) {
		// Sectors of several sizes, cells that erase to zero, words with ECC, and a flash at address 0.
		for _, board := range []string{"stm32f407xg", "stm32l053x8", "stm32g071xb", "nrf52832"} {
			b := newBench(t, board)
			conformance.Run(t, func(t *testing.T) flash.Device {
				connection := b.open(server)
				t.Cleanup(func() {
					if violations := connection.Sim.Stats().Violations; len(violations) > 0 {
						t.Errorf("behind %s the server saw: %q", board, violations)
					}
				})
				return connection
			})
		}
	})
}

func TestOneChangedByteProgramsOnePage(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string) {
		b := newBench(t, "bluepill")
		if result := b.mustFlash(server); !result.Started || b.identified.Bootloader != serverNames[server] || len(b.identified.UniqueID) != 24 {
			t.Errorf("got %+v from %+v", result, b.identified)
		}
		b.program[5*kib]++
		if b.mustFlash(server); b.stats.SectorsErased != 1 || b.stats.BytesWritten != kib {
			t.Errorf("got %+v", b.stats)
		}
		if hashes := b.identified.Memories[0].Hash != flash.NoHash; hashes != (b.stats.BytesRead < kib) || hashes != (server == "" || strings.HasSuffix(server, "bmp")) {
			t.Errorf("hashing is %v, and %d bytes were read", hashes, b.stats.BytesRead)
		}
	})
}

func TestLargeImagesCrossSectorSizesAndBatches(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string) {
		b := newBench(t, "stm32f407xg")
		b.program = slices.Concat(conformance.Noise(4, 130*kib), bytes.Repeat([]byte("#$}*"), 4*kib))
		b.calibration, b.kept = region.Range{Start: b.calibration.Start, End: b.calibration.Start}, nil
		b.mustFlash(server)
	})
}

func TestFaultsEndTruthfully(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string) {
		b := newBench(t, "bluepill")
		b.mustRefuse(server+",no-chip", flash.Request{}, "no-answer")
		b.mustRefuse(server+",silent", flash.Request{}, "no-answer")
		b.mustFail(server+",write-protected", flash.Request{}, "verify-failed")
		b.mustFail(server+",stuck-bit=5000", flash.Request{}, "verify-failed")
		b.mustFail(server+",hang=2", flash.Request{Rewrite: true}, "no-answer")
		b.mustFail(server+",unplug=2", flash.Request{Rewrite: true}, "disconnected")
		b.mustFlash(server)
		if result := newBench(t, "bluepill").mustFlash(server + ",bitflip=5000"); result.SectorsRepaired == 0 {
			t.Errorf("got %+v", result)
		}
	})
}

func TestHalfAProgramHasNoVectorTable(t *testing.T) {
	for _, settings := range []string{"unplug=2", "st-util,unplug=3"} {
		b := newBench(t, "bluepill")
		b.mustFail(settings, flash.Request{}, "disconnected")
		if vectors := b.peek(region.Span(start, 8)); !bytes.Equal(vectors, bytes.Repeat([]byte{0xFF}, 8)) {
			t.Errorf("with %s the chip starts with % X", settings, vectors)
		}
	}
}

// Whichever read it is that fails, its zeros are neither kept nor taken for the chip's.
func TestZerosFromAFailedReadAreNeverKept(t *testing.T) {
	for _, server := range []string{"", "no-crc", "jlink"} {
		t.Run("server="+server, func(t *testing.T) {
			t.Parallel()
			for _, read := range strings.Fields("1 2 3 4 5 6 7 8") {
				newBench(t, "bluepill").mustFlash(server + ",zero-glitch=" + read)

				b := newBench(t, "bluepill")
				if result, err := b.flash(server+",chip-gone="+read, flash.Request{}); err != nil && result.Verified {
					t.Errorf("got %+v, %v", result, err)
				}
				b.mustFlash(server)
			}
		})
	}
}

func TestZerosAreVerifiedOnlyOnAChipThatIsThere(t *testing.T) {
	for _, server := range []string{"no-crc", "jlink"} {
		b := newBench(t, "bluepill")
		b.program, b.calibration, b.kept = make([]byte, 2*kib), region.Range{Start: b.calibration.Start, End: b.calibration.Start}, nil
		b.mustFail(server+",chip-gone=2", flash.Request{}, "disconnected")
		b.mustFlash(server)
		// A chip that starts with real zeros is not taken for a protected one.
		if result := b.mustFlash(server); result.Written > 0 {
			t.Errorf("got %+v", result)
		}
	}
}

func TestProtectedChips(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string) {
		b := newBench(t, "bluepill")
		b.mustRefuse(server+",read-protected", flash.Request{}, "read-protected")
		if server != "" {
			b.mustRefuse(server, flash.Request{Unlock: true}, "cannot-unlock")
			return
		}
		b.mustRefuse("no-crc", flash.Request{}, "read-protected")
		if result, err := b.flash("", flash.Request{Unlock: true}); err != nil || !result.Verified {
			t.Errorf("got %+v, %v", result, err)
		}
	})
}

func TestBoardsAreHeldAgainstIDAndMap(t *testing.T) {
	onEachServer(t, func(t *testing.T, server string) {
		b := newBench(t, "bluepill")
		for _, name := range []string{"stm32f407xg", "stm32g071xb", "nrf52840"} {
			b.board, _ = boards.Find(name)
			b.mustRefuse(server, flash.Request{}, "wrong-chip")
		}
		b.board, _ = boards.Find("stm32")
		if b.mustFlash(server); b.identified.Name != "stm32f103xb" || b.identified.Memories[0].Len() != 64*kib {
			t.Errorf("got %+v", b.identified)
		}
		if b.board, _ = boards.Find("probe"); server == "jlink" {
			b.mustRefuse(server, flash.Request{}, "no-memory-map")
			return
		}
		b.program[0]++
		if b.mustFlash(server); b.identified.UniqueID != "" || !b.identified.Memories[0].UncertainLayout {
			t.Errorf("got %+v", b.identified)
		}
		b.mustRefuse(server+",shifted-map", flash.Request{}, "outside-memory")
		b.board, _ = boards.Find("bluepill")
		b.mustRefuse(server+",shifted-map", flash.Request{}, "wrong-chip")
	})
}

func TestOneNRF52IsNotTheOther(t *testing.T) {
	b := newBench(t, "nrf52840")
	if b.mustFlash("bmp"); b.identified.ID != 0x52840 || len(b.identified.UniqueID) != 16 {
		t.Errorf("got %+v", b.identified)
	}
	b.board, _ = boards.Find("nrf52832")
	b.mustRefuse("", flash.Request{}, "wrong-chip")
	b.board, _ = boards.Find("stm32")
	b.mustRefuse("", flash.Request{}, "unknown-chip")
}

func TestPyOCDsELFFileIsNotTakenForTheChip(t *testing.T) {
	b := newBench(t, "bluepill")
	b.mustFail("pyocd,elf,stuck-bit=5000", flash.Request{}, "verify-failed")
	// The oldest cannot be made to look, which shows that the fault bites, and is said.
	b = newBench(t, "bluepill")
	if _, err := b.flash("old-pyocd,elf,stuck-bit=5000", flash.Request{}); err != nil || !strings.Contains(strings.Join(b.identified.Notes, ""), "ELF") {
		t.Errorf("got %v, and the notes %q", err, b.identified.Notes)
	}
}

func TestDamagedPackets(t *testing.T) {
	for number := range 30 {
		packet := strconv.Itoa(number + 1)
		newBench(t, "bluepill").mustFlash("old-bmp,nak=" + packet)
		newBench(t, "bluepill").mustFlash("old-bmp,damaged-reply=" + packet)
	}
	// Without acknowledgements a reply cannot be asked for again.
	newBench(t, "bluepill").mustRefuse("damaged-reply=9", flash.Request{}, "bad-reply")
}

func TestALockedUpCoreIsNotStarted(t *testing.T) {
	if result := newBench(t, "bluepill").mustFlash("lockup"); result.Started || !strings.Contains(strings.Join(result.Warnings, ""), "locked up") {
		t.Errorf("got %+v", result)
	}
}

func TestBlankECCWordsStayFreeUnderOpenOCD(t *testing.T) {
	b := newBench(t, "stm32g071xb")
	b.kept = bytes.Repeat([]byte{0xFF}, len(b.kept))
	b.poke(b.calibration.Start, b.kept)
	if b.mustFlash(""); b.stats.BytesWritten != 10*kib-len(b.kept) {
		t.Errorf("got %+v", b.stats)
	}
}

func TestNothingButFlashIsErasedOrWritten(t *testing.T) {
	connection := newBench(t, "bluepill").open("")
	defer connection.Close()
	_, err := connection.Identify(t.Context())
	check(t, err)
	for _, r := range []region.Range{region.Span(start, 0), region.Span(start+64*kib, kib), region.Span(0x20000000, kib)} {
		erased := connection.Erase(t.Context(), region.Flash, []flash.Sector{{Range: r}}, func(int) {})
		written := connection.Write(t.Context(), region.Flash, r.Start, make([]byte, r.Len()), func(int) {})
		if stats := connection.Sim.Stats(); erased == nil || written == nil || len(stats.Violations) > 0 {
			t.Errorf("%s: got %v, %v and %+v", r, erased, written, stats)
		}
	}
}

func TestAPausedServerCanBeInterrupted(t *testing.T) {
	connection := newBench(t, "bluepill").open("pause")
	defer connection.Close()
	_, err := connection.Identify(t.Context())
	check(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	sent := connection.Sim.Stats().Commands
	go func() {
		for connection.Sim.Stats().Commands == sent && ctx.Err() == nil {
			runtime.Gosched()
		}
		cancel()
	}()
	if err := connection.Write(ctx, region.Flash, start+32*kib, make([]byte, kib), func(int) {}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	// The reply that is still due must not answer another question.
	if _, err := connection.Read(t.Context(), region.Flash, region.Span(start, 4), func(int) {}); err == nil {
		t.Error("the link was used again")
	}
}

func serve(t *testing.T, server string) (*sim.Chip, string) {
	t.Helper()
	testenv.Linux(t)
	board, err := boards.Find("bluepill")
	check(t, err)
	chip, err := sim.New(board, sim.Options{Protocol: boards.GDB, Faults: strings.Fields(server)})
	check(t, err)
	terminal, err := chip.Serve()
	check(t, err)
	t.Cleanup(func() { check(t, errors.Join(terminal.Close(), chip.Close())) })
	return chip, terminal.Path()
}

func TestABlackMagicProbeOnASerialPort(t *testing.T) {
	chip, path := serve(t, "bmp")
	conformance.Run(t, func(t *testing.T) flash.Device {
		connection, err := connect.Open(t.Context(), "gdb:"+path, chip.Board(), connect.Options{})
		check(t, err)
		return connection
	})
}

func TestGDBLoadsIntoTheSimulatedServer(t *testing.T) {
	gdb, program := testenv.Tool(t, "gdb-multiarch"), testenv.Repository(t, "testdata/blinky/build/debug/blinky.elf")
	file, err := hex.ReadFile(program, hex.ReadOptions{})
	check(t, err)
	for _, server := range []string{"", "pyocd", "probe-rs", "st-util", "jlink"} {
		chip, path := serve(t, server)
		check(t, chip.Poke(region.Flash, start, conformance.Noise(1, 16*kib)))
		arguments := []string{"-nx", "-batch", program}
		for _, line := range []string{"set remotetimeout 60", "target remote " + path, "load", "monitor reset", "compare-sections"} {
			arguments = append(arguments, "-ex", line)
		}
		command := exec.CommandContext(t.Context(), gdb, arguments...)
		command.Env = append(os.Environ(), "DEBUGINFOD_URLS=")
		output, err := command.CombinedOutput()
		if err != nil || !bytes.Contains(output, []byte(": matched")) || bytes.Contains(output, []byte("MIS-MATCHED")) || len(chip.Stats().Violations) > 0 {
			t.Errorf("server %q: %v, %q\n%s", server, err, chip.Stats().Violations, output)
		}
		for _, segment := range file.Image.Segments() {
			if !bytes.Equal(chip.Peek(region.Flash, region.Span(segment.Address, uint64(len(segment.Data)))), segment.Data) {
				t.Errorf("server %q: the flash at 0x%X is wrong", server, segment.Address)
			}
		}
	}
}
