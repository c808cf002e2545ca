// Package ledgertest starts a real PostgreSQL on loopback for tests.
package ledgertest

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

// Password is the password in every URL of a Postgres.
const Password = "hunter2-example"

const (
	startPatience = time.Minute
	startPoll     = 20 * time.Millisecond
)

// Postgres is a server that ends with its test.
type Postgres struct {
	// Address is its host and port.
	Address   string
	programs  string
	folder    string
	server    *exec.Cmd
	databases atomic.Int32
}

// Start makes a cluster and starts it.
func Start(t testing.TB) *Postgres {
	t.Helper()
	testenv.Linux(t)
	installed, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(installed) == 0 {
		testenv.Missing(t, "postgresql")
	}
	// Not t.TempDir, whose parent the server's user could not enter.
	folder, err := os.MkdirTemp("", "fwpkg-postgres-")
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	p := &Postgres{programs: filepath.Dir(installed[len(installed)-1]), folder: folder}
	check(t, os.WriteFile(filepath.Join(folder, "password"), []byte(Password), 0o644))
	check(t, handOver(folder))
	initdb := p.command(t, "initdb", "-D", "data", "-U", "line", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "--no-sync")
	if output, err := initdb.CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, output)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	p.Address = listener.Addr().String()
	check(t, listener.Close())
	t.Cleanup(p.Crash)
	p.Resume(t)
	return p
}

func (p *Postgres) command(t testing.TB, program string, args ...string) *exec.Cmd {
	command := exec.Command(filepath.Join(p.programs, program), args...)
	command.Dir = p.folder
	check(t, unprivileged(command))
	return command
}

// Resume starts the server again after Crash, and waits until it answers.
func (p *Postgres) Resume(t testing.TB) {
	t.Helper()
	host, port, _ := net.SplitHostPort(p.Address)
	log, err := os.Create(filepath.Join(p.folder, "log"))
	check(t, err)
	defer log.Close()
	// With lazy commits as the server's default, a crash loses data unless the
	// ledger asks for better. The system stays up, so its cache is as good as a disk.
	p.server = p.command(t, "postgres", "-D", "data", "-h", host, "-p", port, "-k", "",
		"-c", "synchronous_commit=off", "-c", "fsync=off", "-c", "shared_buffers=32MB", "-c", "dynamic_shared_memory_type=mmap")
	p.server.Stderr = log
	check(t, p.server.Start())
	for deadline := time.Now().Add(startPatience); p.execute("SELECT 1") != nil; time.Sleep(startPoll) {
		if time.Now().After(deadline) {
			said, _ := os.ReadFile(log.Name())
			t.Fatalf("PostgreSQL did not start:\n%s", said)
		}
	}
}

// Crash stops the server without letting it save anything, so that it has to recover.
func (p *Postgres) Crash() {
	if p.server != nil && p.server.Process != nil {
		_ = p.server.Process.Signal(immediateShutdown)
		_ = p.server.Wait()
	}
	p.server = nil
}

// NewDatabase returns the URL of an empty database.
func (p *Postgres) NewDatabase(t testing.TB) string {
	t.Helper()
	name := fmt.Sprint("line", p.databases.Add(1))
	check(t, p.execute("CREATE DATABASE "+name))
	return p.url(name)
}

func (p *Postgres) url(database string) string {
	return fmt.Sprintf("postgres://line:%s@%s/%s?sslmode=disable", Password, p.Address, database)
}

func (p *Postgres) execute(statement string) error {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, p.url("postgres"))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, statement)
	return err
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
