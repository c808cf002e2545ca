package main

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"

	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// applyStationConfig gives each flag that the command line leaves out its value
// from --config, and returns the PACKAGE argument.
func applyStationConfig(call *cli.Call) (string, error) {
	if !call.IsSet("config") {
		return call.Args().First(), nil
	}
	document, err := jsondoc.ReadFile(call.String("config"))
	if err != nil {
		return "", err
	}
	config := stationConfig{document, filepath.Dir(call.String("config"))}
	keys := []string{"package", "slots"}
	for _, flag := range stationFlags() {
		if name := flag.Names()[0]; name != "config" {
			keys = append(keys, name)
		}
	}
	if config.HasOnly(config.Root, keys...); config.Err() != nil {
		return "", config.Err()
	}
	argument, hasSlots := call.Args().First(), call.IsSet("slot") || call.IsSet("port")
	for _, setting := range config.Root.Children {
		name := strings.Replace(setting.Key, "slots", "slot", 1)
		switch {
		case jsondoc.IsExtension(name) || setting.Kind == jsondoc.Null:
		case name == "package":
			if config.Is(setting, jsondoc.String) {
				argument = cmp.Or(argument, config.locate(name, setting.Text))
			}
		case name == "slot" || name == "port":
			if !hasSlots {
				config.set(call, name, setting, "")
			}
		case !call.IsSet(name):
			config.set(call, name, setting, "")
		}
	}
	return argument, config.Err()
}

type stationConfig struct {
	*jsondoc.Document
	folder string
}

// set takes a list as a repeated flag, and an object's members as KEY=VALUE.
func (s stationConfig) set(call *cli.Call, name string, value *jsondoc.Value, prefix string) {
	switch call.Command.Flag(name).(type) {
	case *cli.StringSliceFlag:
		for _, child := range value.Children {
			if value.Kind == jsondoc.Array {
				s.set(call, name, child, prefix)
			} else if !jsondoc.IsExtension(child.Key) {
				s.set(call, name, child, prefix+child.Key+"=")
			}
		}
		if value.Kind == jsondoc.Array || value.Kind == jsondoc.Object || !s.Is(value, jsondoc.String, jsondoc.Number) {
			return
		}
	case *cli.BoolFlag:
		if !s.Is(value, jsondoc.Bool) || value.Text == "false" {
			return
		}
	default:
		if !s.Is(value, jsondoc.String, jsondoc.Number) {
			return
		}
	}
	if err := call.Set(name, prefix+s.locate(name, value.Text)); err != nil {
		s.Report(value, problem.BadInput("bad-config", "%q is no value for %s", value.Text, name).WithHint("write it as you would after --%s", name))
	}
}

// locate makes a path relative to the file, so that the station finds the same
// ledger wherever it is started from.
func (s stationConfig) locate(name, text string) string {
	beside := filepath.Join(s.folder, filepath.FromSlash(strings.ReplaceAll(text, `\`, "/")))
	if text == "" || filepath.IsAbs(text) || strings.Contains(text, ":") {
		return text
	}
	switch name {
	case "ledger", "csv", "repo":
		return beside
	case "package", "trust", "board", "input", "boot-key": // these may also be names or keys
		if _, err := os.Stat(beside); err == nil {
			return beside
		}
	}
	return text
}
