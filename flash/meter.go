package flash

import (
	"maps"
	"time"
)

// meter turns work into events, and times the phases.
//
// How much work a run holds is known only as it goes, so each phase takes a
// share of what is left below limit, and the fraction never has to fall.
type meter struct {
	report   func(Event)
	event    Event
	from, to float64
	limit    float64
	began    time.Time
	times    map[Phase]time.Duration
}

// restart begins the fraction of a new call.
func (m *meter) restart() { m.event.Fraction, m.limit = 0, 1 }

func (m *meter) begin(phase Phase, total uint64, share float64) {
	m.stop()
	m.began, m.from = time.Now(), m.event.Fraction
	m.to = m.from + max(m.limit-m.from, 0)*share
	m.event = Event{Phase: phase, Total: total, Fraction: m.from}
	m.emit()
}

func (m *meter) advance(bytes int) {
	if m.event.Total > 0 {
		m.event.Done = min(m.event.Done+uint64(bytes), m.event.Total)
		m.event.Fraction = min(m.from+(m.to-m.from)*float64(m.event.Done)/float64(m.event.Total), 1)
		m.emit()
	}
}

func (m *meter) finish() {
	m.event.Done, m.event.Fraction = m.event.Total, 1
	m.emit()
}

func (m *meter) emit() {
	if m.report != nil {
		m.report(m.event)
	}
}

// stop ends the timing of the current phase.
func (m *meter) stop() {
	if m.began.IsZero() {
		return
	}
	if m.times == nil {
		m.times = map[Phase]time.Duration{}
	}
	m.times[m.event.Phase] += time.Since(m.began)
	m.began = time.Time{}
}

func (m *meter) totals() map[Phase]time.Duration {
	m.stop()
	return maps.Clone(m.times)
}
