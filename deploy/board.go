package deploy

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

func isBoardFile(board string) bool { return strings.EqualFold(extensionOf(board), "json") }

// loadBoard gives nil for no board. It never reads a file of this machine.
func loadBoard(name string, file []byte) (*boards.Board, error) {
	switch {
	case name == "":
		return nil, nil
	case isBoardFile(name):
		return boards.Parse(name, file)
	}
	return boards.Find(name)
}

// LoadBoard returns the board that the image is for, or nil if no package names one.
func (c Composed) LoadBoard() (*boards.Board, error) { return loadBoard(c.Board, c.BoardFile) }

// overflows warns of data that has outgrown the board's memory, so that CI hears
// of it before the bench does. Data wholly elsewhere may be for another memory,
// such as external flash, and is left to flashing to judge.
func (c Composed) overflows() (warnings []string) {
	board, _ := c.LoadBoard() // a board that does not load has been reported
	if board == nil {
		return nil
	}
	memory := board.Flash.Range()
	if c.Memory == region.EEPROM {
		memory = board.EEPROM.Range()
	}
	for _, run := range c.Image.Ranges() {
		if run.Overlaps(memory) && run.End > memory.End {
			warnings = append(warnings, fmt.Sprintf("the data at %s runs %s past the end of the %s of the %s",
				run, region.FormatSize(run.End-memory.End), c.Memory, board.Name))
		}
	}
	return warnings
}

// boardChoice is a board and who named it.
type boardChoice struct {
	owner, name string
	file        []byte
}

// chipID is zero for a board that is unknown here, or leaves the chip open.
func (b boardChoice) chipID() boards.Number {
	if board, _ := loadBoard(b.name, b.file); board != nil {
		return board.ChipID
	}
	return 0
}

// chooseBoard settles the board of one target: the first that names a chip, or
// else the first. A deployment's comes before its packages', so that it can ask
// for a "nano" where they were built for an "uno". Different chips are refused.
func chooseBoard(target string, parts []Part) (chosen boardChoice, err error) {
	var chip boards.Number
	for _, part := range parts {
		for _, named := range []*boardChoice{part.deployedOn, {part.Owner, part.Board, part.BoardFile}} {
			if named == nil || named.name == "" || named.name == chosen.name && bytes.Equal(named.file, chosen.file) {
				continue
			}
			switch id := named.chipID(); {
			case chosen.name == "" || chip == 0 && id != 0:
				chosen, chip = *named, id
			case id != 0 && id != chip:
				return chosen, problem.Refused("board-conflict", "%s is for %s, but %s is for %s, and both are on target %s",
					chosen.owner, chosen.name, named.owner, named.name, target).
					WithHint(`if the product has two chips, give one of them its own "target"`)
			}
		}
	}
	return chosen, nil
}

func (a Artifact) isAVR() bool {
	board, _ := loadBoard(a.Board, a.BoardFile)
	return board != nil && board.IsAVR()
}
