package flash

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/fwpkg/fwpkg/region"
)

// readsPerIdleLimit leaves room for a tick that is skipped and one that is late.
const readsPerIdleLimit = 4

// awakeDevice keeps an impatient bootloader from leaving while its session waits
// for another chip, a disk or a person.
type awakeDevice struct {
	device Device
	stop   context.CancelFunc
	// mu is held for every call to device. used says that there has been one
	// since the last tick, and left that the program has been started.
	mu         sync.Mutex
	used, left bool
}

func keepAwake(device Device, chip Chip) Device {
	ctx, stop := context.WithCancel(context.Background())
	d := &awakeDevice{device: device, stop: stop}
	go func() {
		ticker := time.NewTicker(chip.IdleLimit / readsPerIdleLimit)
		defer ticker.Stop()
		for awake := true; awake; {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				awake = d.nudge(ctx, chip.Memories[0])
			}
		}
	}()
	return d
}

// nudge reports whether to go on. A failure is left for the next real call to meet.
func (d *awakeDevice) nudge(ctx context.Context, memory Memory) bool {
	if !d.mu.TryLock() {
		return true
	}
	defer d.mu.Unlock()
	if d.used || d.left {
		d.used = false
		return !d.left
	}
	_, err := d.device.Read(ctx, memory.Space, memory.firstWord(), func(int) {})
	return err == nil || errors.Is(err, ErrUnreadable) // it has answered
}

func (d *awakeDevice) take() (release func()) {
	d.mu.Lock()
	d.used = true
	return d.mu.Unlock
}

func (d *awakeDevice) Identify(ctx context.Context) (Chip, error) {
	defer d.take()()
	return d.device.Identify(ctx)
}

func (d *awakeDevice) Read(ctx context.Context, space region.Memory, r region.Range, progress func(int)) ([]byte, error) {
	defer d.take()()
	return d.device.Read(ctx, space, r, progress)
}

func (d *awakeDevice) Hash(ctx context.Context, space region.Memory, r region.Range) ([]byte, error) {
	defer d.take()()
	if hasher, ok := d.device.(Hasher); ok {
		return hasher.Hash(ctx, space, r)
	}
	return nil, ErrNoHash
}

func (d *awakeDevice) Erase(ctx context.Context, space region.Memory, sectors []Sector, progress func(int)) error {
	defer d.take()()
	return d.device.Erase(ctx, space, sectors, progress)
}

func (d *awakeDevice) Write(ctx context.Context, space region.Memory, address uint64, data []byte, progress func(int)) error {
	defer d.take()()
	return d.device.Write(ctx, space, address, data, progress)
}

func (d *awakeDevice) Unlock(ctx context.Context) error {
	defer d.take()()
	return d.device.Unlock(ctx)
}

func (d *awakeDevice) Start(ctx context.Context, address uint64) error {
	defer d.take()()
	d.left = true
	return d.device.Start(ctx, address)
}

func (d *awakeDevice) Close() error {
	d.stop()
	defer d.take()()
	d.left = true
	return d.device.Close()
}
