//go:build unix

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// storageDrill is a project whose package has an attachment of a chosen size.
type storageDrill struct {
	t      *testing.T
	folder string
}

func newStorageDrill(t *testing.T, attachmentSize int64) storageDrill {
	t.Helper()
	t.Parallel()
	folder, err := os.MkdirTemp("", "fwpkg-drill") // not t.TempDir, which no other user may enter
	d := storageDrill{t, folder}
	d.check(err)
	t.Cleanup(func() { d.check(os.RemoveAll(folder)) })
	d.check(os.Chmod(folder, 0o755))
	d.check(os.WriteFile(d.path("fwpkg.json"), []byte(`{
		"id": "app", "name": "App", "description": "A drill", "version": "1.0.0", "variant": "release",
		"attachments": {"map": "app.map"},
		"artifacts": [{"file": "app.hex", "empty": true, "regions": {"all": {"start": 0, "length": 64, "fill": 0}}}]
	}`), 0o644))
	d.check(os.WriteFile(d.path("app.map"), nil, 0o644))
	d.check(os.Truncate(d.path("app.map"), attachmentSize))
	return d
}

func (d storageDrill) check(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
}

func (d storageDrill) path(name string) string { return filepath.Join(d.folder, name) }

func (d storageDrill) command(program string, args ...string) *exec.Cmd {
	command := exec.CommandContext(d.t.Context(), program, args...)
	command.Dir, command.Env = d.folder, append(os.Environ(), testenv.Isolated(d.folder)...)
	return command
}

func (d storageDrill) fwpkg(line string) *exec.Cmd {
	return d.command("fwpkg", strings.Fields(line)...)
}

// expect runs a command and requires its exit status and some words of its output.
func (d storageDrill) expect(command *exec.Cmd, status int, words ...string) {
	d.t.Helper()
	output, err := command.CombinedOutput()
	if command.ProcessState.ExitCode() != status || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(string(output), w) }) {
		d.t.Fatalf("%v: %v, want status %d and %q in:\n%s", command.Args, err, status, words, output)
	}
}

// expectFiles requires exactly these files under a folder, apart from its lock.
func (d storageDrill) expectFiles(folder string, want ...string) {
	d.t.Helper()
	var found []string
	d.check(fs.WalkDir(os.DirFS(d.path(folder)), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && path != ".fwpkg-lock" {
			found = append(found, path)
		}
		return err
	}))
	if !slices.Equal(found, want) {
		d.t.Fatalf("%s holds %q, want %q", folder, found, want)
	}
}

func (d storageDrill) expectWhole(repository string) {
	d.t.Helper()
	const pkg = "app/1.0.0/release/"
	d.expectFiles(repository, pkg+"app.hex", pkg+"app.map", pkg+"metainfo.json", "fwpkg-index.json")
	d.expect(d.fwpkg("verify "+repository+"/"+pkg), 0)
}

func TestFullDiskLeavesNothing(t *testing.T) {
	d := newStorageDrill(t, 1<<20)
	withBlocks := func(blocks int, line string) *exec.Cmd {
		return d.command("sh", "-c", fmt.Sprintf("ulimit -f %d; exec fwpkg %s --json", blocks, line))
	}
	d.expect(withBlocks(64, "stamp"), 3, "disk-full")
	d.expectFiles("dist")
	d.expect(d.fwpkg("stamp"), 0)
	d.expect(withBlocks(64, "stamp --force --name Other"), 3, "disk-full")
	d.expectWhole("dist")

	d.expect(withBlocks(64, "publish app --to shared"), 3, "disk-full", "shared")
	d.expectFiles("shared")
	server := httptest.NewServer(http.FileServer(http.Dir(d.path("dist"))))
	defer server.Close()
	d.check(os.Mkdir(d.path("out"), 0o755))
	fetch := withBlocks(64, "fetch app --repo "+server.URL)
	fetch.Dir = d.path("out")
	d.expect(fetch, 3, "disk-full")
	d.expectFiles("cache")
	for _, line := range []string{"bundle app -o out/app.fwpkg", "sbom app -o out/app.json", "keygen --no-password -o out/key"} {
		d.expect(withBlocks(0, line), 3, "disk-full")
	}
	d.expectFiles("out")
}

