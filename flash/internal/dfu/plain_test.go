package dfu_test

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/flash/internal/dfu/dfuspec"
	"github.com/fwpkg/fwpkg/flash/internal/usb"
	"github.com/fwpkg/fwpkg/region"
)

func TestPlainIsVerifiedExactlyWhereItCanBeRead(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1, kib, 5000, 256 * kib} {
		newBench(t, "dfu").succeeds(request(0, noise(1, size)), true)
	}
	for _, fault := range []string{"no-upload", "read-protected", "wait-reset", "self-start"} {
		if result := newBench(t, "dfu", fault).succeeds(request(0, noise(1, 5000)), false); !result.Started {
			t.Errorf("%s: not started", fault)
		}
	}
}

func TestPlainRefusesAnImageThatItCannotPlace(t *testing.T) {
	t.Parallel()
	b := newBench(t, "dfu")
	b.refuses(request(0x2000, noise(1, kib)), "wrong-start", "0x00002000")
	b.refuses(request(base+0x2000, noise(1, kib)), "wrong-start", "board file")

	// Kept bytes before the image do not show where the stream begins.
	keeping := request(0x2000, noise(1, kib))
	keeping.KeepUnwritten = true
	b.refuses(keeping, "wrong-start")
}

func TestPlainStreamStartsWhereTheBoardSays(t *testing.T) {
	t.Parallel()
	for _, description := range []string{
		`{"inherits": "dfu", "flash": {"start": "0x08002000", "size": "120K", "sectors": [{"size": "1K"}]}}`,
		`{"inherits": "dfu", "flash": {"start": "0x08000000", "size": "128K", "sectors": [{"size": "1K"}]},
		  "bootloader": {"start": "0x08000000", "size": "8K"}}`,
	} {
		b := newBench(t, description)
		b.refuses(request(base, noise(1, 9*kib)), "outside-memory")
		b.refuses(request(base+8*kib, noise(1, 121*kib)), "image-too-large")
		b.succeeds(request(base+8*kib, noise(1, 5000)), true)
	}
}

func TestPlainFillsGapsAndCarriesPreservedBytes(t *testing.T) {
	t.Parallel()
	b := newBench(t, "dfu")
	old := noise(1, 16*kib)
	b.poke(0, old)
	gapped := request(0, noise(2, 100))
	content := &gapped.Contents[0]
	if err := content.Image.Add(5000, noise(3, 100)); err != nil {
		t.Fatal(err)
	}
	content.Preserve = region.NewSet(region.Span(2000, 16), region.Span(7000, 16))
	b.succeeds(gapped, true)
	b.holds(100, bytes.Repeat([]byte{0xFF}, 1900))
	b.holds(2000, old[2000:2016])
	b.holds(7000, old[7000:7016]) // behind the image, in a page that the device erased
}

func TestPlainTooLargeIsTheDevicesOwnRefusal(t *testing.T) {
	t.Parallel()
	newBench(t, "dfu").fails(request(0, noise(1, 257*kib)), "dfu-refused", "writing 0x00040000", "too large")
}

func TestPlainNeverGuessesAnAlternateSetting(t *testing.T) {
	t.Parallel()
	b, image := newBench(t, "dfu", "two-alternates"), request(0, noise(1, 3000))
	b.refuses(image, "dfu-alternate", `0 "RAM", 1 "Application"`, "alt=")
	b.expected.DFU.Alternate = "7"
	b.refuses(image, "dfu-alternate", `no alternate setting "7"`)
	for _, wanted := range []string{"1", "application"} {
		b.expected.DFU.Alternate = wanted
		b.succeeds(image, true)
	}
}

func TestPlainBoardAcceptsTheIDOfItsProgramOrItsBootloader(t *testing.T) {
	t.Parallel()
	b := newBench(t, "dfu", "run-time")
	for _, id := range []string{"1209:0001", "1209:8001"} {
		b.expected = board(`{"inherits": "dfu", "usb": ["` + id + `"]}`)
		b.succeeds(request(0, noise(1, 100)), true)
	}
	if chip := b.identify(); chip.USB.String() != "1209:0001" || chip.ProgramUSB.String() != "1209:8001" {
		t.Errorf("the IDs are %v and %v", chip.USB, chip.ProgramUSB)
	}
	b.expected = board(`{"inherits": "dfu", "usb": ["1209:0002"]}`)
	b.refuses(request(0, noise(1, 100)), "wrong-chip", "1209:0002")
}

