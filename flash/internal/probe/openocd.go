package probe

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// OpenOCD is the probes that the installed OpenOCD is started for.
var OpenOCD = &family.PortKind{
	Name: "openocd", Scheme: &family.Scheme{Name: "openocd", Parse: parseOpenOCD, AnyBoard: anyBoard},
	// Only OpenOCD knows what its scripts are looking for.
	Present: func(context.Context, host.Host, family.Address) (bool, error) { return true, nil },
}

// openOCDAddress is "openocd:CFG[,CFG…][,serial=NUMBER]".
type openOCDAddress struct {
	text    string
	scripts []string
	serial  string
}

func parseOpenOCD(text string) (family.Address, error) {
	bad := func(why string) error {
		return problem.BadInput("bad-port", "%q %s", text, why).
			WithHint("write openocd:CFG[,CFG…][,serial=NUMBER], such as openocd:interface/stlink.cfg")
	}
	a := openOCDAddress{text: text}
	_, rest, _ := strings.Cut(text, ":")
	// OpenOCD puts both a file's name and the serial number into Tcl.
	for item := range strings.SplitSeq(rest, ",") {
		switch serial, isSerial := strings.CutPrefix(item, "serial="); {
		case isSerial && (a.serial != "" || !regexp.MustCompile(`^[0-9A-Za-z][\w.:-]{0,63}$`).MatchString(serial)):
			return nil, bad("needs one serial number of up to 64 letters, digits and _ . : -")
		case isSerial:
			a.serial = serial
		case regexp.MustCompile(`^\w+=`).MatchString(item):
			return nil, bad("has a setting other than serial=")
		case strings.ContainsAny(item, "{}") || strings.HasSuffix(item, `\`) || strings.ContainsFunc(item, unicode.IsControl):
			return nil, bad("has a file name that OpenOCD would misread")
		case item != "":
			a.scripts = append(a.scripts, item)
		}
	}
	if len(a.scripts) == 0 {
		return nil, bad("names no script for the probe")
	}
	return a, nil
}

func (a openOCDAddress) Name() string { return a.text }

// Place is the probe, however it is set up.
func (a openOCDAddress) Place() string {
	if a.serial != "" {
		return "openocd:serial=" + a.serial
	}
	return "openocd:" + strings.Join(a.scripts, ",")
}

func (openOCDAddress) Selects(family.Port) bool { return false }

func (a openOCDAddress) CheckSocket() error {
	if a.serial != "" {
		return nil
	}
	return problem.BadInput("usage", "%s could be any probe of its kind", a.text).
		WithHint("add the probe's serial number, as in %s,serial=066DFF485550", a.text)
}

const (
	// homeVariable tells the commands where OpenOCD is installed, so that no path has to be quoted for Tcl.
	homeVariable = "FWPKG_OPENOCD_HOME"
	// The commands print these marks, by which the log shows how far they got.
	markNoTarget   = "fwpkg: no target"
	markStock      = "fwpkg: stock target"
	markConfigured = "fwpkg: configured"
)

// arguments has OpenOCD serve on its standard input and output, and on no port.
func (a openOCDAddress) arguments(board *boards.Board) ([]string, error) {
	target, err := board.OpenOCDTarget()
	if err != nil {
		return nil, err
	}
	settings := "gdb_port pipe; tcl_port disabled; telnet_port disabled; gdb_report_data_abort enable"
	if a.serial != "" {
		settings += "; adapter serial {" + a.serial + "}"
	}
	// The settings come first for a script that calls init, and again for one that changes them.
	arguments := []string{"-c", settings}
	for _, script := range a.scripts {
		arguments = append(arguments, "-f", script)
	}
	fallback := fmt.Sprintf("echo {%s}; error {}", markNoTarget)
	if target != "" {
		// OpenOCD looks in the current folder first, where a project could have put a script of that name.
		fallback = fmt.Sprintf("catch {transport select swd}; echo {%s}; set fwpkg_folder [pwd]; cd [env %s]; source [find target/%s.cfg]; cd $fwpkg_folder",
			markStock, homeVariable, target)
	}
	return append(arguments,
		"-c", "if {[llength [target names]] == 0} {"+fallback+"}",
		"-c", fmt.Sprintf("catch {%s}; echo {%s}", settings, markConfigured)), nil
}

// ownServer is the pipes of an OpenOCD that runs for as long as they are open.
type ownServer struct {
	*pipe
	kill  func()
	log   *openOCDLog
	ended chan struct{}
}

// exitPatience is how long OpenOCD may take to let go of the probe.
const exitPatience = 3 * time.Second

func (a openOCDAddress) dial(_ context.Context, e family.Endpoint) (wire, error) {
	arguments, err := a.arguments(e.Board)
	if err != nil {
		return nil, err
	}
	return openHosted(e.Host, func() (stream, error) { return startOpenOCD(arguments) })
}

func startOpenOCD(arguments []string) (stream, error) {
	program, err := exec.LookPath("openocd")
	if err != nil {
		return nil, problem.Failed("no-openocd", "OpenOCD cannot be started: %w", err).
			WithHint("install it, version 0.12 or later, and put it on the PATH; or start any GDB server and give --port gdb:HOST:PORT")
	}
	life, kill := context.WithCancel(context.Background())
	w := &ownServer{log: &openOCDLog{stuck: kill}, kill: kill, ended: make(chan struct{})}
	command := exec.CommandContext(life, program, arguments...)
	command.Env = append(os.Environ(), homeVariable+"="+filepath.Dir(program))
	command.Stderr, command.WaitDelay, command.SysProcAttr = w.log, exitPatience, ownGroup()
	in, inErr := command.StdoutPipe()
	out, outErr := command.StdinPipe()
	if err = errors.Join(inErr, outErr); err == nil {
		err = command.Start()
	}
	if err != nil {
		kill()
		return nil, problem.Failed("no-openocd", "OpenOCD cannot be started: %w", err).WithHint("check that %s runs", program)
	}
	w.pipe = newPipe(in, out, w.explain)
	go func() {
		defer close(w.ended)
		_ = command.Wait() // its log says more than its status
	}()
	return w, nil
}

// Close ends OpenOCD, which leaves once its input does. It does so too if fwpkg is killed.
func (w *ownServer) Close() error {
	_ = w.pipe.Close() // the pipe may have gone with OpenOCD
	select {
	case <-w.ended:
	case <-time.After(exitPatience):
	}
	w.kill()
	<-w.ended
	return nil
}

func (w *ownServer) explain() error {
	_ = w.Close() // the log is whole only then
	return w.log.verdict()
}
