package esp_test

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/esp"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/region"
)

// transcript is a conversation with a real ROM's code.
type transcript struct {
	name, chip string
	faults     []string
	exchanges  []exchange
}

type exchange struct {
	title          string
	request, reply []byte
}

func transcripts(t *testing.T) (all []transcript) {
	t.Helper()
	files, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "rigs/esp/transcripts"), "*.txt"))
	options, exchanges := regexp.MustCompile(`--(chip|fault) (\S+)`), regexp.MustCompile(`# (.*)\n> (\w+)\n< ?(\w*)`)
	for _, file := range files {
		text, err := os.ReadFile(file)
		check(t, err)
		one := transcript{name: strings.TrimSuffix(filepath.Base(file), ".txt")}
		for _, option := range options.FindAllStringSubmatch(string(text), -1) {
			if option[1] == "chip" {
				one.chip = option[2]
			} else {
				one.faults = append(one.faults, option[2])
			}
		}
		for _, match := range exchanges.FindAllStringSubmatch(string(text), -1) {
			request, _ := hex.DecodeString(match[2])
			reply, _ := hex.DecodeString(match[3])
			one.exchanges = append(one.exchanges, exchange{match[1], request, reply})
		}
		if len(one.exchanges) != bytes.Count(text, []byte("\n> ")) {
			t.Fatalf("could not read all of %s", file)
		}
		all = append(all, one)
	}
	if len(all) == 0 {
		t.Fatal("there are no transcripts")
	}
	return all
}

// fixture has the MAC and the flash of the transcripts' chips.
func (tr transcript) fixture(t *testing.T) *fixture {
	t.Helper()
	options := simchip.Options{StateFile: filepath.Join(t.TempDir(), "chip.sim"), Faults: tr.faults}
	first := fixtureFor(t, find(t, tr.chip), options)
	check(t, first.Close())
	state, err := os.ReadFile(options.StateFile)
	check(t, err)
	check(t, os.WriteFile(options.StateFile, bytes.Replace(state, []byte(first.UniqueID()[:12]), []byte("240AC4123456"), 1), 0o644))
	f := fixtureFor(t, find(t, tr.chip), options)
	for i := range f.old {
		f.old[i] = byte(i%251 + 1)
	}
	check(t, f.Poke(region.Flash, 0, f.old))
	return f
}

// meaningful drops what a ROM leaves over from earlier replies.
func meaningful(request, wire []byte) []esp.Reply {
	replies := esp.Replies(wire)
	for i, reply := range replies {
		if reply.Command != espspec.ReadRegister || reply.Err != nil {
			replies[i].Value = 0
		}
		if packet, _ := espspec.Unframe(request[1:]); reply.Command == espspec.Read && reply.Err == nil {
			replies[i].Body = reply.Body[:packet[espspec.HeaderSize+4]]
		}
	}
	return replies
}

func TestSimulatorAnswersAsTheROMsDid(t *testing.T) {
	t.Parallel()
	for _, tr := range transcripts(t) {
		f := tr.fixture(t)
		for i, e := range tr.exchanges {
			wire, _ := f.Exchange(t.Context(), e.request, i == 0)
			if got, want := meaningful(e.request, wire), meaningful(e.request, e.reply); !reflect.DeepEqual(got, want) {
				t.Errorf("%s, %s:\n got %+v\nwant %+v", tr.name, e.title, got, want)
			}
		}
	}
}

func TestDriverSendsTheTranscriptsFrames(t *testing.T) {
	t.Parallel()
	// These are the requests that do not depend on what is written.
	fixed := regexp.MustCompile(`sync|^reg|^write reg 3ff|security|attach|params`)
	for _, tr := range transcripts(t) {
		if !strings.HasSuffix(tr.name, "-connect") && !strings.HasSuffix(tr.name, "-flash-id") {
			continue
		}
		var sent [][]byte
		f := tr.fixture(t)
		f.onWrite(func(frame []byte) []byte { sent = append(sent, frame); return frame })
		if o := f.flash(conformance.Image(appAt, []byte{1})); o.err != nil || o.chip.UniqueID != "240AC4123456" || o.chip.Memories[0].Len() != 4*mib {
			t.Errorf("%s: got %s, %v", tr.name, o.chip.UniqueID, o.err)
		}
		for _, e := range tr.exchanges {
			if fixed.MatchString(e.title) && !slices.ContainsFunc(sent, func(frame []byte) bool { return bytes.Equal(frame, e.request) }) {
				t.Errorf("%s: the driver never sent %q", tr.name, e.title)
			}
		}
	}
}

// The transcripts' writes have tiny blocks, so the driver is asked to make the same ones.
func TestDriverWritesAsTheTranscriptsDo(t *testing.T) {
	t.Parallel()
	compared := map[espspec.Command]int{}
	for _, tr := range transcripts(t) {
		part, _ := espspec.ByMagic(uint32(find(t, tr.chip).ChipID))
		for _, e := range tr.exchanges {
			packet, _ := espspec.Unframe(e.request[1 : len(e.request)-1])
			if frame, isMade := esp.Remake(part, packet); isMade && !strings.Contains(e.title, "bad checksum") {
				if compared[espspec.Command(packet[1])]++; !bytes.Equal(frame, e.request) {
					t.Errorf("%s, %s: the driver sends %x", tr.name, e.title, frame)
				}
			}
		}
	}
	if len(compared) != 6 {
		t.Errorf("compared only %v", compared)
	}
}
