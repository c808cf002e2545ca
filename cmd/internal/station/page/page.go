// Package page serves the operator's view of a station to a browser.
package page

import (
	"context"
	"embed"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/fwpkg/fwpkg/cmd/internal/station"
	"github.com/fwpkg/fwpkg/internal/problem"
)

//go:embed assets
var assets embed.FS

const (
	// DefaultAddress is tried first, so that a bookmark keeps working.
	DefaultAddress = "127.0.0.1:8470"

	frameInterval = 100 * time.Millisecond
	// heartbeat is well within the silence after which page.js gives the station up.
	heartbeat = time.Second
	// clientPatience bounds each wait for a browser.
	clientPatience = 5 * time.Second
	largestLine    = 4 << 10
)

// Server is a page that has its address.
type Server struct {
	listener net.Listener
	guard    guard
}

// Listen takes an address. An empty one means DefaultAddress or, if another
// station has that, any free port on loopback.
func Listen(address, token string) (*Server, error) {
	if address == "" {
		if server, err := Listen(DefaultAddress, token); !problem.Is(err, "cannot-listen") {
			return server, err
		}
		address = "127.0.0.1:0"
	}
	guard, address, err := newGuard(address, token)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, problem.Failed("cannot-listen", "cannot serve the page: %w", err).WithHint("choose another address with --listen, or use --no-page")
	}
	return &Server{listener: listener, guard: guard}, nil
}

// URL is where a browser finds the page. It leaves the token out.
func (s *Server) URL() string {
	_, port, _ := net.SplitHostPort(s.listener.Addr().String())
	return (&url.URL{Scheme: "http", Host: net.JoinHostPort(s.guard.publicName(), port), Path: "/"}).String()
}

// Close gives the address up. It is needed only if Serve is never called.
func (s *Server) Close() error { return s.listener.Close() }

// Serve serves until ctx ends, and then sends every open page the last view.
func (s *Server) Serve(ctx context.Context, line station.Controls) {
	server := &http.Server{
		Handler:           s.guard.protect(routes(ctx, line)),
		ReadHeaderTimeout: clientPatience,
		IdleTimeout:       time.Minute,
		ErrorLog:          log.New(io.Discard, "", 0), // it would tear the terminal's view
	}
	go func() { _ = server.Serve(s.listener) }()
	<-ctx.Done()
	parting, cancel := context.WithTimeout(context.WithoutCancel(ctx), heartbeat)
	defer cancel()
	_ = server.Shutdown(parting)
	_ = server.Close()
}

func routes(ctx context.Context, line station.Controls) http.Handler {
	files, _ := fs.Sub(assets, "assets") // the name is valid
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.HandleFunc("GET /state", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, frameOf(line)) })
	mux.HandleFunc("GET /events", func(w http.ResponseWriter, r *http.Request) { stream(ctx, w, r, line) })
	mux.HandleFunc("POST /enter", func(w http.ResponseWriter, r *http.Request) { enter(w, r, line) })
	return mux
}

// frame is what the page is sent.
type frame struct {
	station.View
	Prompt string `json:"prompt"`
}

func frameOf(line station.Controls) frame {
	view := line.View()
	return frame{view, view.Prompt()}
}

// stream sends whole views, and looks for changes by itself, so that a slow
// browser skips some and never holds up a slot.
func stream(ctx context.Context, w http.ResponseWriter, r *http.Request, line station.Controls) {
	w.Header().Set("Content-Type", "text/event-stream")
	control := http.NewResponseController(w)
	ticker := time.NewTicker(frameInterval)
	defer ticker.Stop()
	var sent time.Time
	var revision uint64
	for {
		isLast := ctx.Err() != nil
		if now := frameOf(line); now.Revision != revision || time.Since(sent) >= heartbeat {
			revision, sent = now.Revision, time.Now()
			encoded, _ := json.Marshal(now) // a view always encodes
			_ = control.SetWriteDeadline(sent.Add(clientPatience))
			if _, err := fmt.Fprintf(w, "data: %s\n\n", encoded); err != nil || control.Flush() != nil {
				return
			}
		}
		if isLast {
			return
		}
		select {
		case <-r.Context().Done():
			return
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

type answer struct {
	Said    string           `json:"said"`
	Trouble *station.Trouble `json:"trouble"`
}

func enter(w http.ResponseWriter, r *http.Request, line station.Controls) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(clientPatience))
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, largestLine))
	if err != nil {
		refusal := problem.BadInput("bad-label", "the scan is too long, or was cut off").WithHint("scan again")
		reply(w, http.StatusBadRequest, answer{Trouble: station.TroubleOf(refusal)})
		return
	}
	if said, err := line.Enter(string(text)); err != nil {
		reply(w, http.StatusConflict, answer{Trouble: station.TroubleOf(err)})
	} else {
		reply(w, http.StatusOK, answer{Said: said})
	}
}

func reply[T frame | answer](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // only a browser that has gone can fail this
}
