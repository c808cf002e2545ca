// Package starter writes the first fwpkg.json of a project from its firmware file.
package starter

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/idfbuild"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/atomicfile"
	"github.com/fwpkg/fwpkg/internal/avrspace"
	"github.com/fwpkg/fwpkg/internal/dosdevice"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

// Request says what to describe and where to write it.
type Request struct {
	// Output is the file to write; an existing one is replaced only with Force.
	Output string
	Force  bool
	// Firmware was read from Path with Select. Without it the artifact is empty.
	Firmware     *hex.File
	Path, Select string
	// Build is set if Firmware is the parts of an ESP-IDF build.
	Build *idfbuild.Build
	// ID and Board are optional. Board is a name or a board file.
	ID, Board string
}

// Written tells what went into the source.
type Written struct {
	Path     string   `json:"path"`
	ID       string   `json:"id"`
	Firmware string   `json:"firmware,omitempty"`
	Regions  []string `json:"regions"`
	Fields   []string `json:"fields"`
	// Advice lists what had to be assumed.
	Advice []string `json:"advice,omitempty"`
}

type source struct {
	ID          string     `json:"id"`
	Name        string     `json:"name"`
	Description string     `json:"description"`
	Version     string     `json:"version"`
	Variant     string     `json:"variant"`
	Board       string     `json:"board,omitempty"`
	Artifacts   []artifact `json:"artifacts"`
}

type artifact struct {
	File         string        `json:"file"`
	Source       string        `json:"source,omitempty"`
	Empty        bool          `json:"empty,omitempty"`
	Select       string        `json:"select,omitempty"`
	Address      string        `json:"address,omitempty"`
	Memory       region.Memory `json:"memory,omitempty"`
	Regions      entries       `json:"regions"`
	Traceability entries       `json:"traceability"`
	Validation   entries       `json:"validation,omitempty"`
}

// drafting is one source being put together.
type drafting struct {
	Request
	board  *boards.Board
	advice []string
}

// Write writes a source that stamps as it is. It is plain JSON, without
// comments, so that any tool can edit it.
func Write(request Request) (*Written, error) {
	if err := checkOutput(request); err != nil {
		return nil, err
	}
	d := &drafting{Request: request}
	drafted, err := d.source()
	if err != nil {
		return nil, err
	}
	content, err := format(drafted)
	if err != nil {
		return nil, err
	}
	if err := atomicfile.WriteBytes(request.Output, 0o644, content); err != nil {
		return nil, err
	}
	var regions, fields entries
	for _, a := range drafted.Artifacts {
		regions, fields = append(regions, a.Regions...), append(fields, a.Traceability...)
	}
	return &Written{request.Output, drafted.ID, request.Path, regions.names(), fields.names(), d.advice}, nil
}

func checkOutput(request Request) error {
	if _, err := os.Lstat(request.Output); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	output, _ := os.Stat(request.Output)
	if firmware, err := os.Stat(request.Path); err == nil && os.SameFile(output, firmware) {
		return problem.BadInput("usage", "%s is the firmware itself", request.Output).WithHint("leave out -o to write %s", deploy.SourceName)
	}
	if !request.Force {
		return problem.Refused("exists", "%s exists already", request.Output).
			WithHint("name another file with -o, or replace it with --force")
	}
	return nil
}

func (d *drafting) source() (source, error) {
	folder, err := filepath.Abs(filepath.Dir(d.Output))
	if err != nil {
		return source{}, err
	}
	name, _, _ := strings.Cut(filepath.Base(cmp.Or(d.Path, folder)), ".")
	var app application
	if d.Build != nil {
		app = applicationOf(d.Build)
		name = cmp.Or(app.Project, filepath.Base(folder))
	}
	id := cmp.Or(d.ID, idFrom(name))
	if err := deploy.CheckID(id); err != nil {
		return source{}, err
	}
	board, err := d.chooseBoard(folder)
	if err != nil {
		return source{}, err
	}
	described, err := d.artifacts(folder, app)
	variant := "release"
	for i := range described {
		variant = cmp.Or(takeVariant(&described[i]), variant)
	}
	name = trace.Literal(cmp.Or(d.ID, strings.TrimSpace(name), id))
	return source{id, name, "Firmware of " + name, app.version(), variant, board, described}, err
}

const (
	firstVersion = "0.1.0"
	artifactStem = "${id}-${version}-${variant}"
)

func (d *drafting) artifacts(folder string, app application) ([]artifact, error) {
	if d.Build != nil {
		return d.buildArtifacts(folder, app)
	}
	only, err := d.artifact(folder)
	return []artifact{only}, err
}

// takeVariant names the variant after the folder of the build, if that is one of
// the usual ones. A fixed path would put a debug build into --variant release.
func takeVariant(a *artifact) string {
	parts := strings.Split(a.Source, "/")
	for i, part := range slices.Backward(parts[:len(parts)-1]) {
		if strings.EqualFold(part, "debug") || strings.EqualFold(part, "release") {
			parts[i] = "${variant}"
			a.Source = strings.Join(parts, "/")
			return part
		}
	}
	return ""
}

