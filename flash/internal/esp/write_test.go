package esp_test

import (
	"bytes"
	"compress/zlib"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/conformance"
	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
	"github.com/fwpkg/fwpkg/internal/testenv/esprig"
	"github.com/fwpkg/fwpkg/region"
)

func TestDamagedBlockCannotInflatePastTheImage(t *testing.T) {
	t.Parallel()
	// The start of a stream of zeros stands for the worst that damage can make of a block.
	var zeros bytes.Buffer
	writer := zlib.NewWriter(&zeros)
	_, err := writer.Write(make([]byte, 2*mib))
	check(t, err)
	check(t, writer.Close())
	for _, chip := range []string{"esp32", "esp32c3"} {
		f, image, damaged := newFixture(t, chip), conformance.Image(appAt, esprig.Firmware(1, 100*kib)), false
		f.onWrite(func(frame []byte) []byte {
			if damaged || !isBlock(frame) {
				return frame
			}
			damaged = true
			packet, _ := espspec.Unframe(frame[1 : len(frame)-1])
			payload := packet[len(packet)-kib:]
			copy(payload, zeros.Bytes())
			packet[4] = espspec.Checksum(payload)
			return espspec.Frame(packet)
		})
		if o := f.flash(image); o.err != nil || !o.Verified || !damaged {
			t.Errorf("%s: got %+v, %v", chip, o.Result, o.err)
		}
		if got, want := f.Peek(region.Flash, f.Flash.Range), after(f.old, image); !bytes.Equal(got, want) {
			t.Errorf("%s: the flash is wrong from 0x%X", chip, firstDifference(got, want))
		}
	}
}
