package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"regexp"
	"strings"
	"time"
)

var pageAddress = regexp.MustCompile(`http://127\.0\.0\.1:\d+`)

// pageFacts starts a station with a simulated slot, and flashes a unit from its page.
func pageFacts(b build) (facts, error) {
	return b.inSandbox(func(s sandbox, found facts) error {
		station := s.command("station v1/thermostat.fwpkg --port sim --serial SN{n} --ledger line.db --trigger key --listen 127.0.0.1:0")
		notes, err := station.StderrPipe()
		if err != nil {
			return err
		}
		if err := station.Start(); err != nil {
			return err
		}
		defer func() {
			_ = station.Process.Kill()
			_ = station.Wait()
		}()
		var said strings.Builder
		for lines := bufio.NewScanner(notes); lines.Scan(); {
			if address := pageAddress.FindString(lines.Text()); address != "" {
				return page{s.ctx, address, found}.visit()
			}
			said.WriteString("\n" + lines.Text())
		}
		return fmt.Errorf("the station named no page:%s", &said)
	})
}

type page struct {
	ctx     context.Context
	address string
	found   facts
}

func (p page) visit() error {
	for _, r := range []struct{ method, path, body string }{
		{http.MethodGet, "/", ""},
		{http.MethodGet, "/state", ""},
		{http.MethodGet, "/events", ""},
		{http.MethodPost, "/enter", "no such slot"},
	} {
		if _, err := p.note(r.method, r.path, r.body); err != nil {
			return err
		}
	}
	if _, err := p.note(http.MethodPost, "/enter", "1"); err != nil {
		return err
	}
	return p.noteVerdict()
}

// noteVerdict waits for the unit. The states on the way depend on timing, and are not noted.
func (p page) noteVerdict() error {
	unnoted := page{p.ctx, p.address, facts{}}
	for {
		document, err := unnoted.note(http.MethodGet, "/state", "")
		if err != nil {
			return err
		}
		var view struct{ Slots []struct{ State string } }
		if err := json.Unmarshal(document, &view); err != nil || len(view.Slots) == 0 {
			return fmt.Errorf("GET /state shows no slot: %s", document)
		}
		switch state := view.Slots[0].State; state {
		case "passed":
			p.found.addJSON("GET /state", document)
			return nil
		case "waiting", "working":
			time.Sleep(20 * time.Millisecond)
		default:
			return fmt.Errorf("GET /state shows the unit as %q, not as passed: %s", state, document)
		}
	}
}

// note makes a request, and notes the status, type and keys of the answer.
func (p page) note(method, path, body string) ([]byte, error) {
	request, err := http.NewRequestWithContext(p.ctx, method, p.address+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	route := method + " " + path
	if response.StatusCode == http.StatusNotFound || response.StatusCode == http.StatusMethodNotAllowed {
		return nil, fmt.Errorf("%s answers %s", route, response.Status)
	}
	mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	p.found.add("%s answering %d with %s", route, response.StatusCode, mediaType)
	read := io.ReadAll
	if mediaType == "text/event-stream" {
		read = firstEvent
	}
	document, err := read(response.Body)
	p.found.addJSON(route, document)
	return document, err
}

func firstEvent(stream io.Reader) ([]byte, error) {
	for lines := bufio.NewReader(stream); ; {
		line, err := lines.ReadBytes('\n')
		if data, isData := bytes.CutPrefix(line, []byte("data:")); isData || err != nil {
			return data, err
		}
	}
}
