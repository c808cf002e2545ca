package simchip

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash/internal/filelock"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// A state file is one line of JSON padded to headerSize, then each memory's bytes.
const (
	headerSize   = 512
	stateVersion = 1
)

// UniqueIDSize is the number of bytes in a chip's identity.
const UniqueIDSize = 12

type header struct {
	Version   int    `json:"fwpkg_sim"`
	Board     string `json:"board"`
	UniqueID  string `json:"unique_id"`
	Protected bool   `json:"protected"`
}

// state is what a chip keeps without power.
type state struct {
	board   *boards.Board
	header  header
	content []byte
	file    *os.File
	// err is the first failure to write the file.
	err error
}

// memoriesOf lists a board's memories in the order of the state file.
func memoriesOf(board *boards.Board) []boards.Memory {
	options, otp := board.STM32.OptionBytes, board.STM32.OTP
	return []boards.Memory{
		board.Flash, board.EEPROM,
		{Start: options.Start, Size: options.Size}, {Start: otp.Start, Size: otp.Size},
	}
}

func blankState(board *boards.Board) *state {
	id := make([]byte, UniqueIDSize)
	rand.Read(id)
	s := &state{board: board, header: header{Version: stateVersion, Board: board.Name, UniqueID: fmt.Sprintf("%X", id)}}
	s.content = make([]byte, contentSize(board))
	rest := s.content
	for _, memory := range memoriesOf(board) {
		Cells := rest[:memory.Size]
		for filled := copy(Cells, []byte{memory.Erased()}); filled < len(Cells); {
			filled += copy(Cells[filled:], Cells[:filled])
		}
		rest = rest[memory.Size:]
	}
	return s
}

func contentSize(board *boards.Board) (size int64) {
	for _, memory := range memoriesOf(board) {
		size += int64(memory.Size)
	}
	return size
}

func openState(path string, board *boards.Board) (*state, error) {
	if path == "" {
		return blankState(board), nil
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return nil, err
	}
	s, err := loadState(file, board)
	if err != nil {
		_ = file.Close()
	}
	return s, err
}

func loadState(file *os.File, board *boards.Board) (*state, error) {
	if filelock.Try(file.Fd()) != nil {
		return nil, problem.Failed("port-busy", "the simulated chip in %s is in use by another fwpkg", file.Name()).
			WithHint("let that finish, or use another state file")
	}
	foreign := problem.BadInput("bad-sim-state", "%s is not the state file of a simulated chip", file.Name()).
		WithHint("name a file that does not exist yet, and a blank chip is made in it")
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, cmp.Or(err, error(foreign))
	}
	if info.Size() == 0 {
		return createState(file, board)
	}
	found, isState := readHeader(file)
	if !isState {
		return nil, foreign
	}
	if found.Board == "" {
		return createState(file, board)
	}
	if found.Board != board.Name {
		if board, err = standIn(found.Board, board); err != nil {
			return nil, problem.BadInput("bad-sim-state", "%s holds a chip of the board %q, which is not built in", file.Name(), found.Board).
				WithHint("give that board's file with --board, or use another state file")
		}
	}
	size := info.Size()
	if options := int64(board.STM32.OptionBytes.Size); options > 0 && size == headerSize+contentSize(board)-options {
		if err := addOptionBytes(file, board); err != nil {
			return nil, err
		}
		size += options
	}
	if want := headerSize + contentSize(board); size != want || len(found.UniqueID) != 2*UniqueIDSize {
		return nil, problem.BadInput("bad-sim-state", "%s is damaged: it has %d bytes, and a chip of the board %s takes %d",
			file.Name(), size, board.Name, want).WithHint("delete it to start with a blank chip")
	}
	s := &state{board: board, header: found, file: file, content: make([]byte, contentSize(board))}
	_, err = io.ReadFull(file, s.content)
	return s, err
}

// addOptionBytes extends a file that was made while its board had none.
func addOptionBytes(file *os.File, board *boards.Board) error {
	at, otp := headerSize+int64(board.Flash.Size+board.EEPROM.Size), make([]byte, board.STM32.OTP.Size)
	if _, err := file.ReadAt(otp, at); err != nil {
		return err
	}
	_, err := file.WriteAt(append(bytes.Repeat([]byte{0xFF}, int(board.STM32.OptionBytes.Size)), otp...), at)
	return err
}

func readHeader(file io.Reader) (found header, isState bool) {
	line := make([]byte, headerSize)
	_, err := io.ReadFull(file, line)
	isState = err == nil && json.Unmarshal(line, &found) == nil && found.Version == stateVersion
	return found, isState
}

// BoardIn names the board whose chip a state file holds, or gives "" if there is no such file.
func BoardIn(stateFile string) string {
	file, err := os.Open(stateFile)
	if err != nil {
		return ""
	}
	defer file.Close()
	if found, isState := readHeader(file); isState {
		return found.Board
	}
	return ""
}

// createState names the board last, so that a file cut short by a kill or a
// full disk is made anew by the next run.
func createState(file *os.File, board *boards.Board) (*state, error) {
	s := blankState(board)
	s.file = file
	s.storeHeader(header{Version: stateVersion})
	s.err = cmp.Or(s.err, file.Truncate(headerSize))
	s.store(0, s.content)
	s.storeHeader(s.header)
	return s, s.err
}

func (s *state) setProtected(protected bool) {
	s.header.Protected = protected
	s.storeHeader(s.header)
}

func (s *state) storeHeader(h header) {
	line, _ := json.Marshal(h)
	s.writeAt(fmt.Appendf(line, "%*s\n", headerSize-1-len(line), ""), 0)
}

func (s *state) store(offset uint64, data []byte) {
	copy(s.content[offset:], data)
	s.writeAt(data, headerSize+int64(offset))
}

// writeAt needs no sync: the file has to outlive the process, not the machine.
func (s *state) writeAt(data []byte, offset int64) {
	if s.file != nil && s.err == nil {
		_, s.err = s.file.WriteAt(data, offset)
	}
}

func (s *state) close() error {
	file := s.file
	if s.file = nil; file == nil {
		return s.err
	}
	filelock.Release(file.Fd())
	return errors.Join(s.err, file.Close())
}

// standIn puts another built-in chip on the wires of a board.
func standIn(name string, board *boards.Board) (*boards.Board, error) {
	other, err := boards.Find(name)
	if err != nil {
		return nil, err
	}
	other.Reset = board.Reset
	return fitted(other), nil
}

// fitted gives a flash to a board that would ask its chip for the size.
func fitted(board *boards.Board) *boards.Board {
	if board.Flash.Size != 0 || board.SimulatedSize == 0 {
		return board
	}
	sized := *board
	sized.Flash.Size = board.SimulatedSize
	return &sized
}
