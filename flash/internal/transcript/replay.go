package transcript

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fwpkg/fwpkg/internal/textfile"
)

// ErrCutShort says that a driver did all that a transcript has, and that this
// ends before the connection was closed, as when the process was killed.
var ErrCutShort = errors.New("the trace ends before its connection does")

// Replay sets new drivers the recorded tasks, and answers them with the recorded
// replies and times. It opens nothing and never waits. The error names the first
// line at which a driver asks for something else or comes to another outcome.
func Replay(ctx context.Context, content []byte, connector func(Setup) (Connector, error)) error {
	connections, err := parse(content)
	if err != nil {
		return err
	}
	for _, number := range slices.Sorted(maps.Keys(connections)) {
		p := &playback{lines: connections[number]}
		if err := p.play(ctx, connector); err != nil {
			return err
		}
	}
	return nil
}

// parse sorts the lines by their connection.
func parse(content []byte) (map[int][]line, error) {
	content, _ = textfile.Decode(content) // it may have been through an editor
	texts := strings.Split(strings.TrimSpace(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content))), "\n")
	if strings.TrimSpace(texts[0]) != firstLine {
		return nil, fmt.Errorf("the trace begins with %.60q, and not with %q", texts[0], firstLine)
	}
	connections := map[int][]line{}
	for i, text := range texts {
		if text = strings.TrimSpace(text); text == "" || text[0] == '#' {
			continue
		}
		l, err := parseLine(i+1, text)
		if err != nil {
			return nil, err
		}
		connections[l.connection] = append(connections[l.connection], l)
	}
	if len(connections) == 0 {
		return nil, errors.New("the trace has no connection")
	}
	return connections, nil
}

// playback is the tape of one recorded connection.
type playback struct {
	// lines are those that are still to come.
	lines []line
	// aliases makes one name of a port's two, since a link to it may not exist here.
	aliases *strings.Replacer
	elapsed time.Duration
	// interrupt ends the present task.
	interrupt context.CancelFunc
	// err is the first difference. From then on, every exchange fails.
	err error
}

func (p *playback) play(ctx context.Context, connector func(Setup) (Connector, error)) error {
	var setup Setup
	first := p.lines[0]
	if first.mark != markConnect || json.Unmarshal([]byte(first.text), &setup) != nil || setup.Board == nil {
		return fmt.Errorf("line %d should describe the new connection %d", first.number, first.connection)
	}
	open, err := connector(setup)
	if err != nil {
		return fmt.Errorf("line %d: %w", first.number, err)
	}
	p.lines, p.aliases = p.lines[1:], strings.NewReplacer(strconv.Quote(setup.Port), strconv.Quote(setup.Place))
	device, err := connect(p.newTask(ctx), p, nil, open)
	defer func() { p.interrupt() }()
	for isOpen := err == nil; p.err == nil && (isOpen || len(p.lines) > 0); {
		if len(p.lines) == 0 {
			return ErrCutShort
		}
		task := p.lines[0]
		if task.mark != markTask || device == nil {
			return fmt.Errorf("line %d is outside any task", task.number)
		}
		if err := device.(*tappedDevice).perform(p.newTask(ctx), task.text); err != nil {
			return fmt.Errorf("line %d is no task: %w", task.number, err)
		}
		if p.err == nil && len(p.lines) > 0 && p.lines[0] == task {
			return fmt.Errorf("line %d: the driver cannot %s", task.number, task.text)
		}
		isOpen = task.text != "close"
	}
	return p.err
}

func (p *playback) newTask(ctx context.Context) context.Context {
	if p.interrupt != nil {
		p.interrupt()
	}
	ctx, p.interrupt = context.WithCancel(ctx)
	return ctx
}

func (p *playback) fail(err error) {
	if p.err == nil {
		p.err = err
	}
	p.interrupt()
}

// take returns the next line if it has the mark, and acts on an interruption that follows it.
func (p *playback) take(kind mark) (l line, taken bool) {
	if p.err != nil || len(p.lines) == 0 || p.lines[0].mark != kind {
		return line{}, false
	}
	l, p.lines = p.lines[0], p.lines[1:]
	p.elapsed = max(p.elapsed, l.at)
	if _, interrupted := p.take(markInterrupt); interrupted {
		p.interrupt()
	}
	return l, true
}

// expect passes over readings of the clock, as no device can tell how often a driver looks at it.
func (p *playback) expect(kind mark, text string) {
	for isClock := true; isClock; {
		_, isClock = p.take(markClock)
	}
	if len(p.lines) == 0 {
		p.fail(ErrCutShort)
		return
	}
	next := p.lines[0]
	recorded, done := p.aliases.Replace(words(string(next.mark), next.text)), p.aliases.Replace(words(string(kind), oneLine(text)))
	if recorded != done {
		p.fail(difference(next, recorded, done))
	}
	p.take(kind)
}

// difference shows two lines from a little before the place where they part.
func difference(at line, recorded, done string) error {
	const before = 60
	same := 0
	for same < min(len(recorded), len(done)) && recorded[same] == done[same] {
		same++
	}
	if same > before {
		recorded, done = "…"+recorded[same-before:], "…"+done[same-before:]
	}
	return fmt.Errorf("the first difference is on line %d, at %.6f s\n the trace: %.200s\nthe driver: %.200s", at.number, at.at.Seconds(), recorded, done)
}

func (p *playback) begin(_ context.Context, task string) { p.expect(markTask, task) }

func (p *playback) end(outcome string) { p.expect(markDone, outcome) }

func (p *playback) exchange(request string, _ func() ([]byte, error)) ([]byte, error) {
	p.expect(markRequest, request)
	l, replied := p.take(markReply)
	if !replied {
		return nil, p.err
	}
	recorded, err := parseReply(l.text)
	if err != nil {
		p.fail(fmt.Errorf("line %d is no reply: %w", l.number, err))
		return nil, p.err
	}
	return recorded.data, recorded.err
}

func (p *playback) now(func() time.Time) time.Time {
	if l, taken := p.take(markClock); taken {
		var err error
		if p.elapsed, err = time.ParseDuration(l.text); err != nil {
			p.fail(fmt.Errorf("line %d is no time: %w", l.number, err))
		}
	}
	if p.err != nil {
		p.elapsed += time.Hour // every deadline passes, so the driver gives up
	}
	return time.Unix(0, 0).Add(p.elapsed)
}
