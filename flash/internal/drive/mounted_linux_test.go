package drive

import (
	"slices"
	"testing"
)

func TestOnlyFATMountsAreListed(t *testing.T) {
	got := fatMounts(`/dev/sda2 / ext4 rw 0 0
server:/home /mnt/vfat nfs4 rw 0 0
/dev/sdb1 /media/ada\040l/RPI-RP2 vfat rw,flush 0 0

/dev/sdc /mnt/a\134040 msdos rw 0 0`)
	if want := []string{"/media/ada l/RPI-RP2", `/mnt/a\040`}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
