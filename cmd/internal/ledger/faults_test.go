package ledger

import (
	"bytes"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/testenv"
	"github.com/fwpkg/fwpkg/internal/testenv/ledgertest"
)

// cutter is a proxy that breaks the connection at the next commit, either
// before the server has it or after the server has done it.
type cutter struct{ before, after atomic.Bool }

func (c *cutter) listen(t *testing.T, server string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			upstream, err := net.Dial("tcp", server)
			if err != nil {
				_ = client.Close()
				continue
			}
			go relay(upstream, client, "commit\x00", &c.before)
			go relay(client, upstream, "COMMIT\x00", &c.after)
		}
	}()
	return listener.Addr().String()
}

func relay(to, from io.ReadWriteCloser, cutAt string, armed *atomic.Bool) {
	defer to.Close()
	defer from.Close()
	for buffer := make([]byte, 1<<16); ; {
		n, err := from.Read(buffer)
		if err != nil || bytes.Contains(buffer[:n], []byte(cutAt)) && armed.Swap(false) {
			return
		}
		_, _ = to.Write(buffer[:n])
	}
}

func TestPostgreSQLFaults(t *testing.T) {
	t.Parallel()
	server := ledgertest.Start(t)

	t.Run("a commit of unknown fate", func(t *testing.T) {
		var cut cutter
		l, run := join(t, strings.Replace(server.NewDatabase(t), server.Address, cut.listen(t, server.Address), 1))
		for _, armed := range []*atomic.Bool{&cut.before, &cut.after} {
			armed.Store(true)
			begin(t, run, "")
			if armed.Load() {
				t.Fatal("no commit was cut")
			}
		}
		begin(t, run, "")
		wantOutcomes(t, l, "SN1=running SN2=running SN3=running")
	})

	t.Run("a wrong password is not echoed", func(t *testing.T) {
		_, err := Open(t.Context(), strings.Replace(server.NewDatabase(t), "@", "x@", 1), Options{})
		if !problem.Is(err, CodeUnavailable) || strings.Contains(err.Error(), ledgertest.Password) {
			t.Errorf("got %v", err)
		}
	})

	t.Run("a crash of the server", func(t *testing.T) {
		l, run := join(t, server.NewDatabase(t))
		begin(t, run, "")
		server.Crash()
		l.patience = 3 * retryPause
		if err := run.Begin(t.Context(), new(NewAttempt()), nextSerial); !problem.Is(err, CodeUnavailable) {
			t.Errorf("with the server down: %v", err)
		}
		l.patience = time.Minute
		waiting := make(chan error)
		go func() { waiting <- run.Begin(t.Context(), new(NewAttempt()), nextSerial) }()
		server.Resume(t)
		check(t, <-waiting)
		if got := outcomes(t, l); got != "SN1=running SN2=running" {
			t.Errorf("after the restart the ledger says %q", got)
		}
		for locks, deadline := 0, time.Now().Add(time.Minute); locks == 0; time.Sleep(retryPause) {
			check(t, l.db.QueryRow(`SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'`).Scan(&locks))
			if time.Now().After(deadline) {
				t.Fatal("the run never announced itself again")
			}
		}
	})
}

func TestMistypedURLKeepsItsPassword(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, location := range []string{
		"postgres://u:sesame%zz@127.0.0.1/db", "postgres://127.0.0.1:1/sesame@127.0.0.1/db", "postgres://127.0.0.1:1#sesame@127.0.0.1/db",
		"postgres://u:sesame@127.0.0.1:port/db", "postgres://127.0.0.1/db?password=sesame&sslmode=odd",
		"postgress://u:sesame@127.0.0.1/db", "postgres:/u:sesame@127.0.0.1/db", "u:sesame@127.0.0.1", "host=127.0.0.1 password=sesame",
	} {
		_, err := Open(t.Context(), location, Options{Create: true})
		if !problem.Is(err, "bad-ledger") || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%s: %v", location, err)
		}
	}
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestDeletedFileTakesNoWrites(t *testing.T) {
	t.Parallel()
	testenv.Linux(t)
	path := filepath.Join(t.TempDir(), "line.db")
	_, run := join(t, path)
	check(t, os.Remove(path))
	if err := run.Begin(t.Context(), new(NewAttempt()), nextSerial); !problem.Is(err, CodeUnavailable) {
		t.Errorf("got %v", err)
	}
}

func TestOtherFileIsLeftAlone(t *testing.T) {
	t.Parallel()
	path, content := filepath.Join(t.TempDir(), "macs.csv"), strings.Repeat("02:00:00:00:00:01\n", 100)
	check(t, os.WriteFile(path, []byte(content), 0o644))
	_, err := Open(t.Context(), path, Options{Create: true})
	if after, _ := os.ReadFile(path); !problem.Is(err, "bad-ledger") || string(after) != content {
		t.Errorf("got %v, and %d bytes are left", err, len(after))
	}
}
