package transcript

import (
	"context"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/fwpkg/fwpkg/flash"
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

const placeFormat = "%s 0x%X+%d"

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

const sectorFormat = "%d:0x%X+%d"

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

// perform sets the driver a task that was recorded. The tape judges the outcome,
// so the error is only for a task that cannot be read.
func (d *tappedDevice) perform(ctx context.Context, task string) (err error) {
	switch verb, rest, _ := strings.Cut(task, " "); verb {
	case "identify":
		_, _ = d.Identify(ctx)
	case "unlock":
		_ = d.Unlock(ctx)
	case "check-lock":
		_ = d.CheckLock(ctx)
	case "lock":
		_ = d.Lock(ctx)
	case "close":
		_ = d.Close()
	case "start":
		var address uint64
		if _, err = fmt.Sscanf(rest, "0x%X", &address); err == nil {
			_ = d.Start(ctx, address)
		}
	case "erase":
		err = d.performErase(ctx, rest)
	default:
		err = d.performAt(ctx, verb, rest)
	}
	return err
}

func noProgress(int) {}

func (d *tappedDevice) performErase(ctx context.Context, arguments string) error {
	space, listed, _ := strings.Cut(arguments, " ")
	var sectors []flash.Sector
	for text := range strings.FieldsSeq(listed) {
		var number int
		var start, length uint64
		if _, err := fmt.Sscanf(text, sectorFormat, &number, &start, &length); err != nil {
			return err
		}
		sectors = append(sectors, flash.Sector{Number: number, Range: region.Span(start, length)})
	}
	_ = d.Erase(ctx, region.Memory(space), sectors, noProgress)
	return nil
}

// performAt is for the tasks that begin with a place.
func (d *tappedDevice) performAt(ctx context.Context, verb, arguments string) error {
	var space region.Memory
	var start, length uint64
	if _, err := fmt.Sscanf(arguments, placeFormat, &space, &start, &length); err != nil {
		return err
	}
	r := region.Span(start, length)
	data, _, err := cutBytes(strings.TrimSpace(strings.TrimPrefix(arguments, formatPlace(space, r))))
	switch {
	case err != nil:
	case verb == "read":
		_, _ = d.Read(ctx, space, r, noProgress)
	case verb == "hash":
		_, _ = d.Hash(ctx, space, r)
	case verb == "write":
		_ = d.Write(ctx, space, start, data, noProgress)
	default:
		err = fmt.Errorf("there is no task %q", verb)
	}
	return err
}
