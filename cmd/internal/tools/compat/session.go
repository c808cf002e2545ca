package main

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
)

// A step is a command line and the exit status that the release gives it.
type step struct {
	line   string
	status int
}

// stamps make every example, in the order of their dependencies.
var stamps = []step{
	{"stamp blinky --variant debug --variant release -o out", 0},
	{"stamp product/bootloader.json -o out", 0},
	{"stamp product/application.json -o out", 0},
	{"stamp product/settings.json -o out", 0},
	{"stamp product -o out", 0},
	{"stamp v1/source/program.json -o out", 0},
	{"stamp v1/source -o out", 0},
}

// session uses the commands in one folder, each on what the earlier ones left.
var session = slices.Concat(stamps, []step{
	{"version", 0},
	{"help", 0},
	{"help flash", 0},
	{"boards", 0},
	{"boards v1/source/board.json", 0},
	{"completion bash", 0},
	{"man", 0},
	{"init blinky/build/debug/blinky.elf --board bluepill -o new.json", 0},
	{"inspect blinky/build/debug/blinky.elf", 0},
	{"inspect out/program/1.2.3/release", 0},
	{"inspect v1/product.fwpkg", 0},
	{"verify v1/thermostat.fwpkg --trust v1/release.pub", 0},
	{"diff out/blinky/1.4.0/debug out/blinky/1.4.0/release", 1},
	{"diff v1/thermostat.fwpkg out/blinky/1.4.0/release", 1},
	{"compose v1/thermostat.fwpkg --unit serial=SN1 -o all.hex", 0},
	{"keygen -o ours --no-password", 0},
	{"bundle thermostat@1.0.0 --repo out -o ours.fwpkg", 0},
	{"sign ours.fwpkg --key ours.key", 0},
	{"publish ours.fwpkg --to published --status testing", 0},
	{"list --repo published", 0},
	{"status thermostat --repo published", 0},
	{"status application@2.0.1 deprecated --repo published", 0},
	{"fetch thermostat@1.0.0 --repo v1/repository", 0},
	{"sbom v1/thermostat.fwpkg", 0},
	{"sbom v1/thermostat.fwpkg -o sbom.json", 0},
	{"flash v1/thermostat.fwpkg --unit serial=SN1 --port sim:chip --dry-run", 0},
	{"flash v1/thermostat.fwpkg --unit serial=SN1 --port sim:chip", 0},
	{"verify v1/thermostat.fwpkg --port sim:chip", 0},
	{"identify v1/thermostat.fwpkg --port sim:chip", 0},
	{"read --board bluepill --port sim:chip -o read.hex", 0},
	{"sim --board bluepill --list-faults", 0},
	{"station v1/thermostat.fwpkg --port sim --serial SN{n} --ledger line.db --once", 0},
	{"units --ledger v1/ledger.db", 0},
	{"units SN1 --ledger line.db", 0},

	{"verify out/blinky/1.4.0/debug --port sim:chip", 1},
	{"verify v1/thermostat.fwpkg --trust ours.pub", 1},
	{"stamp --no-such-flag", 2},
	{"read --board bluepill --port ./no-such-port -o none.hex", 3},
})

// notInSession are the commands that other checks cover. The result of devices
// depends on what is plugged in, so only its struct tags are compared.
var notInSession = []string{"schema", "devices"}

func sessionFacts(b build) (facts, error) {
	return b.inSandbox(func(s sandbox, found facts) error {
		if b.isReleased {
			if err := checkSessionIsWhole(s); err != nil {
				return err
			}
		}
		for _, one := range session {
			document, err := one.take(s)
			if err != nil {
				return err
			}
			found.addJSON(one.line, document)
			var failure struct{ Error struct{ Code string } }
			if json.Unmarshal(document, &failure) == nil && failure.Error.Code != "" {
				found.add("%s: the error code %s", one.line, failure.Error.Code)
			}
		}
		return nil
	})
}

func (one step) take(s sandbox) ([]byte, error) {
	document, status, err := s.run(one.line)
	switch {
	case err != nil:
		return nil, err
	case status != one.status:
		return nil, fmt.Errorf("fwpkg %s exits with %d, not %d: %s", one.line, status, one.status, document)
	case !json.Valid(document):
		return nil, fmt.Errorf("fwpkg %s prints no JSON document", one.line)
	}
	return document, nil
}

// checkSessionIsWhole keeps the commands that a later release brings from going unchecked.
func checkSessionIsWhole(s sandbox) error {
	overview, err := ask[help](s, "help")
	for _, command := range overview.Commands {
		isUsed := slices.ContainsFunc(session, func(one step) bool { return strings.Fields(one.line)[0] == command.Name })
		if !isUsed && !slices.Contains(notInSession, command.Name) {
			return fmt.Errorf("nothing runs fwpkg %s; add a step to session.go", command.Name)
		}
	}
	return err
}

// digestFacts hashes every file that stamping writes, metainfo.json included.
func digestFacts(b build) (facts, error) {
	return b.inSandbox(func(s sandbox, found facts) error {
		for _, one := range stamps {
			if _, err := one.take(s); err != nil {
				return err
			}
		}
		files := os.DirFS(s.folder)
		return fs.WalkDir(files, "out", func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			content, err := fs.ReadFile(files, path)
			found.add("%s with SHA-256 %x", path, sha256.Sum256(content))
			return err
		})
	})
}
