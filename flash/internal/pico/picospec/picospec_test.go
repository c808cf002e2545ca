package picospec

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"github.com/fwpkg/fwpkg/internal/testenv"
)

func TestCommandsAreWhatPicotoolSends(t *testing.T) {
	for chip, commands := range map[string][]Command{
		"rp2040": {
			{1, Exclusive, []byte{1}, 0}, {2, Read, Words(MagicAddress, 4), 4}, {6, ExitXIP, nil, 0}, {8, Erase, Words(FlashStart, SectorSize), 0},
			{10, Write, Words(FlashStart, SectorSize), SectorSize}, {13, Reboot, Words(0, 0x20042000, 500), 0},
		},
		"rp2350": {{0x15, Reboot2, Words(4, 500, FlashStart, 0), 0}},
	} {
		transcript, err := os.ReadFile(testenv.Shared(t, "rigs/usb/transcripts/picotool-"+chip+".txt"))
		if err != nil {
			t.Fatal(err)
		}
		for _, command := range commands {
			sent := hex.EncodeToString(command.Packet())
			_, line, _ := strings.Cut(strings.ReplaceAll(string(transcript), " ", ""), sent[:16])
			// Dots stand for the bytes that picotool leaves unset.
			if line, _, _ = strings.Cut(line, "\n"); strings.ReplaceAll(line, ".", "0") != sent[16:] {
				t.Errorf("%s: sent %s, and picotool %s", chip, sent[16:], line)
			}
		}
	}
}

func TestASecondStageWithItsCRCBoots(t *testing.T) {
	var head []byte
	for i := range 252 {
		head = append(head, byte(i))
	}
	head = append(head, Words(0xB454E2A8)...) // computed bit by bit, apart from fwpkg
	if RP2040.Obstacle(head) != "" || !strings.Contains(RP2350.Obstacle(head), "built for the other") {
		t.Errorf("the RP2040 says %q, and the RP2350 %q", RP2040.Obstacle(head), RP2350.Obstacle(head))
	}
	if head[100] ^= 1; RP2040.Obstacle(head) == "" {
		t.Error("a damaged one boots")
	}
}

func TestParseChipID(t *testing.T) {
	for want, answers := range map[string][][]byte{
		"5A17C3D28E64B901": {Words(4, 1, 0, 0x8E64B901, 0x5A17C3D2, 0)},
		"":                 {nil, Words(4, 1, 0, 7), Words(1, 0, 0, 7, 7), Words(4, 8, 0, 7, 7), Words(4, 1, 0, 0, 0), Words(4, 1, 0, 1<<32-1, 1<<32-1)},
	} {
		for _, answer := range answers {
			if got := ParseChipID(answer); got != want {
				t.Errorf("% X gave %q", answer, got)
			}
		}
	}
}

func FuzzAnswers(f *testing.F) {
	f.Add(Words(4, 1, 0, 7, 7))
	f.Add([]byte("Mu\x01\x03"))
	f.Add(Words(blockStart, 0x10210142, 0x1FF, 0, blockEnd))
	f.Add(Command{1, Exclusive, []byte{1}, 0}.Packet())
	f.Fuzz(func(t *testing.T, answer []byte) {
		if id := ParseChipID(answer); len(id) != 0 && len(id) != 16 {
			t.Errorf("the ID %q", id)
		}
		if reach := ParseReach(answer); reach <= SectorSize || reach > FlashReach || reach&(reach-1) != 0 {
			t.Errorf("the reach %d", reach)
		}
		if chip, _, err := ParseMagic(answer); (chip == nil) == (err == nil) || err == nil && string(answer[:2]) != "Mu" {
			t.Errorf("the chip %v, %v", chip, err)
		}
		if status := ParseStatus(answer, 4); status != OK && (len(answer) != StatusSize || status.Error() == "") {
			t.Errorf("the status %d", status)
		}
		if command, ok := ParseCommand(answer); ok && string(command.Packet()[:10]) != string(answer[:10]) {
			t.Errorf("the command %+v", command)
		}
		if holdsPartitions(answer) && RP2350.Obstacle(answer) != "" {
			t.Error("a partition table does not boot")
		}
	})
}
