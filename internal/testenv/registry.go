package testenv

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Registry starts Debian's docker-registry on loopback until the test ends, and
// returns its host and the folder where it stores blobs. With the content of an
// htpasswd file, it demands a password.
func Registry(t testing.TB, htpasswd string) (host, storage string) {
	t.Helper()
	program, folder := Tool(t, "docker-registry"), t.TempDir()
	write := func(name, content string) string {
		path := filepath.Join(folder, name)
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	storage = filepath.Join(folder, "storage")
	config := fmt.Sprintf("version: 0.1\nhttp: {addr: '127.0.0.1:0'}\nstorage: {delete: {enabled: true}, filesystem: {rootdirectory: %q}}\n", storage)
	if htpasswd != "" {
		config += fmt.Sprintf("auth: {htpasswd: {realm: test, path: %q}}\n", write("htpasswd", htpasswd))
	}
	server := exec.CommandContext(t.Context(), program, "serve", write("config.yml", config))
	server.Env = []string{"OTEL_TRACES_EXPORTER=none"}
	log, err := server.StderrPipe()
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() })
	listening := regexp.MustCompile(`listening on (127\.0\.0\.1:\d+)`)
	var said strings.Builder
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if match := listening.FindStringSubmatch(lines.Text()); match != nil {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return match[1], storage
		}
		said.WriteString(lines.Text() + "\n")
	}
	t.Fatalf("docker-registry did not start:\n%s", &said)
	return "", ""
}
