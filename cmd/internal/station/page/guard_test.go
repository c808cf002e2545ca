package page

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/cmd/internal/station"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const token = "a-token-for-tests"

type lineLog []string

func (*lineLog) View() station.View { return station.View{} }

func (l *lineLog) Enter(line string) (string, error) {
	*l = append(*l, line)
	return "taken", nil
}

// ask calls the handler directly, so nothing listens and nothing is sent anywhere.
func ask(t *testing.T, address, token, method, target string, headers ...string) (*httptest.ResponseRecorder, lineLog) {
	t.Helper()
	guard, _, err := newGuard(address, token)
	if err != nil {
		t.Fatal(err)
	}
	request, response := httptest.NewRequest(method, target, strings.NewReader("A")), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	var entered lineLog
	guard.protect(routes(t.Context(), &entered)).ServeHTTP(response, request)
	return response, entered
}

func TestHostOriginAndToken(t *testing.T) {
	t.Parallel()
	const local, open = "127.0.0.1:8470", ":8470"
	for _, test := range []struct {
		address, token, host string
		headers              []string
		want                 int
	}{
		{local, "", "127.0.0.1:8470", nil, http.StatusOK},
		{local, "", "[::1]:8470", nil, http.StatusOK},
		{local, "", "localhost:8470", []string{"Origin", "http://localhost:8470"}, http.StatusOK},
		{local, "", "other.example:8470", nil, http.StatusForbidden},
		{local, "", "localhost.example", nil, http.StatusForbidden},
		{local, "", "localhost:8470", []string{"Origin", "http://other.example"}, http.StatusForbidden},
		{local, "", "localhost:8470", []string{"Origin", "http://localhost:9000"}, http.StatusForbidden},
		{local, "", "localhost:8470", []string{"Origin", "null"}, http.StatusForbidden},
		{local, token, "localhost:8470", nil, http.StatusUnauthorized},
		{open, token, "192.0.2.1:8470", nil, http.StatusUnauthorized},
		{open, token, "localhost:8470", nil, http.StatusUnauthorized},
		{open, token, "192.0.2.1:8470", []string{"Authorization", "Bearer wrong"}, http.StatusUnauthorized},
		{open, token, "192.0.2.1:8470", []string{"Authorization", "Bearer " + token}, http.StatusOK},
		{open, token, "other.example:8470", []string{"Authorization", "Bearer " + token}, http.StatusForbidden},
		{"line.example:8470", token, "line.example:8470", []string{"Authorization", "Bearer " + token}, http.StatusOK},
	} {
		for _, call := range [][2]string{{"GET", "/"}, {"GET", "/state"}, {"POST", "/enter"}} {
			response, entered := ask(t, test.address, test.token, call[0], "http://"+test.host+call[1], test.headers...)
			if response.Code != test.want || len(entered) > 0 != (test.want == http.StatusOK && call[0] == "POST") {
				t.Errorf("%v %+v: status %d, and the station got %q", call, test, response.Code, entered)
			}
		}
	}
}

func TestTokenMovesIntoACookie(t *testing.T) {
	t.Parallel()
	first, _ := ask(t, ":8470", token, "GET", "http://192.0.2.1:8470/?token="+token)
	cookie, err := http.ParseSetCookie(first.Header().Get("Set-Cookie"))
	if err != nil || first.Header().Get("Location") != "/" || !cookie.HttpOnly {
		t.Fatalf("got %v, %v", first.Header(), err)
	}
	for value, want := range map[string]int{cookie.Value: http.StatusOK, "guess": http.StatusUnauthorized} {
		if next, _ := ask(t, ":8470", token, "GET", "http://192.0.2.1:8470/", "Cookie", cookie.Name+"="+value); next.Code != want {
			t.Errorf("cookie %s: status %d, want %d", value, next.Code, want)
		}
	}
}

func TestOnlyLoopbackGoesWithoutAToken(t *testing.T) {
	t.Parallel()
	for address, want := range map[string]string{
		"8470": "", "localhost:0": "", "[::1]:1": "", "127.0.0.2:1": "", "localhost": "bad-address", "127.0.0.1:99999": "bad-address",
		":8470": "token-needed", "0.0.0.0:8470": "token-needed", "[::]:8470": "token-needed", "192.0.2.1:80": "token-needed", "line.example:80": "token-needed",
	} {
		if _, _, err := newGuard(address, ""); (err != nil || want != "") && !problem.Is(err, want) {
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
	}
	if _, _, err := newGuard(":8470", "short"); !problem.Is(err, "token-needed") {
		t.Errorf("a short token: %v", err)
	}
}
