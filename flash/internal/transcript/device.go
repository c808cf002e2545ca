package transcript

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

// tappedDevice puts a driver's tasks on the tape, with all that it takes to set
// them again. A replay then needs neither the firmware's file nor the planner.
type tappedDevice struct {
	driver flash.Device
	tape   tape
}

// run is for a task whose only result is an error.
func (d *tappedDevice) run(ctx context.Context, task string, do func() error) error {
	d.tape.begin(ctx, task)
	err := do()
	d.tape.end(formatFailure(err))
	return err
}

// The forms of a task's arguments, for printing and for scanning.
const (
	rangeFormat   = "0x%X+%d"
	placeFormat   = "%s " + rangeFormat
	sectorFormat  = "%d:" + rangeFormat
	segmentFormat = "0x%X:%X"
)

func formatPlace(space region.Memory, r region.Range) string {
	return fmt.Sprintf(placeFormat, space, r.Start, r.Len())
}

func (d *tappedDevice) Identify(ctx context.Context) (flash.Chip, error) {
	d.tape.begin(ctx, "identify")
	chip, err := d.driver.Identify(ctx)
	outcome := formatFailure(err)
	if err == nil {
		outcome = fmt.Sprintf("%s id=0x%X unique=%q bootloader=%q protected=%t", chip.Name, chip.ID, chip.UniqueID, chip.Bootloader, chip.Protected)
		for _, memory := range chip.Memories {
			outcome += fmt.Sprintf(", %s %v", memory.Name, memory.Range)
		}
	}
	d.tape.end(outcome)
	return chip, err
}

func (d *tappedDevice) Read(ctx context.Context, space region.Memory, r region.Range, progress func(int)) ([]byte, error) {
	d.tape.begin(ctx, "read "+formatPlace(space, r))
	data, err := d.driver.Read(ctx, space, r, progress)
	// The bytes are in the replies already.
	d.tape.end(words(fmt.Sprintf("%d bytes, crc32 %08X", len(data), crc32.ChecksumIEEE(data)), formatFailure(err)))
	return data, err
}

func (d *tappedDevice) Hash(ctx context.Context, space region.Memory, r region.Range) ([]byte, error) {
	hasher, ok := d.driver.(flash.Hasher)
	if !ok {
		return nil, flash.ErrNoHash
	}
	d.tape.begin(ctx, "hash "+formatPlace(space, r))
	digest, err := hasher.Hash(ctx, space, r)
	d.tape.end(reply{digest, err}.String())
	return digest, err
}

func (d *tappedDevice) Erase(ctx context.Context, space region.Memory, sectors []flash.Sector, progress func(int)) error {
	task := []string{"erase", string(space)}
	for _, sector := range sectors {
		task = append(task, fmt.Sprintf(sectorFormat, sector.Number, sector.Start, sector.Len()))
	}
	return d.run(ctx, strings.Join(task, " "), func() error { return d.driver.Erase(ctx, space, sectors, progress) })
}

func (d *tappedDevice) Write(ctx context.Context, space region.Memory, address uint64, data []byte, progress func(int)) error {
	task := words("write "+formatPlace(space, region.Span(address, uint64(len(data)))), formatBytes(data))
	return d.run(ctx, task, func() error { return d.driver.Write(ctx, space, address, data, progress) })
}

func (d *tappedDevice) WriteAll(ctx context.Context, space region.Memory, image *hex.Image, progress func(int)) error {
	batcher, ok := d.driver.(flash.Batcher)
	if !ok {
		return errors.ErrUnsupported
	}
	task := []string{"write-all", string(space)}
	for _, segment := range image.Segments() {
		task = append(task, fmt.Sprintf(segmentFormat, segment.Address, segment.Data))
	}
	return d.run(ctx, strings.Join(task, " "), func() error { return batcher.WriteAll(ctx, space, image, progress) })
}

func (d *tappedDevice) CheckReach(ctx context.Context, space region.Memory, needed region.Set) error {
	reacher, ok := d.driver.(flash.Reacher)
	if !ok {
		return errors.ErrUnsupported
	}
	task := []string{"check-reach", string(space)}
	for _, r := range needed {
		task = append(task, fmt.Sprintf(rangeFormat, r.Start, r.Len()))
	}
	return d.run(ctx, strings.Join(task, " "), func() error { return reacher.CheckReach(ctx, space, needed) })
}

func (d *tappedDevice) Unlock(ctx context.Context) error {
	return d.run(ctx, "unlock", func() error { return d.driver.Unlock(ctx) })
}

func (d *tappedDevice) CheckLock(ctx context.Context) error {
	if locker, ok := d.driver.(flash.Locker); ok {
		return d.run(ctx, "check-lock", func() error { return locker.CheckLock(ctx) })
	}
	return flash.ErrNoLock
}

func (d *tappedDevice) Lock(ctx context.Context) error {
	if locker, ok := d.driver.(flash.Locker); ok {
		return d.run(ctx, "lock", func() error { return locker.Lock(ctx) })
	}
	return flash.ErrNoLock
}

func (d *tappedDevice) Start(ctx context.Context, address uint64) error {
	return d.run(ctx, fmt.Sprintf("start 0x%X", address), func() error { return d.driver.Start(ctx, address) })
}

func (d *tappedDevice) Close() error { return d.run(context.Background(), "close", d.driver.Close) }
