package uf2

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/flash/internal/drive"
	"github.com/fwpkg/fwpkg/flash/internal/family"
	"github.com/fwpkg/fwpkg/flash/internal/host"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/problem"
)

const schemeName = "uf2"

// Ports is the mounted drives that have an INFO_UF2.TXT. They suggest no board, so that
// a way that cannot be verified is taken only when it is asked for.
var Ports = &family.PortKind{
	Name:   schemeName,
	Scheme: &family.Scheme{Name: schemeName, Parse: parseAddress, AnyBoard: "uf2"},
	Advice: "a UF2 drive takes --port uf2",
	List:   func(computer host.Host) ([]family.Port, error) { return list(drivesOf(computer)) },
	Present: func(_ context.Context, computer host.Host, at family.Address) (bool, error) {
		if folder := at.(address).folder; folder != "" {
			return isThere(drivesOf(computer), folder), nil
		}
		ports, err := list(drivesOf(computer))
		return len(ports) > 0, err
	},
}

// address is "uf2" or "uf2:FOLDER". It has no settings, so a folder's name may hold anything.
type address struct{ text, folder string }

func parseAddress(text string) (family.Address, error) {
	word, folder, hasFolder := strings.Cut(text, ":")
	if !strings.EqualFold(word, schemeName) || hasFolder && folder == "" {
		return nil, problem.BadInput("bad-port", "%q is not a UF2 port", text).WithHint(`write uf2, or the drive's folder as in uf2:/media/me/RPI-RP2 or uf2:E:\`)
	}
	if hasFolder {
		if folder == filepath.VolumeName(folder) {
			folder += string(filepath.Separator) // E: alone would mean the current folder on that drive
		}
		if whole, err := filepath.Abs(folder); err == nil {
			folder = whole
		}
	}
	return address{text, folder}, nil
}

func portName(folder string) string { return strings.TrimSuffix(schemeName+":"+folder, ":") }

func (a address) Name() string  { return a.text }
func (a address) Place() string { return portName(a.folder) }

func (a address) Selects(port family.Port) bool { return a.folder == "" || port.Name == a.Place() }

func (a address) CheckSocket() error {
	if a.folder != "" {
		return nil
	}
	return problem.BadInput("usage", "%s could be a drive in any socket", a.text).WithHint("name the folder at which that socket's drive is mounted, as uf2:FOLDER")
}

func list(drives drive.Drives) ([]family.Port, error) {
	folders, err := drives.List()
	if err != nil {
		return nil, problem.Failed("cannot-list-ports", "cannot list the drives: %w", err).WithHint("name the drive's folder, as uf2:FOLDER")
	}
	var ports []family.Port
	for _, folder := range slices.Compact(slices.Sorted(slices.Values(folders))) {
		if about, err := readInfo(drives, folder); err == nil {
			ports = append(ports, family.Port{Name: portName(folder), Product: about.model})
		}
	}
	return ports, nil
}

const enterBootloader = "plug the board in with BOOTSEL held, or press its reset button twice, and mount the drive"

// Connect finds the drive that the endpoint means.
func Connect(_ context.Context, e family.Endpoint) (family.Opened, error) {
	d := &device{clock: e.Host, drives: drivesOf(e.Host), board: e.Board, folder: simchip.DriveFolder}
	if e.Simulation != nil {
		return family.Opened{Device: d}, nil
	}
	if d.folder = e.Address.(address).folder; d.folder != "" {
		return family.Opened{Device: d}, nil
	}
	ports, err := list(d.drives)
	switch {
	case err != nil:
		return family.Opened{}, err
	case len(ports) == 0:
		return family.Opened{}, problem.Failed("no-port", "found no UF2 drive").WithHint("%s; --wait waits for it, and uf2:FOLDER names it", enterBootloader)
	case len(ports) > 1:
		return family.Opened{}, problem.BadInput("several-ports", "there are %d UF2 drives: %s", len(ports), family.Describe(ports...)).
			WithHint("choose one, as in --port %s", ports[0].Name)
	}
	_, d.folder, _ = strings.Cut(ports[0].Name, ":")
	return family.Opened{Device: d, Place: ports[0].Name}, nil
}
