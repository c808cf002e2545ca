package hex_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/testenv"
)

// Each member holds letters of its own, so the compiler itself says where it lies.
const membersInC = `
typedef struct { char tag[2]; unsigned short size; } slot;
typedef const volatile struct info {
	char first;
	unsigned char crc[4] __attribute__((aligned(4)));
	struct { char major, minor; } version;
	slot slots[2];
	char grid[2][3];
	union { char raw[2]; struct { char low, high; }; };
	unsigned flag : 1;
	const char *pointer;
	char padding[200];
	char far;
} info;
#define KEEP __attribute__((used))
KEEP info fw_info = {'a', "bcde", {'f', 'g'}, {{"hi", 0x6A6A}, {"kl", 0x6D6D}}, {"nop", "qrs"}, {"tu"}, 1, 0, {0}, 'v'};
KEEP static struct { char a, b; } in_ram = {'w', 'x'};
KEEP const struct { char count; char text[]; } flexible = {'y', "zA"};
KEEP const slot table[] = {{"BC", 0}, {"DE", 0}};
KEEP slot zeroed;
void start(void) {}
`

const membersInCPlusPlus = `
struct First { char a; };
struct Base { char b, hidden; };
struct Info : First, Base { static int shared; char hidden; constexpr Info() : First{'a'}, Base{'b', 'c'}, hidden('d') {} };
extern const Info info;
__attribute__((used)) const Info info;
namespace fw { __attribute__((used)) static const Base mangled = {'e', 'f'}; }
extern "C" void start() {}
`

func compile(t *testing.T, compiler, source string, flags ...string) *hex.File {
	t.Helper()
	testenv.Linux(t)
	program := filepath.Join(t.TempDir(), "program.elf")
	build := exec.CommandContext(t.Context(), testenv.Tool(t, compiler), slices.Concat([]string{"-x", "c", "-nostdlib", "-Wl,-e,start", "-o", program}, flags, []string{"-"})...)
	build.Stdin = strings.NewReader(source)
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	file, err := hex.ReadFile(program, hex.ReadOptions{KeepELF: true})
	must(t, err)
	return file
}

func wantMembers(t *testing.T, file *hex.File, members map[string]string) {
	t.Helper()
	for name, want := range members {
		if at, err := file.Symbol(name); err != nil || string(file.Image.Read(at, '?')) != want {
			t.Errorf("%s: got %q, %v, want %q", name, file.Image.Read(at, '?'), err, want)
		}
	}
}

func TestMembersAreFoundWhereTheCompilerPutThem(t *testing.T) {
	t.Parallel()
	for _, command := range []string{
		"gcc -static -gdwarf-2 -gstrict-dwarf", "gcc -static -gdwarf-4 -m32", "gcc -static -gdwarf-5 -O2 -flto -gz", "avr-gcc -mmcu=atmega328p -gdwarf-2 -Os",
	} {
		t.Run(command, func(t *testing.T) {
			words := strings.Fields(command)
			wantMembers(t, compile(t, words[0], membersInC, words[1:]...), map[string]string{
				"fw_info.first": "a", "fw_info.crc": "bcde", "fw_info.crc[3]": "e", "fw_info.version": "fg", "fw_info.version.minor": "g",
				"fw_info.slots[1]": "klmm", "fw_info.slots[0x1].size": "mm", "fw_info.slots[0].tag[1]": "i", "fw_info.grid[1]": "qrs", "fw_info.grid[1][2]": "s",
				"fw_info.raw": "tu", "fw_info.high": "u", "fw_info.far": "v", "in_ram.b": "x", "flexible.text[1]": "A", "table[1].tag": "DE",
			})
		})
	}
}

func TestMembersOfClasses(t *testing.T) {
	t.Parallel()
	file := compile(t, "avr-gcc", membersInCPlusPlus, "-mmcu=atmega328p", "-gdwarf-4", "-x", "c++", "-std=c++11")
	wantMembers(t, file, map[string]string{"info.a": "a", "info.b": "b", "info.hidden": "d", "_ZN2fwL7mangledE.hidden": "f"})
	_, err := file.Symbol("info.shared")
	wantRefusal(t, err, "unknown-symbol", `no member "shared"`)
}

func TestMembersThatCannotBeUsed(t *testing.T) {
	t.Parallel()
	file := compile(t, "gcc", membersInC, "-static", "-g")
	wantMembers(t, file, map[string]string{"flexible.text": "zA\x00"})
	for _, c := range []struct{ name, code, message string }{
		{"fw_inof.crc", "unknown-symbol", `no symbol "fw_inof"`},
		{"fw_info.version.mjor", "unknown-symbol", `fw_info.version has no member "mjor"`},
		{"fw_info.", "unknown-symbol", `no member ""`},
		{"fw_info.flag", "bit-field", `"fw_info.flag": it is a bit field`},
		{"fw_info.slots[2]", "unknown-symbol", "fw_info.slots has 2 elements"},
		{"fw_info.grid[0][3]", "unknown-symbol", "fw_info.grid[0] has 3 elements"},
		{"fw_info.slots[-1]", "unknown-symbol", "[-1] is no index"},
		{"fw_info.slots[1", "unknown-symbol", "[1 is no index"},
		{"fw_info.slots.size", "unknown-symbol", "not a struct"},
		{"fw_info.pointer[0]", "unknown-symbol", "not an array"},
		{"flexible.text[3]", "unknown-symbol", "ends 5 bytes into a variable of 4"},
		{"zeroed.size", "symbol-in-ram", "zeroed"},
		{"start.x", "no-debug-info", `no type for "start"`},
	} {
		_, err := file.Symbol(c.name)
		wantRefusal(t, err, c.code, c.message)
	}
	_, err := compile(t, "gcc", membersInC, "-static").Symbol("fw_info.crc")
	wantRefusal(t, err, "no-debug-info", `"fw_info.crc" names a member, and the ELF file has no debug information`)
}

func FuzzMembers(f *testing.F) {
	content, err := os.ReadFile(testenv.Repository(f, "testdata/blinky/build/debug/blinky.elf"))
	must(f, err)
	f.Add(content, "fw_version[1]")
	f.Add(content, "image_crc.low")
	f.Fuzz(func(t *testing.T, content []byte, name string) {
		file, err := hex.Read(bytes.NewReader(content), "in", hex.ReadOptions{Format: hex.ELF, KeepELF: true})
		if err != nil {
			return
		}
		member, err := file.Symbol(name)
		if err != nil {
			wantAdvice(t, err)
		} else if whole, err := file.Symbol("fw_version"); err == nil && strings.HasPrefix(name, "fw_version[") && !whole.Empty() && !whole.Covers(member) {
			t.Fatalf("%s is at %v, outside %v", name, member, whole)
		}
	})
}
