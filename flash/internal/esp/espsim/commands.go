package espsim

import (
	"crypto/md5"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/flash/internal/simchip"
	"github.com/fwpkg/fwpkg/internal/espimage"
	"github.com/fwpkg/fwpkg/region"
)

// The times for each byte, from the ROMs' counts of instructions and of SPI bits.
const (
	readTime    = 1300 * time.Nanosecond
	hashTime    = 1450 * time.Nanosecond
	inflateTime = 700 * time.Nanosecond
	programTime = 4400 * time.Nanosecond
)

// errNoReply ends a command that the host hears nothing of.
var errNoReply = errors.New("no reply")

// call is a request, and the body of its reply.
type call struct {
	// size is what the header says that data has. The ROM does not check that.
	size     int
	checksum byte
	data     []byte
	body     []byte
	// then happens once the reply is out.
	then func()
}

// word is zero beyond the request's end.
func (c *call) word(index int) uint32 {
	var word [4]byte
	copy(word[:], c.data[min(4*index, len(c.data)):])
	return binary.LittleEndian.Uint32(word[:])
}

func (r *rom) isSecureDownload() bool { return r.HasFault(faultSecureDownload) && !r.part.IsFirst() }

// handler is nil for a command that this ROM lacks.
func (r *rom) handler(command espspec.Command) func(*call) error {
	switch command {
	case espspec.Sync:
		return func(c *call) error { r.lastValue = c.word(0); return nil }
	case espspec.Attach:
		return func(*call) error { r.attached = true; return nil }
	case espspec.SetParameters:
		return func(c *call) error { r.declared = uint64(c.word(1)); return nil }
	case espspec.ChangeBaud:
		return r.changeBaud
	case espspec.Begin:
		return r.beginPlain
	case espspec.Data:
		return r.dataPlain
	case espspec.End:
		return r.end
	case espspec.SecurityInfo:
		if !r.part.IsFirst() {
			return r.securityInfo
		}
	}
	if r.isSecureDownload() {
		return nil
	}
	return map[espspec.Command]func(*call) error{
		espspec.ReadRegister: r.readRegister, espspec.WriteRegister: r.writeRegister, espspec.Read: r.read, espspec.MD5: r.hash,
		espspec.BeginZlib: r.beginZlib, espspec.DataZlib: r.dataZlib, espspec.EndZlib: r.endZlib,
	}[command]
}

func (r *rom) execute(packet []byte) {
	c := &call{size: int(binary.LittleEndian.Uint16(packet[2:])), checksum: packet[4], data: packet[espspec.HeaderSize:]}
	var err error = espspec.Invalid
	// A command that the ROM lacks is refused under the code of the one before.
	if command := espspec.Command(packet[1]); packet[0] == espspec.Request && r.handler(command) != nil {
		r.lastCommand = command
		err = r.handler(command)(c)
	}
	if errors.Is(err, errNoReply) {
		return
	}
	var status byte
	if errors.As(err, &r.lastRefusal) {
		status = 1
	}
	reply := binary.LittleEndian.AppendUint16([]byte{espspec.Reply, byte(r.lastCommand)}, uint16(len(c.body)+espspec.StatusSize))
	reply = append(append(binary.LittleEndian.AppendUint32(reply, r.lastValue), c.body...), status, byte(r.lastRefusal), 0, 0)
	times := 1
	if r.lastCommand == espspec.Sync {
		times = 8
	}
	for range times {
		r.say(espspec.Frame(reply))
	}
	if c.then != nil {
		c.then()
	}
}

// refuse is for what no host should send.
func (r *rom) refuse(refusal espspec.Refusal, format string, args ...any) error {
	r.Violation(format, args...)
	return refusal
}

func (r *rom) changeBaud(c *call) error {
	if c.word(0) == 0 || c.word(1) != 0 {
		return r.refuse(espspec.Invalid, "asked for the baud rate %d, %d", c.word(0), c.word(1))
	}
	c.then = func() {
		r.say([]byte{espspec.Delimiter, espspec.Delimiter})
		if r.baud = float64(c.word(0)) * trueCycles / float64(r.crystalCycles()); !r.IsOpen() {
			r.Mode.Baud = max(int(r.baud), 1) // a terminal's client is taken to follow
		}
	}
	return nil
}

func (r *rom) securityInfo(c *call) error {
	c.body = make([]byte, 12, 20)
	if r.HasFault(faultSecureBoot) {
		c.body[0] |= espspec.FlagSecureBoot
	}
	if r.isSecureDownload() {
		c.body[0] |= espspec.FlagSecureDownload
	}
	if r.HasFault(faultEncrypted) {
		c.body[4] = 1
	}
	const noKeyPurpose = 12
	if c.body[11] = noKeyPurpose; r.part.Chip != espimage.ESP32S2 {
		c.body = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(c.body, uint32(r.part.Chip)), r.minorRevision())
	}
	return nil
}

// fetch gives the bytes that a read or a hash asks for.
func (r *rom) fetch(c *call, perByte time.Duration) ([]byte, error) {
	asked := region.Span(uint64(c.word(0)), uint64(c.word(1)))
	if !r.attached || asked.Start+(asked.Len()+3)&^3 > min(r.declared, r.Flash.End) {
		return nil, r.refuse(espspec.OutOfRange, "read %s of a flash that is not attached, or not so large", asked)
	}
	r.Busy(time.Duration(asked.Len()) * perByte)
	return r.Flash.Read(asked), nil
}

func (r *rom) read(c *call) error {
	if c.body = make([]byte, espspec.ReadSize); c.word(1) > espspec.ReadSize {
		return r.refuse(espspec.BadReadLength, "read %d bytes at once", c.word(1))
	}
	data, err := r.fetch(c, readTime)
	copy(c.body, data)
	if r.reads++; r.FaultAt(simchip.FaultReadGlitch, r.reads) {
		c.body[0] ^= 1
	}
	return err
}

func (r *rom) hash(c *call) error {
	data, err := r.fetch(c, hashTime)
	r.Stats.BytesRead -= len(data) // they do not go to the host
	sum := md5.Sum(data)
	c.body = hex.AppendEncode(nil, sum[:])
	return err
}
