package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/region"
)

func boardsCommand() *cli.Command {
	return &cli.Command{
		Name: "boards", Group: groupDevices,
		Summary:   "list the built-in boards, or show one",
		Arguments: "[BOARD|FILE|WORD]", MaxArguments: 1,
		Description: `With a board's name or an STM32's part number, shows all that fwpkg knows of it.
With a board file of your own, checks it and shows it with what it inherits. Any
other word narrows the list.`,
		Examples: []string{"fwpkg boards", "fwpkg boards bluepill", "fwpkg boards STM32L476RGT6", "fwpkg boards nucleo"},
		Run: func(_ context.Context, call *cli.Call) (cli.Result, error) {
			if !call.Args().Present() {
				return boardList{boards.All()}, nil
			}
			word := call.Args().First()
			board, err := boards.Load(word)
			if err == nil {
				return boardDetail{[]*boards.Board{board}}, nil
			}
			matching := slices.DeleteFunc(boards.All(), func(board *boards.Board) bool {
				return !strings.Contains(strings.ToLower(strings.Join(append(boardRow(board), board.Parts...), "\n")), strings.ToLower(word))
			})
			if len(matching) == 0 {
				return nil, err
			}
			return boardList{matching}, nil
		},
	}
}

type boardList struct {
	Boards []*boards.Board `json:"boards"`
}

func (l boardList) Render(out *cli.Printer) {
	rows := [][]string{{"BOARD", "FLASH", "PROTOCOLS", "DESCRIPTION"}}
	for _, board := range l.Boards {
		rows = append(rows, boardRow(board))
	}
	out.Table("", rows)
}

func boardRow(board *boards.Board) []string {
	size, description := "asked", board.Description
	if board.Flash.Size > 0 {
		size = region.FormatSize(uint64(board.Flash.Size))
	}
	if len(board.Aliases) > 0 {
		description += " (also " + strings.Join(board.Aliases, ", ") + ")"
	}
	return []string{board.Name, size, commaList(board.Protocols), description}
}

func commaList[T any](items []T) string {
	words := make([]string, len(items))
	for i, item := range items {
		words[i] = fmt.Sprint(item)
	}
	return strings.Join(words, ", ")
}

// boardDetail has one board, in the JSON form of the list.
type boardDetail boardList

func (d boardDetail) Render(out *cli.Printer) {
	board := d.Boards[0]
	out.Linef("%s: %s", board.Name, board.Description)
	var rows [][]string
	add := func(present bool, label, format string, args ...any) {
		if present {
			rows = append(rows, []string{label, fmt.Sprintf(format, args...)})
		}
	}
	memory := board.Flash
	add(len(board.Aliases) > 0, "aliases", "%s", commaList(board.Aliases))
	add(len(board.Parts) > 0, "parts", "%s", commaList(board.Parts))
	add(board.Inherits != "", "inherits", "%s", board.Inherits)
	add(true, "protocols", "%s", commaList(board.Protocols))
	add(board.Baud > 0, "baud", "%d", board.Baud)
	add(board.Reset != "", "reset", "%s", board.Reset)
	add(len(board.USB) > 0, "usb", "%s", commaList(board.USB))
	add(board.ChipID != 0, "chip ID", "0x%X", uint64(board.ChipID))
	add(memory.Size == 0, "flash", "asked of the device")
	add(memory.Size > 0, "flash", "%s (%s), erased to %02X", memory.Range(), region.FormatSize(uint64(memory.Size)), memory.Erased())
	add(memory.Size > 0, "sectors", "%s", describeSectors(memory.Layout()))
	add(memory.Size > 0 && !memory.WriteOnce, "word", "%d B", max(memory.WriteSize, 1))
	add(memory.Size > 0 && memory.WriteOnce, "word", "%d B, written once for each erase", memory.WriteSize)
	add(board.Bootloader.Size > 0, "bootloader", "%s", board.Bootloader.Range())
	add(board.EEPROM.Size > 0, "eeprom", "%s", region.FormatSize(uint64(board.EEPROM.Size)))
	for _, source := range board.Sources {
		add(true, "source", "%s", source)
	}
	out.Table("  ", rows)
}

func describeSectors(sectors []boards.Sector) string {
	var runs []string
	for first, next := 0, 1; first < len(sectors); next++ {
		if next == len(sectors) || sectors[next].Len() != sectors[first].Len() {
			runs = append(runs, fmt.Sprintf("%d x %s", next-first, region.FormatSize(sectors[first].Len())))
			first = next
		}
	}
	return commaList(runs)
}
