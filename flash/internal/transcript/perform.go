package transcript

import (
	"context"
	"fmt"
	"strings"

	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/hex"
	"github.com/fwpkg/fwpkg/region"
)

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
	case "check-reach":
		err = d.performCheckReach(ctx, rest)
	case "write-all":
		err = d.performWriteAll(ctx, rest)
	default:
		err = d.performAt(ctx, verb, rest)
	}
	return err
}

func noProgress(int) {}

// scanList reads a memory's name and the items after it.
func scanList[Item any](arguments string, scan func(text string) (Item, error)) (space region.Memory, items []Item, err error) {
	name, listed, _ := strings.Cut(arguments, " ")
	for text := range strings.FieldsSeq(listed) {
		item, err := scan(text)
		if err != nil {
			return "", nil, err
		}
		items = append(items, item)
	}
	return region.Memory(name), items, nil
}

func (d *tappedDevice) performErase(ctx context.Context, arguments string) error {
	space, sectors, err := scanList(arguments, func(text string) (flash.Sector, error) {
		var number int
		var start, length uint64
		_, err := fmt.Sscanf(text, sectorFormat, &number, &start, &length)
		return flash.Sector{Number: number, Range: region.Span(start, length)}, err
	})
	if err == nil {
		_ = d.Erase(ctx, space, sectors, noProgress)
	}
	return err
}

func (d *tappedDevice) performCheckReach(ctx context.Context, arguments string) error {
	space, ranges, err := scanList(arguments, func(text string) (region.Range, error) {
		var start, length uint64
		_, err := fmt.Sscanf(text, rangeFormat, &start, &length)
		return region.Span(start, length), err
	})
	if err == nil {
		_ = d.CheckReach(ctx, space, region.NewSet(ranges...))
	}
	return err
}

func (d *tappedDevice) performWriteAll(ctx context.Context, arguments string) error {
	image := new(hex.Image)
	space, _, err := scanList(arguments, func(text string) (segment hex.Segment, err error) {
		if _, err = fmt.Sscanf(text, segmentFormat, &segment.Address, &segment.Data); err == nil {
			err = image.Add(segment.Address, segment.Data)
		}
		return segment, err
	})
	if err == nil {
		_ = d.WriteAll(ctx, space, image, noProgress)
	}
	return err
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
