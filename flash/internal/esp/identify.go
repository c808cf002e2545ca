package esp

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/fwpkg/fwpkg/boards"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
)

// reach is where the ROM's addresses of three bytes end.
const reach = 16 << 20

// chip is what the ROM has told of itself and its flash.
type chip struct {
	espspec.Part
	encrypted, secureBoot bool
	// secureDownload allows only plain writes. The ROM then hides the MAC, the revision and the flash's size.
	secureDownload bool
	mac            string
	revision       espimage.Revision
	flashSize      uint64
	// bootloaderEnd is where the part of the flash ends that secure boot depends on.
	bootloaderEnd uint64
	crystalError  float64
	knownAnswers  []question
	notes         []string
}

func (d *device) Identify(ctx context.Context) (flash.Chip, error) {
	d.isKnown = false
	if err := d.enter(ctx); err != nil {
		return flash.Chip{}, failure(err, "identifying the chip")
	}
	found := flash.Chip{
		Name: d.chip.Chip.String(), ID: uint64(d.chip.Magics[0]), UniqueID: d.chip.mac, Protocol: boards.ESPROM,
		Bootloader: "ROM loader, chip revision " + d.chip.revision.String(), Memories: []flash.Memory{d.memory()}, Notes: d.chip.notes,
	}
	if uint64(d.board.ChipID) == found.ID {
		found.Name = d.board.Name
	}
	if d.chip.secureDownload {
		found.Bootloader = "ROM loader, in secure download mode"
	}
	if d.hasNoLines {
		found.Notes = append(found.Notes, "the port has no DTR or RTS, so the chip was not reset: it has to be in its ROM loader already")
	}
	if d.hasFallenBack {
		found.Notes = append(found.Notes, fmt.Sprintf("the line does not work at %d baud, so it runs at %d; --baud %[2]d saves trying", d.board.Baud, d.baud))
	}
	return found, nil
}

func (d *device) memory() flash.Memory {
	fitted := *d.board
	fitted.Flash = boards.Memory{Size: boards.Number(d.chip.flashSize), Sectors: []boards.SectorRun{{Size: espspec.SectorSize}}, WriteSize: wordSize}
	memory := flash.MainMemory(&fitted)
	// An image has its own checksum, so nothing is gained by holding its first sector back.
	memory.Erase, memory.WritesAscend = flash.EraseByWrite, true
	memory.BlockSize, memory.Screen = espspec.ReadSize, d.chip.screen
	if memory.Unreadable = d.chip.secureDownload; !memory.Unreadable {
		memory.Hash = flash.HashMD5
	}
	return memory
}

// readChip also attaches the flash, and tells the ROM its size.
func (d *device) readChip(ctx context.Context) (chip, error) {
	c, err := d.readKind(ctx)
	if err != nil {
		return chip{}, err
	}
	r := d.registers()
	var pins uint32
	if !c.secureDownload {
		if d.socket.USB == serialJTAG {
			r.calmWatchdogs(ctx, c.Watchdogs)
		}
		pins = c.readFuses(ctx, r)
	}
	if r.err != nil {
		return chip{}, r.err
	}
	if _, err := d.call(ctx, espspec.Attach, pins, 0); err != nil {
		return chip{}, err
	}
	if err := c.measureFlash(ctx, r, uint64(d.board.Flash.Size)); err != nil {
		return chip{}, err
	}
	if err := d.declareSize(ctx, c.flashSize); err != nil {
		return chip{}, err
	}
	if c.encrypted {
		c.notes = append(c.notes, "this chip's flash is encrypted, so what is read from it matches no firmware")
	}
	if c.bootloaderEnd = espimage.TableOffset; c.secureBoot && !c.secureDownload {
		c.bootloaderEnd, err = d.findTable(ctx)
	}
	return c, err
}

// declareSize tells the ROM where the flash ends. It reads, erases and writes nothing beyond.
func (l *link) declareSize(ctx context.Context, size uint64) error {
	const statusMask = 0xFFFF
	_, err := l.call(ctx, espspec.SetParameters, 0, uint32(size), espspec.EraseBlockSize, espspec.SectorSize, espspec.PageSize, statusMask)
	return err
}

