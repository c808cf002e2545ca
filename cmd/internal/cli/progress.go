package cli

import (
	"sync/atomic"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/fwpkg/fwpkg/internal/printable"
)

const (
	barWidth = 36
	// barSteps is finer than any terminal, so that the bar moves smoothly.
	barSteps = 1000
)

// Progress shows how far lengthy work has come, on standard error. A terminal gets
// a bar that goes away at the end. A log gets a line for each phase.
type Progress struct {
	console *Console
	bars    *mpb.Progress
	bar     *mpb.Bar
	label   atomic.Value // the bar is drawn on a goroutine of its own
}

// NewProgress shows nothing until Show is called.
func (c *Console) NewProgress() *Progress { return &Progress{console: c} }

// Show tells that a fraction of a phase is done. A log gets the label and the
// amount, such as "writing" and "12 KiB", whenever the label changes.
func (p *Progress) Show(label, amount string, fraction float64) {
	if p.console.quiet {
		return
	}
	label = printable.Line(label)
	changed := p.label.Swap(label) != label
	if p.bar == nil && !takesControlCodes(p.console.stderr) {
		if changed {
			p.console.Notef("%s %s", label, amount)
		}
		return
	}
	if p.bar == nil {
		p.start()
	}
	p.bar.SetCurrent(int64(fraction * barSteps))
}

func (p *Progress) start() {
	p.bars = mpb.New(mpb.WithOutput(p.console.stderr), mpb.WithWidth(barWidth))
	// One step more than is ever reached: the bar serves the next phase too.
	p.bar = p.bars.AddBar(barSteps+1,
		mpb.PrependDecorators(decor.Any(func(decor.Statistics) string { return p.label.Load().(string) }, decor.WC{W: 10, C: decor.DindentRight})),
		mpb.AppendDecorators(decor.Percentage(decor.WC{W: 5})),
	)
	p.console.redirect(p.bars)
}

// Stop takes the bar off the screen.
func (p *Progress) Stop() {
	if p.bar != nil {
		p.console.redirect(p.console.stderr)
		p.bar.Abort(true)
		p.bars.Wait()
		p.bar = nil
	}
}
