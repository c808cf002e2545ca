package page

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/internal/problem"
)

const (
	// TokenVariable holds the token, which a command line would show to every user.
	TokenVariable = "FWPKG_PAGE_TOKEN"
	shortestToken = 12
	cookieSeconds = 400 * 24 * 60 * 60 // the longest that browsers keep one
)

// guard keeps other web sites and other computers away from the station.
type guard struct {
	// host is what the page listens on, and machine is this computer's name.
	host, machine string
	token         string
}

// newGuard also returns the address in full. A lone port is on loopback.
func newGuard(address, token string) (guard, string, error) {
	if _, err := strconv.ParseUint(address, 10, 16); err == nil {
		address = "127.0.0.1:" + address
	}
	host, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return guard{}, "", problem.BadInput("bad-address", "%q is not an address to listen on", address).WithHint("write HOST:PORT, such as %s", DefaultAddress)
	}
	if strings.EqualFold(host, "localhost") {
		host = "127.0.0.1" // whatever the resolver would say
	}
	if (token != "" || !isLoopback(host)) && len(token) < shortestToken {
		return guard{}, "", problem.BadInput("token-needed", "a page on %s needs a token of at least %d characters", address, shortestToken).
			WithHint("set %s, and open the page once with ?token=… after its address", TokenVariable)
	}
	machine, _ := os.Hostname()
	return guard{host: host, machine: machine, token: token}, net.JoinHostPort(host, port), nil
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

func (g guard) publicName() string {
	if ip, err := netip.ParseAddr(g.host); g.host == "" || err == nil && ip.IsUnspecified() {
		return g.machine
	}
	return g.host
}

// isOwnHost turns away a site that has pointed its own name at this computer.
func (g guard) isOwnHost(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	if isLoopback(host) || isLoopback(g.host) {
		return isLoopback(host)
	}
	_, notAnAddress := netip.ParseAddr(host)
	return notAnAddress == nil || host != "" && (strings.EqualFold(host, g.host) ||
		strings.EqualFold(host, g.machine) || strings.EqualFold(host, g.machine+".local"))
}

func (g guard) protect(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "same-origin")
		w.Header().Set("Cache-Control", "no-store")
		switch origin := r.Header.Get("Origin"); {
		case !g.isOwnHost(r.Host):
			http.Error(w, "The station does not answer to this name. Use the address that it printed.", http.StatusForbidden)
		case origin != "" && !strings.EqualFold(origin, "http://"+r.Host) && !strings.EqualFold(origin, "https://"+r.Host):
			http.Error(w, "The station takes no requests from other sites.", http.StatusForbidden)
		case g.token != "" && r.Method == http.MethodGet && equal(r.URL.Query().Get("token"), g.token):
			// The token moves into a cookie, and out of the address bar.
			cookie := g.cookie()
			http.SetCookie(w, &cookie)
			http.Redirect(w, r, "/", http.StatusSeeOther)
		case !g.admits(r):
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, "This station needs its token. Add ?token=… to the address.", http.StatusUnauthorized)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// cookie is named after the token, as stations on one computer share their cookies.
func (g guard) cookie() http.Cookie {
	sum := sha256.Sum256([]byte(g.token))
	return http.Cookie{
		Name: fmt.Sprintf("fwpkg-%x", sum[:2]), Value: fmt.Sprintf("%x", sum[2:]),
		Path: "/", MaxAge: cookieSeconds, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	}
}

func (g guard) admits(r *http.Request) bool {
	if g.token == "" || equal(r.Header.Get("Authorization"), "Bearer "+g.token) {
		return true
	}
	want := g.cookie()
	got, err := r.Cookie(want.Name)
	return err == nil && equal(got.Value, want.Value)
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
