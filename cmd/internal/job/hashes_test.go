package job

import (
	"bytes"
	"context"
	"slices"
	"testing"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

func TestHashesSpareReadingWhatIsEqual(t *testing.T) {
	t.Parallel()
	board, _ := boards.Find("esp32c3")
	connection, err := connect.Open(t.Context(), "sim", board, connect.Options{})
	if err != nil {
		t.Fatal(err)
	}
	session, err := flash.Open(t.Context(), connection, flash.Options{StateFolder: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	link := &Link{Identity{Chip: session.Chip()}, session}
	defer link.Close()
	program, image := bytes.Repeat([]byte("program "), 32<<10), new(hex.Image)
	_ = image.Add(0, program)
	program = slices.Clone(program)
	program[10]++
	program[200_000]++
	_ = connection.Sim.Poke(region.Flash, 0, program)
	left, err := link.unproven(t.Context(), region.Flash, image, region.Set{{Start: 16, End: 256 << 10}})
	if read := connection.Sim.Stats().BytesRead; err != nil || !slices.Equal(left, region.Set{region.Span(200_000, 1)}) || read > 4<<10 {
		t.Errorf("got %s, %v after reading %d bytes", left, err, read)
	}
}

// sealed is a device that gives hashes of its memory, and none of its bytes.
type sealed struct{ *connect.Connection }

func (s sealed) Identify(ctx context.Context) (flash.Chip, error) {
	chip, err := s.Connection.Identify(ctx)
	for i := range chip.Memories {
		chip.Memories[i].Unreadable = true
	}
	return chip, err
}

func TestReleaseIsRecognisedByHashesAlone(t *testing.T) {
	t.Parallel()
	board, _ := boards.Find("esp32c3")
	connection, err := connect.Open(t.Context(), "sim", board, connect.Options{})
	if err != nil {
		t.Fatal(err)
	}
	session, err := flash.Open(t.Context(), sealed{connection}, flash.Options{StateFolder: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	link := &Link{Identity{Chip: session.Chip()}, session}
	defer link.Close()
	program := bytes.Repeat([]byte("program "), 1<<10)
	_ = connection.Sim.Poke(region.Flash, 0, program)
	for want, content := range map[bool][]byte{true: program, false: append(slices.Clone(program[:len(program)-1]), '!')} {
		image := new(hex.Image)
		_ = image.Add(0, content)
		examiner := Examine(link)
		held, err := examiner.holdsAll(t.Context(), []deploy.Part{{Artifact: deploy.Artifact{Image: image, Memory: region.Flash}}})
		if held != want || err != nil || !examiner.Readable() {
			t.Errorf("held is %v (%v), want %v", held, err, want)
		}
	}
}
