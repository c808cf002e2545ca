package repo

import (
	"context"
	"encoding/pem"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func busy(status int, retryAfter string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", retryAfter)
		w.WriteHeader(status)
	}
}

// busyOnce turns away the first request of each method for each path.
func busyOnce(status int) func(http.ResponseWriter, *http.Request) bool {
	var asked sync.Map
	return func(w http.ResponseWriter, r *http.Request) bool {
		_, again := asked.LoadOrStore(r.Method+r.URL.Path, true)
		if !again {
			w.WriteHeader(status)
		}
		return !again
	}
}

func TestBusyServerIsAskedAgain(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable} {
		t.Run(http.StatusText(status), func(t *testing.T) {
			t.Parallel()
			folder, _ := release(t, nil)
			must(find(t, newChain(t, serve(t, folder.root, busyOnce(status)).URL), "boot", ""))
		})
	}
	t.Run("registry", func(t *testing.T) {
		t.Parallel()
		turnAway := busyOnce(http.StatusServiceUnavailable)
		p, _ := hosted(t, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
			if !turnAway(w, r) {
				behind.ServeHTTP(w, r)
			}
		})
		roundTrip(t, p)
	})
}

func TestLostAnswerToAnImmutableTag(t *testing.T) {
	t.Parallel()
	host, loseAnswer := ecr(), busyOnce(http.StatusBadGateway)
	p, _ := hosted(t, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		if r.Method == http.MethodPut && isManifest(r) && loseAnswer(w, r) {
			w = httptest.NewRecorder()
		}
		host(w, r, behind)
	})
	statusChanges(t, p)
}

func TestRegistrysRetryAfterIsWaitedFor(t *testing.T) {
	t.Parallel()
	const wait = 4 * time.Second // more than any pause that fwpkg would choose at first
	opens := sync.OnceValue(func() time.Time { return time.Now().Add(wait) })
	var turnedAway sync.Once
	p, _ := hosted(t, func(w http.ResponseWriter, r *http.Request, behind http.Handler) {
		early, first := time.Now().Before(opens()), false
		turnedAway.Do(func() { first = true })
		if first {
			busy(http.StatusTooManyRequests, "4")(w, r)
			return
		}
		if early {
			t.Error("asked again too early")
		}
		behind.ServeHTTP(w, r)
	})
	must(p.reader().List(t.Context()))
}

func TestPausesAndTheirEnd(t *testing.T) {
	t.Parallel()
	answer := func(ctx context.Context, status int, retryAfter string) *http.Response {
		return &http.Response{
			StatusCode: status, Request: httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil),
			Header: http.Header{"Retry-After": {retryAfter}, "Date": {"Mon, 01 Jan 2001 00:00:00 GMT"}},
		}
	}
	pauses := func(ctx context.Context, status int, retryAfter string) (count int, total time.Duration, err error) {
		for policy := new(busyPolicy); ; count++ {
			pause, err := policy.Retry(count, answer(ctx, status, retryAfter), nil) //nolint:bodyclose // it has none
			if pause < 0 {
				return count, total, err
			}
			total += pause
		}
	}
	for _, retryAfter := range []string{"50", "Mon, 01 Jan 2001 00:00:50 GMT"} {
		_, total, err := pauses(t.Context(), http.StatusServiceUnavailable, retryAfter)
		wantEqual(t, total, 100*time.Second)
		wantProblem(t, unreachable("x", err), failed, "503", "wait of 50s", "after that time")
	}
	for _, retryAfter := range []string{"", "0", "-5", "soon", "Sun, 31 Dec 2000 00:00:00 GMT"} {
		count, total, err := pauses(t.Context(), http.StatusBadGateway, retryAfter)
		wantEqual(t, count == maxRetries && total < 9*time.Second && err == nil, true)
	}
	brief, cancel := context.WithTimeout(t.Context(), newsPatience)
	defer cancel()
	for _, never := range []struct {
		ctx        context.Context
		status     int
		retryAfter string
	}{{brief, 429, "10"}, {t.Context(), 429, "99999999999999999999"}, {t.Context(), 404, "1"}, {t.Context(), 403, "1"}} {
		count, _, _ := pauses(never.ctx, never.status, never.retryAfter)
		wantEqual(t, count, 0)
	}
}

func TestPrivateAuthority(t *testing.T) {
	folder, _ := release(t, nil)
	files := http.NewServeMux()
	files.Handle("/", http.FileServer(http.Dir(folder.root)))
	files.HandleFunc("/v2/", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, `{"tags":[]}`) })
	server := httptest.NewUnstartedServer(files)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	locations := []string{server.URL, "oci+" + server.URL + "/firmware"}
	list := func(location string) error {
		_, err := must(Open(location)).List(t.Context())
		return err
	}
	for _, location := range locations {
		wantProblem(t, list(location), failed, "private authority", authorityVariable)
	}
	der := server.Certificate().Raw
	text := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	for _, content := range []string{
		text, string(der), "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), "  " + strings.ReplaceAll(text, "\n", " \r\r  "),
		must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)),
	} {
		t.Setenv(authorityVariable, saved(t, []byte(content)))
		for _, location := range locations {
			check(list(location))
		}
	}
	wantProblem(t, list(strings.Replace(server.URL, "127.0.0.1", "localhost", 1)), failed, "a name that its certificate has")
	wantProblem(t, list(strings.Replace(serve(t, folder.root, nil).URL, "http:", "https:", 1)), failed, "does not use TLS")

	for word, path := range map[string]string{
		"no whole certificate": saved(t, []byte(text[:200])), "missing.pem": folder.root + "/missing.pem",
		"a private key": saved(t, []byte(strings.ReplaceAll(text, "CERTIFICATE", "PRIVATE KEY"))),
	} {
		t.Setenv(authorityVariable, path)
		_, err := Open(server.URL)
		wantProblem(t, err, badInput, authorityVariable, word)
	}
}