var notInID = regexp.MustCompile(`[^a-zA-Z0-9_]+`)

func idFrom(name string) string {
	const longest = 64 // the id becomes part of a file name
	if id := strings.Trim(notInID.ReplaceAllString(name, "_"), "_"); deploy.CheckID(id) == nil && len(id) <= longest {
		if dosdevice.Is(id) { // it becomes a folder's name too
			return id + "_firmware"
		}
		return id
	}
	return "firmware"
}

// chooseBoard gives the board as the source should name it.
func (d *drafting) chooseBoard(folder string) (name string, err error) {
	if d.Board == "" && d.Build != nil {
		return d.boardOfBuild(), nil
	}
	if d.Board == "" {
		return "", nil
	}
	if d.board, err = boards.Load(d.Board); err != nil {
		return "", err
	}
	if strings.EqualFold(filepath.Ext(d.Board), ".json") {
		return relative(folder, d.Board)
	}
	return d.Board, nil
}

func (d *drafting) artifact(folder string) (a artifact, err error) {
	if d.Firmware == nil {
		d.advise(`no firmware file with addresses was found here, so put "source": "PATH" in place of "empty"; a raw binary needs an "address" too`)
		return artifact{File: artifactStem + ".hex", Empty: true}, nil
	}
	a = artifact{File: artifactStem + extensionFor(d.Firmware), Select: trace.Literal(d.Select)}
	if a.Source, err = relative(folder, d.Path); err != nil {
		return a, err
	}
	if strings.EqualFold(filepath.Ext(d.Path), ".eep") {
		a.Memory = region.EEPROM
	}
	image, err := d.placed()
	if err != nil {
		return a, err
	}
	if !d.Firmware.Format.HasAddresses() {
		a.Address = address(image.Bounds().Start)
	}
	a.Regions = d.regions(image, a.Memory)
	d.addVersion(&a, image)
	return a, nil
}

// placed gives the data that the artifact will hold, at its addresses.
func (d *drafting) placed() (*hex.Image, error) {
	image := d.Firmware.Image.Clone()
	if d.Firmware.Machine == avrspace.Machine || d.board != nil && d.board.IsAVR() {
		image = avrspace.Sort(hex.SplitAVR(image)).Flash // stamping finds the EEPROM data by itself
	}
	if !d.Firmware.Unplaced {
		return image, nil
	}
	var start uint64
	if d.board != nil {
		start = d.board.Flash.Range().Start
	}
	d.advise(`the file has no address, so check that "address": %q is where the application starts`, address(start))
	return image, image.Shift(int64(start))
}

func (d *drafting) advise(format string, args ...any) {
	d.advice = append(d.advice, fmt.Sprintf(format, args...))
}

// extensionFor keeps a format that a bootloader or a tool chain insists on.
func extensionFor(file *hex.File) string {
	const hexAddresses = 1 << 32
	if file.Image.Bounds().End > hexAddresses {
		return ".bin"
	}
	return cmp.Or(map[hex.Format]string{
		hex.SRecord: ".srec", hex.TIText: ".txt", hex.Binary: ".bin", hex.DFU: ".dfu.bin", hex.DfuSe: ".dfu", hex.UF2: ".uf2",
	}[file.Format], ".hex")
}

// relative gives a path as a source in folder must write it.
func relative(folder, path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	// The system takes ".." from where a link leads, not from where it lies.
	if within, err := filepath.Rel(folder, path); err != nil || !filepath.IsLocal(within) {
		folder, path = resolved(folder), filepath.Join(resolved(filepath.Dir(path)), filepath.Base(path))
	}
	within, err := filepath.Rel(folder, path)
	if err != nil {
		return "", problem.BadInput("usage", "there is no relative path from %s to %s", folder, path).
			WithHint("write the source on the same drive, with -o")
	}
	return trace.Literal(filepath.ToSlash(within)), nil
}

func resolved(folder string) string {
	target, _ := filepath.EvalSymlinks(folder) // empty if it is missing, which writing will say
	return cmp.Or(target, folder)
}

// innermost is an object that holds only plain values, spread over lines.
var innermost = regexp.MustCompile(`\{\n(?: {10}.*\n)+ {8}\}`)

// format puts each region and field on one line, as a person would.
func format(drafted source) ([]byte, error) {
	var content bytes.Buffer
	encoder := json.NewEncoder(&content)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(drafted)
	return innermost.ReplaceAllFunc(content.Bytes(), func(object []byte) []byte {
		members := bytes.Fields(object[1 : len(object)-1])
		return fmt.Appendf(nil, "{%s}", bytes.Join(members, []byte(" ")))
	}), err
}