// afterDownload changes the answers that follow the empty download.
func afterDownload(change func(setup usb.Setup, data []byte, n int) (int, error)) tamper {
	var concluded bool
	return tamper{control: func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		n, err := conn.Control(setup, data)
		if concluded && err == nil {
			return change(setup, data, n)
		}
		concluded = concluded || setup.RequestType == usb.ClassToInterface && setup.Request == dfuspec.Download && len(data) == 0
		return n, err
	}}
}

func TestPlainFirmwareRejectedAtTheEndIsAnError(t *testing.T) {
	t.Parallel()
	b := newBench(t, "dfu", "wait-reset")
	b.tamper = afterDownload(func(_ usb.Setup, status []byte, n int) (int, error) {
		if dfuspec.State(status[4]) == dfuspec.ManifestWaitReset {
			status[0], status[4] = byte(dfuspec.BadFile), byte(dfuspec.Error)
		}
		return n, nil
	})
	b.fails(request(0, noise(1, 3000)), "dfu-refused", "concluding the download", "errFILE")
}

func TestPlainTolerantDeviceMayNotVanishUnannounced(t *testing.T) {
	t.Parallel()
	b := newBench(t, "dfu")
	b.tamper = afterDownload(func(usb.Setup, []byte, int) (int, error) { return 0, usb.ErrGone })
	b.fails(request(0, noise(1, 3000)), "disconnected")

	b.tamper = afterDownload(func(setup usb.Setup, _ []byte, n int) (int, error) {
		if setup.Request == dfuspec.Upload {
			return 0, usb.ErrGone
		}
		return n, nil
	})
	b.fails(request(0, noise(1, 3000)), "disconnected", "reading")
}

func TestPlainUploadThatEndsEarlyIsAMismatch(t *testing.T) {
	t.Parallel()
	b := newBench(t, "dfu")
	b.tamper.control = func(conn usb.Conn, setup usb.Setup, data []byte) (int, error) {
		n, err := conn.Control(setup, data)
		if setup.Request == dfuspec.Upload && setup.Value == 1 {
			n /= 2
		}
		return n, err
	}
	// What is missing is blank, so padding the answer would pass.
	b.fails(request(0, append(noise(1, kib), bytes.Repeat([]byte{0xFF}, 2*kib)...)), "verify-failed")
}

func TestOddDescriptors(t *testing.T) {
	t.Parallel()
	for name, describe := range map[string]func(*usb.Info){
		"a Maple claims DfuSe": func(info *usb.Info) {
			info.ID = usb.ID{Vendor: 0x1EAF, Product: 0x0003}
			binary.LittleEndian.PutUint16(info.Interfaces[0].Extra[7:], dfuspec.VersionDfuSe)
		},
		"a bootloader claims to be a program": func(info *usb.Info) { info.Interfaces[0].Protocol = dfuspec.ProtocolRunTime },
		"DFU 1.0 has no version": func(info *usb.Info) {
			info.Interfaces[0].Extra = append([]byte{7}, info.Interfaces[0].Extra[1:7]...)
		},
		"the setting has no name": func(info *usb.Info) { info.Interfaces[0].NameIndex = 99 },
	} {
		t.Run(strings.ReplaceAll(name, " ", "-"), func(t *testing.T) {
			b := newBench(t, "dfu")
			b.tamper.describe = describe
			b.succeeds(request(0, noise(1, 3000)), true)
		})
	}
	b := newBench(t, "dfu")
	b.tamper.describe = func(info *usb.Info) { info.Interfaces[0].Extra = nil }
	b.refuses(request(0, noise(1, 3000)), "dfu-protocol", "functional descriptor")
}
