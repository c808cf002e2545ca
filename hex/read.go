package hex

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"golang.org/x/text/encoding/unicode"

	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/internal/textfile"
)

// ReadOptions say what a file's content cannot.
type ReadOptions struct {
	// Address places a raw binary or the payload of a suffixed DFU file.
	// Content in no known format is read only with an Address or a Format, and
	// a file that has addresses of its own is refused with one.
	Address *uint64
	// AllowUnplaced lets a raw binary go without an Address, for a caller that
	// can tell where it belongs. Its name must end like one, and its content be
	// neither text nor any known format.
	AllowUnplaced bool
	// Format, if set, is used instead of recognising one. Binary takes any
	// content as it is.
	Format Format
	// Select picks one image from a file that holds several: by UF2 family,
	// micro:bit board ID, DfuSe alternate setting, or else its place in the
	// file, from 1. "all" merges them.
	Select string
	// KeepELF keeps all of an ELF file in memory, with its debug information.
	// File.Symbol then finds members too, and Write can make a copy of the file.
	KeepELF bool
}

// ReadFile reads a firmware file. Errors and warnings begin with its path.
func ReadFile(path string, options ReadOptions) (*File, error) {
	source, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	info, err := source.Stat()
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, problem.BadInput("not-a-file", "%s: this is a folder, not a firmware file", path).WithHint("name a file inside it")
	case info.Mode().IsRegular():
		return read(source, io.NewSectionReader(source, 0, info.Size()), path, options)
	default:
		return Read(source, path, options)
	}
}

// Read reads a firmware file from r, to its end. Errors and warnings begin with name.
func Read(r io.Reader, name string, options ReadOptions) (*File, error) {
	return read(r, nil, name, options)
}

// reader reads one file.
type reader struct {
	ReadOptions
	name   string
	stream *bufio.Reader
	// whole is the same bytes as stream, if they can be read in any order.
	whole *io.SectionReader
	// head is the start of stream, until that is read.
	head []byte
	file File
}

func read(stream io.Reader, whole *io.SectionReader, name string, options ReadOptions) (*File, error) {
	r := reader{ReadOptions: options, name: name, stream: bufio.NewReaderSize(stream, bufferSize), whole: whole}
	if err := r.read(); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	for i, warning := range r.file.Warnings {
		r.file.Warnings[i] = name + ": " + warning
	}
	return &r.file, nil
}

func (r *reader) read() (err error) {
	if r.head, err = r.stream.Peek(bufferSize); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	file := &r.file
	if file.Format = r.Format; file.Format == "" {
		if len(r.head) == 0 {
			return damaged("truncated", "the file is empty")
		}
		if file.Format, err = detect(r.head); err != nil {
			return err
		}
	}
	if file.Format != "" && file.Format.HasAddresses() && r.Address != nil {
		return problem.BadInput("needless-address", "the content is %s, which has addresses of its own, and 0x%08X was given as well",
			file.Format.Title(), *r.Address).WithHint("leave the address out; to move the data, use fwpkg compose --offset")
	}
	switch file.Format {
	case IntelHex:
		return r.readText(readIntelHex)
	case SRecord:
		return r.readText(readSRecord)
	case TIText:
		return r.readTIText()
	case UF2:
		return readUF2(r.stream, file, r.Select)
	case ELF:
		return r.readELF()
	case "", Binary, DFU, DfuSe:
		return r.readBinary()
	default:
		return problem.BadInput("unknown-format", "there is no format %q", file.Format)
	}
}

func (r *reader) readText(parse func(*scanner, *File, string) error) error {
	var source io.Reader = r.stream
	// The scanner passes over a UTF-8 mark itself.
	if encoding := textfile.Encoding(r.head); encoding != nil && encoding != unicode.UTF8BOM {
		source = encoding.NewDecoder().Reader(source)
	}
	text := newScanner(source)
	err := parse(text, &r.file, r.Select)
	r.file.Warnings = append(text.warnings.list(), r.file.Warnings...)
	return err
}

// readTIText allows for Verilog hex, which looks the same but for the closing q.
func (r *reader) readTIText() error {
	likelyVerilog := suggestsVerilog(leadingText(r.head), r.name)
	err := r.readText(readTIText)
	switch {
	case !problem.Is(err, "truncated"):
		return err
	case likelyVerilog:
		return refuseVerilog()
	default:
		return problem.From(err).WithHint("build or download it again; if it is Verilog hex, which has no q, %s", verilogAdvice)
	}
}

func (r *reader) readELF() error {
	if r.whole == nil || r.KeepELF {
		content, err := readFlat(r.stream)
		if err != nil {
			return err
		}
		r.whole = io.NewSectionReader(flatReader{content}, 0, int64(content.Size()))
		if r.KeepELF {
			r.file.original = newOriginalELF(content)
		}
	}
	r.file.ignoreSelection(r.Select)
	return readELF(r.whole, &r.file)
}

// readBinary reads the formats that only the end of the file tells apart.
func (r *reader) readBinary() (err error) {
	if r.whole != nil {
		if err := CheckSize(uint64(r.whole.Size())); err != nil {
			return err
		}
	}
	file, head := &r.file, slices.Clone(r.head)
	if file.Image, err = readFlat(r.stream); err != nil {
		return err
	}
	if file.Format == "" {
		if file.Format, err = r.suffixedOrRaw(head); err != nil {
			return err
		}
	}
	if file.Format != Binary {
		if err := file.stripSuffix(); err != nil {
			return err
		}
	}
	if file.Format == DfuSe {
		return readDfuSe(file, r.Select)
	}
	file.ignoreSelection(r.Select)
	return file.place(r.Address)
}

func (r *reader) suffixedOrRaw(head []byte) (Format, error) {
	if _, suffixed := findSuffix(r.file.Image); suffixed {
		return DFU, nil
	}
	if r.Address == nil && (!r.AllowUnplaced || !isSurelyRaw(head, r.name)) {
		return "", refuseUnknown(head, r.name)
	}
	if kind := archiveKind(head); kind != "" {
		r.file.Warnings = append(r.file.Warnings, "this looks like a "+kind+" archive, and is taken as raw bytes without unpacking")
	} else if named, err := FormatFor(r.name); err == nil && named != Binary && named != TIText {
		r.file.Warnings = append(r.file.Warnings, "the name suggests "+named.Title()+", which the content is not; it is taken as raw bytes")
	}
	return Binary, nil
}
