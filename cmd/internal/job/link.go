package job

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/connect"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// Access says how a unit's chips are reached.
type Access struct {
	// Ports has none for a target whose port is to be chosen automatically.
	Ports  PerTarget
	Serial connect.Options
	// Wait blocks until a port appears, where its absence would be an error.
	Wait bool
	// Waiting, if set, is told when Wait has to block. An empty port is any that fits.
	Waiting func(port string)
	Backup  flash.BackupChoice
	// Progress, if set, is called on the caller's goroutine and must be quick.
	Progress func(target string, event flash.Event)
	// Connect, if set, stands in for connect.Open.
	Connect func(ctx context.Context, port string, board *boards.Board, options connect.Options) (*connect.Connection, error)
}

// Identity is the chip that answered for a target.
type Identity struct {
	Target    string
	Port      string
	Simulated bool
	Chip      flash.Chip
}

// Unreached describes a target whose chip was not identified.
func (a Access) Unreached(target string) Identity {
	port := a.Ports.For(target)
	return Identity{Target: target, Port: port, Simulated: connect.IsSimulated(port)}
}

// Link is an open session with one identified chip. Close it.
type Link struct {
	Identity
	Session *flash.Session
}

// Open reaches the chip of one target and identifies it.
func (a Access) Open(ctx context.Context, target string, board *boards.Board) (*Link, error) {
	port, err := a.await(ctx, a.Ports.For(target), board)
	if err != nil {
		return nil, err
	}
	connection, err := a.connect(ctx, port, board)
	if err != nil {
		return nil, err
	}
	options := flash.Options{Board: board, Port: connection.Port, Backup: a.Backup}
	if a.Progress != nil {
		options.Progress = func(event flash.Event) { a.Progress(target, event) }
	}
	session, err := flash.Open(ctx, connection, options)
	if err != nil {
		return nil, err
	}
	return &Link{Identity{target, connection.Port, connection.Sim != nil, session.Chip()}, session}, nil
}

// noticeableWait is how long a person takes to wonder why nothing happens.
const noticeableWait = 300 * time.Millisecond

func (a Access) await(ctx context.Context, port string, board *boards.Board) (string, error) {
	if !a.Wait {
		return port, nil
	}
	if a.Waiting != nil {
		defer time.AfterFunc(noticeableWait, func() { a.Waiting(port) }).Stop()
	}
	return connect.Wait(ctx, port, board)
}

// udevPatience is how long a port that has just appeared may refuse us, while
// the system is still setting its permissions.
const (
	udevPatience = 2 * time.Second
	udevPoll     = 50 * time.Millisecond
)

func (a Access) connect(ctx context.Context, port string, board *boards.Board) (*connect.Connection, error) {
	open := a.Connect
	if open == nil {
		open = connect.Open
	}
	for deadline := time.Now().Add(udevPatience); ; time.Sleep(udevPoll) {
		connection, err := open(ctx, port, board, a.Serial)
		if !a.Wait || !denied(err) || time.Now().After(deadline) {
			return connection, err
		}
	}
}

// Close releases the port.
func (l *Link) Close() error { return l.Session.Close() }

// reader reads one of the chip's memories for package trace.
func (l *Link) reader(ctx context.Context, memory region.Memory) trace.Reader {
	return func(r region.Range) ([]byte, error) { return l.Session.Read(ctx, memory, r) }
}

// CheckPorts finds what is wrong with the ports without opening any.
func (j *Job) CheckPorts(access Access) error {
	if err := access.Ports.check("--port", j.knownTargets); err != nil {
		return err
	}
	usedBy := map[string]string{}
	var problems []error
	for _, target := range j.Targets {
		port := access.Ports.For(target.Name)
		if other, used := usedBy[port]; used && port != "" && !connect.IsFreshSimulator(port) {
			return problem.BadInput("usage", "the targets %q and %q cannot both be on %s", other, target.Name, port).
				WithHint("give each its own: --port %s=PORT --port %s=PORT", other, target.Name)
		}
		usedBy[port] = target.Name
		if port != "" {
			problems = append(problems, j.blame(target, connect.Check(port, target.Board, access.Serial)))
		}
	}
	return errors.Join(problems...)
}

// blame names the target in an error, where the unit has several.
func (j *Job) blame(target *Target, err error) error {
	if len(j.Targets) == 1 {
		return err
	}
	return problem.Within(fmt.Sprintf("target %q", target.Name), err)
}

func denied(err error) bool {
	return problem.Is(err, "port-permission") || problem.Is(err, "usb-permission")
}
