package boards

import (
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/suggest"
)

//go:embed data
var data embed.FS

// definition is one board file, before inheritance.
type definition struct {
	Name     string   `json:"-"`
	Inherits string   `json:"inherits"`
	Abstract bool     `json:"abstract"`
	Aliases  []string `json:"aliases"`
	Parts    []string `json:"parts"`
	Reset    string   `json:"reset"`
	ChipID   Number   `json:"chip_id"`
	content  []byte
}

// builtIn panics on a broken file, which the package's tests rule out.
var builtIn = sync.OnceValue(func() []definition {
	files, _ := fs.Glob(data, "data/*/*.json")
	definitions := make([]definition, len(files))
	for i, file := range files {
		found := &definitions[i]
		found.Name = strings.TrimSuffix(path.Base(file), ".json")
		found.content, _ = data.ReadFile(file)
		if err := json.Unmarshal(found.content, found); err != nil {
			panic(fmt.Sprintf("boards: %s: %v", file, err))
		}
	}
	slices.SortFunc(definitions, func(a, b definition) int { return strings.Compare(a.Name, b.Name) })
	return definitions
})

func lookUp(name string) (definition, bool) {
	name = strings.ToLower(name)
	for _, found := range builtIn() {
		if found.Name == name || slices.Contains(found.Aliases, name) {
			return found, true
		}
	}
	return definition{}, false
}

// resolve builds a fresh Board, so that no caller can change another's.
func (d definition) resolve() *Board {
	board := new(Board)
	if parent, found := lookUp(d.Inherits); found {
		board = parent.resolve()
	}
	board.ResetAssumed = board.ResetAssumed && d.Reset == ""
	if err := board.override(d.Name, d.content); err != nil {
		panic(fmt.Sprintf("boards: %s: %v", d.Name, err))
	}
	return board
}

// override turns a parent into its child: objects merge key by key, and any
// other value replaces the parent's, even if it is zero, false or a list.
func (b *Board) override(name string, content []byte) error {
	b.Name, b.Inherits, b.Abstract, b.Aliases, b.Parts = name, "", false, nil, nil
	// Decoding over a list of objects would merge them by position.
	for _, sectors := range []*[]SectorRun{&b.Flash.Sectors, &b.EEPROM.Sectors, &b.STM32.BankOption.Set.Sectors, &b.STM32.BankOption.Clear.Sectors} {
		inherited := *sectors
		*sectors = nil
		defer func() {
			if *sectors == nil {
				*sectors = inherited
			}
		}()
	}
	return json.Unmarshal(content, b)
}

// Find returns the built-in board with a name or alias, in any letter case. An
// STM32 is also found by its part number, such as "stm32f446re" or "STM32L476RGT6".
func Find(name string) (*Board, error) {
	if found, ok := lookUp(name); ok && !found.Abstract {
		return found.resolve(), nil
	}
	if board, ok := lookUpPart(strings.ToLower(name)); ok {
		return board, nil
	}
	return nil, unknownBoard(name)
}

func unknownBoard(name string) error {
	hint := "run 'fwpkg boards' for the list, or give the path of a board file"
	if _, err := strconv.Atoi(name); err == nil {
		hint = "a baud rate is given with --baud; -b is short for --board" // other flashers have it the other way
	} else if strings.HasPrefix(strings.ToLower(name), "esp") {
		// The nearest name would be another chip.
		known := slices.DeleteFunc(Names(), func(other string) bool { return !strings.HasPrefix(other, "esp") })
		hint = fmt.Sprintf("Espressif's chips are known as %s; any other, such as the ESP8266, is not covered and needs esptool", strings.Join(known, ", "))
	} else if parts := partsOfLine(strings.ToLower(name)); len(parts) > 0 {
		hint = fmt.Sprintf("the letter after the pin count gives the flash size, and that chip is known as %s", strings.Join(parts, ", "))
	} else if nearest := suggest.Nearest(name, Names()); nearest != "" {
		hint = fmt.Sprintf("did you mean %q? 'fwpkg boards' lists them all", nearest)
	}
	return problem.BadInput("unknown-board", "unknown board %q", name).WithHint("%s", hint)
}

// All returns the built-in boards, sorted by name.
func All() []*Board {
	var all []*Board
	for _, found := range builtIn() {
		if !found.Abstract {
			all = append(all, found.resolve())
		}
	}
	return all
}

// Names returns every name, alias and part that Find knows, sorted. A part has an
// "x" in place of its pin count.
func Names() []string {
	var names []string
	for _, found := range builtIn() {
		if !found.Abstract {
			names = append(append(names, found.Name), found.Aliases...)
		}
	}
	for _, p := range builtInParts() {
		names = append(names, p.name())
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// ByChipID returns the built-in board that introduces a chip ID, or nil. For an
// STM32 that is the largest part made from the die.
func ByChipID(id uint64) *Board {
	for _, found := range builtIn() {
		if !found.Abstract && id != 0 && uint64(found.ChipID) == id {
			return found.resolve()
		}
	}
	return nil
}
