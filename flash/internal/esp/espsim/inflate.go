package espsim

import (
	"compress/zlib"
	"errors"
	"io"
	"iter"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
)

var errSurplus = errors.New("bytes follow the stream")

// inflater is fed a zlib stream in pieces. Go's decoder pulls its input, so it
// runs as a coroutine that yields whenever it has used up a piece.
type inflater struct {
	// window has held bytes that are not yet in the flash.
	window [espspec.WindowSize]byte
	held   int

	input  []byte
	store  func(window []byte)
	yield  func(struct{}) bool
	resume func() (struct{}, bool)
	stop   func()
	// err is io.EOF once the stream has ended well.
	err error
}

func newInflater() *inflater {
	f := new(inflater)
	f.resume, f.stop = iter.Pull(f.run)
	return f
}

func (f *inflater) run(yield func(struct{}) bool) {
	f.yield = yield
	var reader io.Reader
	for reader, f.err = zlib.NewReader(f); f.err == nil; {
		var count int
		count, f.err = reader.Read(f.window[f.held:])
		if f.held += count; f.held == len(f.window) && f.store != nil {
			f.store(f.window[:])
			f.held = 0
		}
	}
}

// feed gives store each window that the piece fills.
func (f *inflater) feed(piece []byte, store func(window []byte)) error {
	f.input, f.store = piece, store
	f.resume()
	switch f.store = nil; {
	case errors.Is(f.err, io.EOF) && len(f.input) > 0:
		return errSurplus
	case f.err == nil || errors.Is(f.err, io.EOF):
		return nil
	case errors.Is(f.err, zlib.ErrChecksum):
		return espspec.BadAdler
	}
	return espspec.BadStream
}

// ReadByte keeps the decoder from reading ahead.
func (f *inflater) ReadByte() (byte, error) {
	for len(f.input) == 0 {
		if !f.yield(struct{}{}) {
			return 0, io.ErrUnexpectedEOF
		}
	}
	b := f.input[0]
	f.input = f.input[1:]
	return b, nil
}

func (f *inflater) Read(buffer []byte) (count int, err error) {
	for ; count < len(buffer); count++ {
		if buffer[count], err = f.ReadByte(); err != nil {
			break
		}
	}
	return count, err
}
