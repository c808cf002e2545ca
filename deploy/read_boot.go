package deploy

import (
	"crypto"
	bytehex "encoding/hex"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/mcuboot"
	"github.com/fwpkg/fwpkg/internal/problem"
	"github.com/fwpkg/fwpkg/region"
	"github.com/fwpkg/fwpkg/trace"
)

const (
	bootKey = "boot_image"
	// noKey is the "key_type" of an image that is meant to have only its hash.
	noKey mcuboot.KeyType = "none"
)

var bootKeys = objectKeys{
	both: []string{"format", "header_size", "pad_header", "align", "max_align", "slot_size", "max_sectors", "overwrite_only",
		"pad", "confirm", "erased_val", "build", "security_counter", "dependencies", "custom_tlv",
		"load_addr", "rom_fixed", "non_bootable", "key_type", "public_key_format", "sha", "pad_sig"},
	stored: []string{"address", "segments"},
}

// bootWrap is an artifact's "boot_image".
type bootWrap struct {
	mcuboot.Options
	padHeader, pad bool
	// keyType and hash are zero if the key decides.
	keyType mcuboot.KeyType
	hash    crypto.Hash
	// droppedSuffix is set if the header has no room for all of the package's version.
	droppedSuffix bool

	// address is where the header lies, and segments where the stamped program had data.
	address  uint64
	segments region.Set
}

// bootWrap is nil if the artifact has none, or a faulty one.
func (r *reader) bootWrap(artifact *jsondoc.Value, version string) *bootWrap {
	v, before := artifact.Get(bootKey), r.faults()
	for _, option := range [][2]string{{"key", "--boot-key or FWPKG_BOOT_KEY"}, {"version", `the package's "version"`}} {
		if member := v.Get(option[0]); member != nil {
			r.ReportKey(member, problem.BadInput("unknown-key", "imgtool's --%s has no key here", option[0]).WithHint("it comes from %s", option[1]))
			v.Delete(option[0])
		}
	}
	if v == nil || !r.object(v, bootKeys) {
		return nil
	}
	r.choice(r.Require(v, "format"), string(trace.MCUboot))
	b := &bootWrap{}
	r.bootHeader(v, b)
	r.bootVersion(v, b, version)
	r.bootSlot(v, b)
	r.bootSignature(v, b)
	b.Dependencies, b.Custom = r.bootDependencies(v.Get("dependencies")), r.customRecords(v.Get("custom_tlv"))
	if r.stored {
		b.address, b.segments = r.numberUpTo(r.Require(v, "address"), math.MaxUint64), r.segments(r.Require(v, "segments"))
	}
	if r.faults() > before {
		return nil
	}
	return b
}

// numberAmong is 0 for a value that is absent or wrong.
func (r *reader) numberAmong(v *jsondoc.Value, allowed ...uint64) uint64 {
	number := r.number(v)
	if number == nil {
		return 0
	}
	if slices.Contains(allowed, *number) {
		return *number
	}
	names := make([]string, len(allowed))
	for i, one := range allowed {
		names[i] = strconv.FormatUint(one, 10)
	}
	r.Report(v, problem.BadInput("bad-number", "%q cannot be %d", v.Key, *number).WithHint("choose from: %s", strings.Join(names, ", ")))
	return 0
}

// numberWithin is numberUpTo with a lower bound.
func (r *reader) numberWithin(v *jsondoc.Value, least, most uint64) uint64 {
	before := r.faults()
	number := r.numberUpTo(v, most)
	if v != nil && r.faults() == before && number < least {
		r.Report(v, problem.BadInput("bad-number", "%q is %d, and the least it can be is %d", v.Key, number, least))
	}
	return number
}

func (r *reader) bootHeader(v *jsondoc.Value, b *bootWrap) {
	b.HeaderSize = uint16(r.numberWithin(r.Require(v, "header_size"), mcuboot.HeaderSize, math.MaxUint16))
	b.padHeader = r.flag(v.Get("pad_header"))
	r.exclude(v, "load_addr", "rom_fixed")
	if address := r.numberUpTo(v.Get("load_addr"), math.MaxUint32); address != 0 {
		b.Address, b.Flags = uint32(address), mcuboot.RAMLoad
	}
	if address := r.numberUpTo(v.Get("rom_fixed"), math.MaxUint32); address != 0 {
		b.Address, b.Flags = uint32(address), mcuboot.ROMFixed
	}
	if r.flag(v.Get("non_bootable")) {
		b.Flags |= mcuboot.NonBootable
	}
}

var bootVersionPattern = regexp.MustCompile(`^(\d+)(?:\.(\d+)(?:\.(\d+))?)?(-[^+]*)?(?:\+(.*))?$`)

// parseBootVersion also says whether the text has a suffix that is no build number.
func parseBootVersion(text string) (version mcuboot.Version, hasSuffix bool, err error) {
	parts := bootVersionPattern.FindStringSubmatch(text)
	if parts == nil {
		return version, false, problem.BadInput("bad-version", "%q is not a version", text).WithHint("write it as 1.4.0, or with a build number as 1.4.0+2")
	}
	major, majorErr := strconv.ParseUint(parts[1], 10, 8)
	minor, minorErr := strconv.ParseUint("0"+parts[2], 10, 8)
	revision, revisionErr := strconv.ParseUint("0"+parts[3], 10, 16)
	if majorErr != nil || minorErr != nil || revisionErr != nil {
		return version, false, problem.BadInput("value-too-large", "the version %s does not fit an MCUboot image", text).
			WithHint("the most that it holds is 255.255.65535")
	}
	build, buildErr := strconv.ParseUint("0"+parts[5], 10, 32)
	if buildErr != nil {
		build = 0
	}
	return mcuboot.Version{Major: uint8(major), Minor: uint8(minor), Revision: uint16(revision), Build: uint32(build)}, parts[4] != "" || buildErr != nil, nil
}

