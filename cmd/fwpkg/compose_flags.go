package main

import (
	"errors"
	"math"
	"strings"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/cmd/internal/cli"
	"github.com/fwpkg/fwpkg/cmd/internal/convert"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

func composeFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "output", Aliases: []string{"o"}, Usage: "write to `FILE`, or with - to standard output"},
		&cli.StringFlag{Name: "format", Usage: "write this `FORMAT`: ihex, srec, ti-txt, bin, dfuse, dfu or uf2"},
		&cli.StringFlag{Name: "input-format", Usage: "read firmware files as this `FORMAT`; bin takes any bytes as they are"},
		&cli.StringFlag{Name: "target", Usage: "take the firmware of this `CHIP` of a product"},
		&cli.StringFlag{Name: "memory", Usage: "take this `MEMORY`: flash, or eeprom (the default for .eep)"},
		unitFlag(),
		&cli.StringSliceFlag{Name: "range", Usage: "keep only this `RANGE`: START..END or START+LENGTH"},
		&cli.StringSliceFlag{Name: "exclude", Usage: "leave out this `RANGE`"},
		&cli.StringFlag{Name: "fill", Usage: "fill the gaps, within --range if given, with this `BYTE`"},
		&cli.StringFlag{Name: "offset", Usage: "move the image by this `AMOUNT`, which may be negative"},
		&cli.StringFlag{Name: "record-length", Usage: "put this many `BYTES` on a line (default 16)"},
		&cli.StringFlag{Name: "address-length", Usage: "give S-records addresses of at least this many `BYTES`: 2, 3 or 4"},
		&cli.BoolFlag{Name: "crlf", Usage: "end lines with CR LF"},
		&cli.StringFlag{Name: "family", Usage: "mark a UF2 file for this `FAMILY`, by name or number"},
		&cli.StringFlag{Name: "usb", Usage: "mark a DFU file for the device `VID:PID`"},
	}
}

// composeOptions reports every mistake in the flags, before any input is read.
func composeOptions(call *cli.Call, path string) (convert.Options, error) {
	format, err := outputFormat(call, path)
	if err != nil {
		return convert.Options{}, err
	}
	options := convert.Options{Target: call.String("target"), Write: hex.WriteOptions{Format: format, CRLF: call.Bool("crlf")}}
	problems := []error{checkFormatFlags(call, format)}
	options.Unit, err = call.Pairs("unit")
	problems = append(problems, err)
	options.Memory, err = outputMemory(call, path)
	problems = append(problems, err)
	options.Keep, err = rangesFlag(call, "range")
	problems = append(problems, err)
	options.Exclude, err = rangesFlag(call, "exclude")
	problems = append(problems, err)
	options.Offset, err = cli.Parsed(call, "offset", parseOffset)
	problems = append(problems, err)
	options.Write.Fill, err = cli.Parsed(call, "fill", parseFillByte)
	problems = append(problems, err)
	options.Write.RecordLength, err = cli.Parsed(call, "record-length", parseLength)
	problems = append(problems, err)
	options.Write.AddressLength, err = cli.Parsed(call, "address-length", parseLength)
	problems = append(problems, err)
	options.Write.Family, err = cli.Parsed(call, "family", hex.ParseFamily)
	problems = append(problems, err)
	options.Write.USB, err = cli.Parsed(call, "usb", parseSuffixID)
	return options, errors.Join(append(problems, err)...)
}

// checkFormatFlags refuses a flag that the format would ignore.
func checkFormatFlags(call *cli.Call, format hex.Format) error {
	for _, flag := range []struct {
		name    string
		applies bool
	}{
		{"record-length", format.IsText()},
		{"crlf", format.IsText()},
		{"address-length", format == hex.SRecord},
		{"family", format == hex.UF2},
		{"usb", format == hex.DFU || format == hex.DfuSe},
	} {
		if call.IsSet(flag.name) && !flag.applies {
			return cli.UsageError("--%s does not apply to %s", flag.name, format.Title()).WithHint("leave it out, or choose another format")
		}
	}
	return nil
}

func parseOffset(text string) (int64, error) {
	digits, negative := strings.CutPrefix(text, "-")
	if !negative {
		digits = strings.TrimPrefix(text, "+")
	}
	amount, err := region.ParseNumber(digits)
	if amount > math.MaxInt64 {
		return 0, cli.UsageError("%s is too far", text).WithHint("to move the image down, write a negative number")
	}
	if negative {
		return -int64(amount), err
	}
	return int64(amount), err
}

func parseFillByte(text string) (*byte, error) {
	value, err := region.ParseNumber(text)
	if err != nil || value > math.MaxUint8 {
		return nil, cli.UsageError("%q is not a byte", text).WithHint("write a number from 0 to 255, such as 0xFF")
	}
	return new(byte(value)), nil
}

func parseLength(text string) (int, error) {
	value, err := region.ParseNumber(text)
	if err != nil || value < 1 || value > math.MaxUint8 {
		return 0, cli.UsageError("%q is not a length from 1 to 255", text).WithHint("give it in bytes")
	}
	return int(value), nil
}

func parseSuffixID(text string) (*hex.USBID, error) {
	const anyRelease = 0xFFFF
	var id boards.USBID
	if err := id.UnmarshalText([]byte(text)); err != nil {
		return nil, cli.UsageError("%q is not a USB ID", text).WithHint("write it in hexadecimal, such as 0483:df11")
	}
	return &hex.USBID{Vendor: id.Vendor, Product: id.Product, Release: anyRelease}, nil
}