func TestReadOnlyFolderIsNamed(t *testing.T) {
	d := newStorageDrill(t, 1)
	d.expect(d.fwpkg("stamp"), 0)
	program, err := exec.LookPath("fwpkg")
	d.check(err)
	d.expect(d.command("cp", program, "."), 0)
	d.expect(d.command("mkdir", "locked", "cache"), 0)
	d.expect(d.command("chmod", "-R", "a+rX,a-w", "."), 0)
	defer func() { d.expect(d.command("chmod", "-R", "u+w", "."), 0) }()
	unprivileged := func(line string) *exec.Cmd {
		command := d.command(d.path("fwpkg"), strings.Fields(line)...)
		if os.Geteuid() == 0 { // whom no mode bit stops
			const nobody = 65534
			command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		}
		return command
	}
	for line, word := range map[string]string{
		"stamp -o locked": "locked", "stamp --version 2.0.0": "dist", "publish app --to locked": "locked",
		"status app@1.0.0 deprecated": "dist", "bundle app -o locked/app.fwpkg": "locked/app.fwpkg", "fetch app": "FWPKG_CACHE",
	} {
		d.expect(unprivileged(line), 2, "permission denied", word)
	}
	d.expect(unprivileged("list"), 0, "app", "stable") // reading takes no lock
	d.expect(unprivileged("verify app"), 0)
	d.expectFiles("locked")
	d.expectWhole("dist")
}

// killWhileWriting kills a command once the attachment appears in a folder's
// staging area. It reports false if the command got further than that.
func (d storageDrill) killWhileWriting(command *exec.Cmd, folder string) bool {
	d.t.Helper()
	staged := func() bool {
		_, err := os.Stat(d.path(folder + "/.fwpkg-staging/package/app.map"))
		return err == nil
	}
	d.check(command.Start())
	ended := make(chan struct{}, 1)
	go func() {
		_ = command.Wait()
		ended <- struct{}{}
	}()
	for len(ended) == 0 && !staged() {
		time.Sleep(time.Millisecond)
	}
	_ = command.Process.Kill()
	<-ended
	return staged()
}

func TestKilledWriterLeavesNothingThatPassesAsWhole(t *testing.T) {
	d := newStorageDrill(t, 32<<20)
	for _, step := range []struct{ line, folder string }{{"stamp", "dist"}, {"publish app --to shared", "shared"}} {
		for attempt := 1; !d.killWhileWriting(d.fwpkg(step.line), step.folder); attempt++ {
			if attempt == 20 {
				t.Fatalf("%s was never caught writing", step.line)
			}
			d.check(os.RemoveAll(d.path(step.folder)))
		}
		d.expect(d.fwpkg("list --repo "+step.folder), 0, "no packages")
		d.expect(d.fwpkg(step.line), 0)
		d.expectWhole(step.folder)
	}
}

func TestKilledFetchLeavesNothingThatPassesAsWhole(t *testing.T) {
	d := newStorageDrill(t, 1<<20)
	d.expect(d.fwpkg("stamp -o shared"), 0)
	var mended atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if mended.Load() || !strings.HasSuffix(r.URL.Path, ".map") {
			http.FileServer(http.Dir(d.path("shared"))).ServeHTTP(w, r)
			return
		}
		_, _ = w.Write(make([]byte, 1<<19))
		<-r.Context().Done()
	}))
	defer server.Close()
	if !d.killWhileWriting(d.fwpkg("fetch app --repo "+server.URL), "cache") {
		t.Fatal("fetch ended by itself")
	}
	d.expect(d.fwpkg("list --repo shared"), 0, "app")
	if d.fwpkg("verify app").Run() == nil {
		t.Fatal("half a download passed")
	}
	mended.Store(true)
	d.expect(d.fwpkg("fetch app --repo "+server.URL), 0)
	d.expect(d.fwpkg("verify app"), 0)
	if _, err := os.Stat(d.path("cache/.fwpkg-staging")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the debris is still there: %v", err)
	}
}

func TestStampsAtOnce(t *testing.T) {
	d := newStorageDrill(t, 4<<20)
	together := func(lines ...string) []int {
		statuses := make([]int, len(lines))
		var running sync.WaitGroup
		for i, line := range lines {
			running.Go(func() {
				command := d.fwpkg(line)
				_ = command.Run()
				statuses[i] = command.ProcessState.ExitCode()
			})
		}
		running.Wait()
		slices.Sort(statuses)
		return statuses
	}
	if got := together("stamp -o same", "stamp -o same"); !slices.Equal(got, []int{0, 0}) {
		t.Errorf("the same content twice: exit statuses %v", got)
	}
	d.expectWhole("same")
	if got := together("stamp -o rivals --name A", "stamp -o rivals --name B"); !slices.Equal(got, []int{0, 1}) {
		t.Errorf("different content: exit statuses %v", got)
	}
	d.expectWhole("rivals")
	together("stamp --variant a", "stamp --variant b")
	d.expect(d.command("cat", "dist/fwpkg-index.json"), 0, `"variant":"a"`, `"variant":"b"`)
}