func (r *reader) bootVersion(v *jsondoc.Value, b *bootWrap, version string) {
	if version != "" { // else it has been reported
		var err error
		b.Version, b.droppedSuffix, err = parseBootVersion(version)
		r.Report(v, err)
	}
	if build := v.Get("build"); build != nil {
		b.Version.Build = uint32(r.numberUpTo(build, math.MaxUint32))
	}
	switch counter := v.Get("security_counter"); {
	case counter == nil:
	case counter.Text == "auto":
		b.SecurityCounter = new(b.Version.AutomaticCounter())
	default:
		b.SecurityCounter = new(uint32(r.numberUpTo(counter, math.MaxUint32)))
	}
}

func (r *reader) bootSlot(v *jsondoc.Value, b *bootWrap) {
	b.SlotSize = r.numberWithin(r.Require(v, "slot_size"), 1, hex.MaxSize)
	b.Align, b.MaxAlign = r.numberAmong(v.Get("align"), 1, 2, 4, 8, 16, 32), r.numberAmong(v.Get("max_align"), 8, 16, 32)
	if b.MaxAlign != 0 && b.MaxAlign < b.Align {
		r.Report(v.Get("max_align"), problem.BadInput("conflicting-keys", `"max_align" is less than "align"`).
			WithHint("leave it out, unless the other slot has the larger write unit"))
	}
	b.MaxSectors = r.numberWithin(v.Get("max_sectors"), 1, math.MaxUint32)
	b.OverwriteOnly, b.Confirm = r.flag(v.Get("overwrite_only")), r.flag(v.Get("confirm"))
	b.pad = r.flag(v.Get("pad")) || b.Confirm
	if b.Erased = hex.Erased; v.Get("erased_val") != nil {
		b.Erased = byte(r.numberAmong(v.Get("erased_val"), 0, 0xFF))
	}
}

func (r *reader) bootSignature(v *jsondoc.Value, b *bootWrap) {
	if stated := v.Get("key_type"); stated != nil {
		b.keyType = mcuboot.KeyType(r.choice(stated, append(mcuboot.KeyTypes(), string(noKey))...))
	}
	b.FullKey, b.PadSignature = r.choice(v.Get("public_key_format"), "hash", "full") == "full", r.flag(v.Get("pad_sig"))
	b.hash = map[uint64]crypto.Hash{256: crypto.SHA256, 384: crypto.SHA384, 512: crypto.SHA512}[r.numberAmong(v.Get("sha"), 256, 384, 512)]
}

var dependencyPattern = regexp.MustCompile(`^[\s,]*\(\s*(\d+)\s*,\s*([^\s()]+)\s*\)[\s,]*`)

// bootDependencies reads imgtool's notation, "(1, 1.4.0+2), (2, 3.0.0)".
func (r *reader) bootDependencies(v *jsondoc.Value) (all []mcuboot.Dependency) {
	r.checked(v, func(rest string) error {
		for rest != "" {
			found := dependencyPattern.FindStringSubmatch(rest)
			if found == nil {
				return problem.BadInput("bad-dependency", "%q is not an image's number with a version", rest).
					WithHint(`write them as "(1, 1.4.0+2), (2, 3.0.0)"`)
			}
			version, hasSuffix, err := parseBootVersion(found[2])
			if err != nil {
				return err
			}
			image, err := strconv.ParseUint(found[1], 10, 8)
			if err != nil || hasSuffix {
				return problem.BadInput("bad-dependency", "(%s, %s) does not fit an MCUboot image", found[1], found[2]).
					WithHint("an image's number goes up to 255, and its version has no suffix but a build number")
			}
			all, rest = append(all, mcuboot.Dependency{Image: uint8(image), Version: version}), rest[len(found[0]):]
		}
		return nil
	})
	return all
}

// customRecords reads types and values. As for imgtool, a value is text unless it starts with 0x.
func (r *reader) customRecords(v *jsondoc.Value) (all []mcuboot.Record) {
	for _, member := range r.children(v, jsondoc.Object) {
		kind, err := region.ParseNumber(member.Key)
		if err != nil || kind < uint64(mcuboot.FirstCustom) || kind > uint64(mcuboot.LastCustom) {
			r.ReportKey(member, problem.BadInput("bad-tlv", "%q is not the type of a custom TLV", member.Key).
				WithHint("choose a number from 0x%X to 0x%X", mcuboot.FirstCustom, mcuboot.LastCustom))
			continue
		}
		record := mcuboot.Record{Kind: mcuboot.Kind(kind), Value: []byte(r.text(member))}
		if slices.ContainsFunc(all, func(other mcuboot.Record) bool { return other.Kind == record.Kind }) {
			r.ReportKey(member, problem.BadInput("bad-tlv", "the type 0x%X is given twice", kind).WithHint("keep the one that you mean"))
		}
		if digits, isHex := strings.CutPrefix(string(record.Value), "0x"); isHex {
			if record.Value, err = bytehex.DecodeString(digits); err != nil {
				r.Report(member, problem.BadInput("bad-tlv", "%.80q is not whole bytes in hexadecimal", member.Text).
					WithHint("write two digits for each byte, as in 0x01ff"))
			}
		}
		all = append(all, record)
	}
	return all
}
