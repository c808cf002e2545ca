package esp

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fwpkg/fwpkg/flash/internal/esp/espspec"
)

// fallBack gives up the present fast rate for the next usual one, if there is any.
func (d *device) fallBack() bool {
	for _, baud := range []int{460800, 230400, espspec.BootBaud} {
		if baud < d.fastBaud {
			d.fastBaud, d.hasFallenBack = baud, true
			return true
		}
	}
	return false
}

func (d *device) speedUp(ctx context.Context) error {
	if d.fastBaud == d.baud {
		return nil
	}
	// The ROM is not sent to a rate where the port cannot follow.
	if err := d.port.SetBaud(d.fastBaud); errors.Is(err, errors.ErrUnsupported) && d.fallBack() {
		return d.speedUp(ctx)
	}
	if err := d.setBaud(d.baud); err != nil {
		return err
	}
	if err := d.changeBaud(ctx, d.fastBaud); err != nil {
		return err
	}
	return d.tryLine(ctx)
}

func (d *device) slowDown(ctx context.Context) error {
	if d.baud == d.slowBaud() {
		return nil
	}
	return d.changeBaud(ctx, d.slowBaud())
}

// trialTimeout is for a line that may not work at all.
const trialTimeout = 2 * time.Second

// changeBaud moves the port too if the reply is lost, as the ROM may well have moved.
func (d *device) changeBaud(ctx context.Context, baud int) error {
	asked := uint32(float64(baud) * d.chip.crystalError)
	_, err := d.exchange(ctx, request{command: espspec.ChangeBaud, words: []uint32{asked, 0}}, trialTimeout)
	if err != nil && !retryable(err) {
		return err
	}
	if err := d.setBaud(baud); err != nil {
		return err
	}
	if err := d.port.Sleep(ctx, quietTime); err != nil {
		return err
	}
	if err := d.port.Discard(); err != nil {
		return err
	}
	return err
}

func (l *link) setBaud(baud int) error {
	err := l.port.SetBaud(baud)
	if err == nil {
		l.baud = baud
	}
	return err
}

// trialRounds make about 700 bytes each way.
const trialRounds = 24

// tryLine asks questions with known answers. The command that erases has no
// checksum, and one byte lost from it would erase somewhere else.
func (d *device) tryLine(ctx context.Context) error {
	for range trialRounds {
		for _, known := range d.chip.knownAnswers {
			answer, err := d.exchange(ctx, known.request, trialTimeout)
			if err != nil {
				return err
			}
			if !known.isRight(answer) {
				return fmt.Errorf("%w at %d baud", errGarbled, d.baud)
			}
		}
	}
	return nil
}

// question has an answer that was learnt at the slow rate.
type question struct {
	request
	isRight func(reply) bool
}

func registerHolds(address, value uint32) question {
	return question{request{command: espspec.ReadRegister, words: []uint32{address}}, func(r reply) bool { return r.value == value }}
}

// crystalError is the factor by which the first ESP32's ROM misjudges its
// crystal, and so would miss any rate that it is asked for.
func crystalError(ctx context.Context, r *registers) float64 {
	const mhz = 1e6
	estimate := float64(r.field(ctx, espspec.CrystalCycles)) * float64(r.field(ctx, espspec.OscillatorRate)) * 15625 / 40
	switch {
	case estimate > 33*mhz:
		return estimate / (40 * mhz)
	case estimate > 0:
		return estimate / (26 * mhz)
	}
	return 1
}
