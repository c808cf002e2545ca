package avr_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/region"
)

// runAvrdude allows for a loaded machine: avrdude takes a quarter of a second's
// silence for the end of a reply while it connects, and never recovers.
func runAvrdude(t *testing.T, folder, program string, arguments []string) {
	t.Helper()
	for attempt := 1; ; attempt++ {
		command := exec.CommandContext(t.Context(), program, arguments...)
		command.Dir, command.Env = folder, append(os.Environ(), "HOME="+folder)
		output, err := command.CombinedOutput()
		if err == nil {
			return
		}
		if attempt == 3 || !bytes.Contains(output, []byte("initialization failed")) {
			t.Fatalf("avrdude %q: %v\n%s", arguments, err, output)
		}
	}
}

// Each tool writes to the simulator through a pty, and the other checks it.
func TestAvrdudeAgreesWithTheSimulators(t *testing.T) {
	t.Parallel()
	testenv.Linux(t)
	avrdude := testenv.Tool(t, "avrdude")
	for name, c := range map[string]struct {
		flags     []string
		eeprom    bool
		flashSize int
	}{
		"uno":         {[]string{"-c", "arduino", "-D"}, false, 3000},
		"nano-old":    {[]string{"-c", "arduino", "-D"}, true, 3000},
		"atmega168":   {[]string{"-c", "arduino", "-D"}, true, 3000},
		"atmega328pb": {[]string{"-c", "arduino", "-D"}, false, 3000},
		"atmega644p":  {[]string{"-c", "arduino", "-D"}, false, 3000},
		"atmega1284p": {[]string{"-c", "arduino", "-D"}, false, 70000},
		"mega1280":    {[]string{"-c", "arduino", "-D"}, true, 70000},
		"mega2560":    {[]string{"-c", "wiring", "-D"}, false, 3000},
		"leonardo":    {[]string{"-c", "avr109"}, true, 3000},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f, folder := newFixture(t, name), t.TempDir()
			terminal, err := f.Serve()
			check(t, err)
			defer terminal.Close()

			// peer runs one operation on each memory, with a file of the seed's noise.
			peer := func(operation string, seed byte) (contents []flash.Content) {
				arguments := slices.Concat(c.flags, []string{"-p", peerNames[name].part, "-P", terminal.Path(), "-b", strconv.Itoa(f.board.Baud)})
				for space, size := range map[region.Memory]int{region.Flash: c.flashSize, region.EEPROM: 300} {
					if space == region.Flash || c.eeprom {
						check(t, os.WriteFile(filepath.Join(folder, string(space)), noise(seed, size), 0o644))
						arguments = append(arguments, "-U", string(space)+":"+operation+":"+string(space)+":r")
						contents = append(contents, content(space, 0, noise(seed, size)))
					}
				}
				runAvrdude(t, folder, avrdude, arguments)
				return contents
			}
			written := peer("w", 1)
			f.wantMemory(region.Flash, 0, noise(1, c.flashSize))

			device, err := connect.Open(t.Context(), terminal.Path(), f.board, connect.Options{})
			check(t, err)
			session, err := flash.Open(t.Context(), device, flash.Options{Board: f.board, StateFolder: folder})
			check(t, err)
			differences, err := session.Compare(t.Context(), written...)
			if check(t, err); len(differences) > 0 {
				t.Errorf("fwpkg does not find what avrdude wrote: %v", differences)
			}
			for i, old := range written {
				written[i] = content(old.Space, 0, noise(2, int(old.Image.Size())))
			}
			_, err = execute(t, session, written...)
			check(t, err)
			check(t, session.Close())

			peer("v", 2)
			f.wantUnharmed()
		})
	}
}
