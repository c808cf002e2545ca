package job

import (
	"fmt"
	"slices"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// chooseBoard takes the flag's board, else the packages', else a guess from the port.
func (j *Job) chooseBoard(target *Target, options Options) (err error) {
	stated, statedErr := statedBoard(slices.Concat(target.parts, target.neighbours))
	switch given := options.Boards.For(target.Name); {
	case given != "":
		if target.Board, err = boards.Load(given); err != nil {
			return err
		}
		if stated == nil || stated.ChipID == 0 || stated.ChipID == target.Board.ChipID {
			return nil
		}
		j.Warnings = append(j.Warnings, fmt.Sprintf("the firmware is made for %s, and --board %s sets that aside", stated.Name, given))
	case stated != nil || statedErr != nil:
		target.Board, err = stated, statedErr
	case options.GuessBoard != nil:
		target.Board, err = options.GuessBoard(target.Name)
	default:
		err = NoBoard(target.Name)
	}
	return err
}

// NoBoard is the error for a target of which nothing says what chip it is.
func NoBoard(target string) error {
	chip := "this"
	if target != deploy.MainTarget {
		chip = fmt.Sprintf("the target %q", target)
	}
	return problem.BadInput("no-board", "nothing says which board %s is", chip).
		WithHint(`give --board (stm32 asks the chip; 'fwpkg boards' lists all), or put "board" in the source`)
}

// StatedBoard is the board that a product names for a target, or nil.
func StatedBoard(product *deploy.Product, target string) (*boards.Board, error) {
	var parts []part
	for _, p := range product.Parts() {
		if p.Target == target {
			parts = append(parts, part{Part: p})
		}
	}
	return statedBoard(parts)
}

// statedBoard is the board that the packages and builds among one target's parts name, or nil.
func statedBoard(parts []part) (*boards.Board, error) {
	memories, err := compose(slices.DeleteFunc(slices.Clone(parts), func(p part) bool { return p.Package == nil && p.Board == "" }))
	if err != nil || len(memories) == 0 {
		return nil, err
	}
	return memories[0].LoadBoard()
}