// readKind goes by the security information, and by the magic number where that names no chip.
func (d *device) readKind(ctx context.Context) (chip, error) {
	const withoutChip, withChip = 12, 20
	c := chip{crystalError: 1}
	security, err := d.confirmed(ctx, espspec.SecurityInfo)
	switch info := security.body; {
	case errors.Is(err, espspec.Invalid): // the first ESP32
	case err != nil:
		return chip{}, err
	case len(info) < withoutChip:
		return chip{}, fmt.Errorf("%w: the security information has %d bytes", errGarbled, len(info))
	default:
		c.secureBoot, c.secureDownload = info[0]&espspec.FlagSecureBoot != 0, info[0]&espspec.FlagSecureDownload != 0
		c.encrypted = bits.OnesCount8(info[4])%2 == 1
	}
	named, isKnown := espimage.ESP32S2, false // whose ROM does not name itself
	if len(security.body) >= withChip {
		named = espimage.Chip(binary.LittleEndian.Uint16(security.body[withoutChip:]))
	}
	description := named.String()
	if c.secureDownload {
		c.Part, isKnown = espspec.ByChip(named)
		c.knownAnswers = []question{{request{command: espspec.SecurityInfo}, func(r reply) bool { return bytes.Equal(r.body, security.body) }}}
	} else {
		magic, err := d.confirmed(ctx, espspec.ReadRegister, espspec.MagicAddress)
		if err != nil {
			return chip{}, err
		}
		if c.Part, isKnown = espspec.ByChip(named); len(security.body) < withChip {
			c.Part, isKnown = espspec.ByMagic(magic.value)
			description = fmt.Sprintf("ESP chip with the magic number 0x%08X", magic.value)
		}
		c.knownAnswers = []question{registerHolds(espspec.MagicAddress, magic.value)}
	}
	if !isKnown {
		return chip{}, problem.Refused("unknown-chip", "the chip is an %s, which fwpkg cannot flash", description).
			WithHint("'fwpkg boards' lists those that it can; use esptool for this one")
	}
	return c, nil
}

// readFuses returns the argument with which the flash is attached.
func (c *chip) readFuses(ctx context.Context, r *registers) (pins uint32) {
	low, high := r.read(ctx, c.MAC), r.read(ctx, c.MAC+4)&0xFFFF
	if low != 0 || high != 0 {
		c.mac = fmt.Sprintf("%04X%08X", high, low)
	}
	c.knownAnswers = append(c.knownAnswers, registerHolds(c.MAC, low))
	c.encrypted = c.encrypted || bits.OnesCount32(r.field(ctx, c.Encryption))%2 == 1
	c.secureBoot = c.secureBoot || r.field(ctx, c.SecureBoot) != 0
	major, minor := r.field(ctx, c.Major...), r.field(ctx, c.Minor...)
	switch {
	case c.IsFirst():
		major, c.crystalError = uint32(bits.OnesCount32(major)), crystalError(ctx, r)
		for i, pin := range espspec.FlashPins {
			pins |= r.field(ctx, pin) << (6 * i)
		}
	case c.Chip == espimage.ESP32S3 && minor%8 == 0 && r.field(ctx, espspec.BlockVersion...) == 0b01001:
		major, minor = 0, 0
	}
	c.revision = espimage.Revision(100*major + minor)
	return pins
}

// measureFlash takes the smaller of what the flash and the board say: beyond
// the real end, addresses wrap round onto the bootloader.
func (c *chip) measureFlash(ctx context.Context, r *registers, stated uint64) error {
	const stateIt = `state it in a board file, as in {"inherits": "%s", "flash": {"size": "4M"}}`
	if c.secureDownload {
		if c.flashSize = cmp.Or(stated, espspec.DefaultFlashSize); stated == 0 {
			c.notes = append(c.notes, fmt.Sprintf("secure download mode hides the flash's size, so %s is assumed; if it has more, "+stateIt, region.FormatSize(c.flashSize), c.Chip))
		}
		return nil
	}
	id := r.flashID(ctx, c.SPI)
	size := capacity(id)
	switch {
	case r.err != nil:
		return r.err
	case id == 0 || id == 0xFFFFFF || id == 0xFFFF3F:
		return problem.Failed("no-flash", "the %s answers, but its flash chip does not (its ID reads as %06X)", c.Chip, id).
			WithHint("check the supply, and take off whatever is connected to the flash's pins or, on an ESP32, to GPIO12")
	case size == 0 && stated == 0:
		return problem.Refused("unknown-flash", "the flash's ID %06X does not tell its size", bits.ReverseBytes32(id)>>8).WithHint(stateIt, c.Chip)
	}
	if c.flashSize = min(cmp.Or(size, reach), cmp.Or(stated, reach), reach); size > reach {
		c.notes = append(c.notes, fmt.Sprintf("the flash has %s, of which the ROM reaches %s", region.FormatSize(size), region.FormatSize(reach)))
	}
	return nil
}

// capacity is zero for an ID that follows none of the makers' usual schemes.
func capacity(id uint32) uint64 {
	switch code := id >> 16; {
	case code >= 0x12 && code <= 0x1C:
		return 1 << code
	case code >= 0x20 && code <= 0x22: // counting on from 0x19 in decimal
		return 1 << (code - 6)
	case code >= 0x32 && code <= 0x3A:
		return 1 << (code - 0x20)
	}
	return 0
}

// findTable looks for the partition table, since a signed bootloader often
// pushes that beyond its usual place.
func (l *link) findTable(ctx context.Context) (uint64, error) {
	const last = 0x20000
	for address := uint32(espimage.TableOffset); address <= last; address += espspec.SectorSize {
		answer, err := l.confirmed(ctx, espspec.Read, address, espspec.ReadSize)
		if err != nil || espimage.BeginsTable(answer.body) {
			return uint64(address), err
		}
	}
	return espimage.TableOffset, nil
}
