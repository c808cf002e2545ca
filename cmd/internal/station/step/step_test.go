//go:build !windows

package step

import (
	"context"
	"errors"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/problem"
)

func command(t *testing.T, line string) Command {
	return Command{Flag: "--test", Line: line, Folder: t.TempDir(), Timeout: time.Hour, Withheld: []string{"PAGE_TOKEN"}}
}

func TestValuesStayText(t *testing.T) {
	t.Setenv("FWPKG_UNIT_STALE", "another unit's")
	t.Setenv("PAGE_TOKEN", "the station's")
	const label = "$(touch made) `touch made`; touch made \"'\n*"
	variables := Variables{}
	variables.SetUnit(map[string]string{"my-label": label, "huge": strings.Repeat("x", 1<<20)})
	c := command(t, `printf '%s|%s|' "$FWPKG_UNIT_MY_LABEL" "$FWPKG_UNIT_STALE$PAGE_TOKEN$FWPKG_UNIT_HUGE"; cat`)
	output, err := c.Run(t.Context(), variables, []byte("input"))
	if left, _ := os.ReadDir(c.Folder); err != nil || string(output.Stdout) != label+"||input" || len(left) > 0 {
		t.Errorf("got %q, %v, and the files %v", output.Stdout, err, left)
	}
}

func TestEndedCommandTakesItsChildrenAlong(t *testing.T) {
	t.Parallel()
	// The child heeds no SIGTERM, and holds a pipe open for as long as it lives.
	c := command(t, `(trap '' TERM; exec 3>alive; exec sleep 3600) & wait`)
	path := filepath.Join(c.Folder, "alive")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { _, err := c.Run(ctx, nil, nil); ended <- err }()
	alive, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer alive.Close()
	cancel()
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if n, _ := alive.Read(make([]byte, 1)); n != 0 { // returns only once the child is gone
		t.Error("the child wrote")
	}
}

func TestKilledStationTakesItsCommandsAlong(t *testing.T) {
	t.Parallel()
	const folderVariable = "STEP_TEST_FOLDER"
	if folder := os.Getenv(folderVariable); folder != "" {
		c := Command{Line: `(trap '' TERM; exec 3>alive; exec sleep 3600) & wait`, Folder: folder, Timeout: time.Hour}
		_, _ = c.Run(t.Context(), nil, nil)
		return
	}
	path := filepath.Join(t.TempDir(), "alive")
	station := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	station.Env = append(os.Environ(), folderVariable+"="+filepath.Dir(path))
	if err := errors.Join(syscall.Mkfifo(path, 0o600), station.Start()); err != nil {
		t.Fatal(err)
	}
	alive, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer alive.Close()
	_ = station.Process.Kill()
	_ = station.Wait()
	if n, _ := alive.Read(make([]byte, 1)); n != 0 { // returns only once the child is gone
		t.Error("the child wrote")
	}
}

func TestTimeoutIsAFailureWhateverTheStatus(t *testing.T) {
	t.Parallel()
	c := command(t, `trap 'exit 0' TERM; sleep 3600 & wait`)
	c.Timeout = 200 * time.Millisecond
	if _, err := c.Run(t.Context(), nil, nil); !errors.Is(err, ErrTimeout) {
		t.Errorf("got %v", err)
	}
}

func TestEndlessOutputIsCutFromTheFront(t *testing.T) {
	t.Parallel()
	output, err := command(t, `yes log | head -c 5000000; echo '{"volts": 3.3}'`).Run(t.Context(), nil, nil)
	if measured, _ := output.Measurements(); err != nil || len(output.Stdout) > mostOutput || string(measured) != `{"volts":3.3}` {
		t.Errorf("got %s in %d bytes, %v", measured, len(output.Stdout), err)
	}
}

func TestCheck(t *testing.T) {
	t.Parallel()
	for line, isGood := range map[string]bool{
		"true": true, "exit 1": true, "A=1 true": true, "if true; then true; fi": true, "./good.sh x": true, `"./good.sh"`: true, "touch made": true,
		" ": false, "no-such-program": false, "./plain.sh": false, "good.sh": false, "echo 'open": false,
	} {
		c := command(t, line)
		err := errors.Join(os.WriteFile(filepath.Join(c.Folder, "good.sh"), nil, 0o755), os.WriteFile(filepath.Join(c.Folder, "plain.sh"), nil, 0o644))
		if err == nil {
			err = c.Check(t.Context())
		}
		if left, _ := os.ReadDir(c.Folder); isGood && err != nil || !isGood && !problem.Is(err, "bad-command") || len(left) != 2 {
			t.Errorf("%q: got %v, and the files %v", line, err, left)
		}
	}
}

func TestMeasurements(t *testing.T) {
	t.Parallel()
	const notKept = "not kept"
	for printed, want := range map[string]string{
		"":                                     "",
		"all good\n[1] done\n":                 "",
		"[1, 2]\r\n":                           "[1,2]",
		`{"n": 12345678901234567890.10}`:       `{"n":12345678901234567890.10}`,
		"log\n{\n  \"a\": {}\n}\nbye\n":        `{"a":{}}`,
		"{\"a\": 1}\r\n{\"a\": 2}\r\n":         `{"a":2}`,
		"{\"a\": 1}\n{\"a\": NaN}\n":           notKept,
		"{\"a\": [\n  {\"b\": 1},\n":           notKept,
		`"` + strings.Repeat("x", 1<<17) + `"`: notKept,
	} {
		measured, err := Output{Stdout: []byte(printed)}.Measurements()
		got := string(measured)
		if err != nil {
			got += notKept
		}
		if got != want {
			t.Errorf("%.40q gives %.40q, want %q", printed, got, want)
		}
	}
}

func TestValues(t *testing.T) {
	t.Parallel()
	got, err := Output{Stdout: []byte(`{"cert": "a\nb\n", "id": 18446744073709551615}`)}.Values()
	if err != nil || !maps.Equal(got, map[string]string{"cert": "a\nb\n", "id": "18446744073709551615"}) {
		t.Errorf("got %q, %v", got, err)
	}
	for _, printed := range []string{
		"", "hush", `["hush"]`, `{"a": "hush", "a": "hush"}`, `{"a": ["hush"]}`, `{"a": null}`, `{"a": "hush"} {}`, `{"a": "hush`, "{\"a\": \"hush\xE9\"}",
	} {
		var stream tail
		_, _ = stream.Write([]byte(printed))
		if got, err := (Output{Stdout: stream.text()}).Values(); err == nil || strings.Contains(err.Error(), "hush") {
			t.Errorf("%q gives %q, %v", printed, got, err)
		}
	}
}
