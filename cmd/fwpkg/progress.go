package main

import (
	"sync/atomic"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/fwpkg/fwpkg/deploy"
	"github.com/fwpkg/fwpkg/flash"
	"github.com/fwpkg/fwpkg/internal/printable"
	"github.com/fwpkg/fwpkg/region"
)

const (
	barWidth = 36
	// barSteps is finer than any terminal, so that the bar moves smoothly.
	barSteps = 1000
)

// progress shows what is happening to a chip, on standard error. A terminal gets
// a bar that goes away at the end. A log gets a line for each lengthy phase.
type progress struct {
	console *console
	bars    *mpb.Progress
	bar     *mpb.Bar
	label   atomic.Value // the bar is drawn on a goroutine of its own
	// shown lists the phases of interest.
	shown map[flash.Phase]string
}

func (c *console) newProgress(shown map[flash.Phase]string) *progress {
	return &progress{console: c, shown: shown}
}

var flashingPhases = map[flash.Phase]string{
	flash.Unlocking: "unlocking", flash.Comparing: "comparing", flash.Erasing: "erasing",
	flash.Writing: "writing", flash.Verifying: "verifying",
}

func (p *progress) event(target string, event flash.Event) {
	label, wanted := p.shown[event.Phase]
	if !wanted || event.Total == 0 || p.console.quiet {
		return
	}
	if target != deploy.MainTarget {
		label = printable.Line(target) + ": " + label
	}
	changed := p.label.Swap(label) != label
	if p.bar == nil && !takesControlCodes(p.console.stderr) {
		if changed {
			p.console.notef("%s %s", label, region.FormatSize(event.Total))
		}
		return
	}
	if p.bar == nil {
		p.start()
	}
	p.bar.SetCurrent(int64(event.Fraction * barSteps))
}

func (p *progress) start() {
	p.bars = mpb.New(mpb.WithOutput(p.console.stderr), mpb.WithWidth(barWidth))
	// One step more than is ever reached: the bar serves the next chip too.
	p.bar = p.bars.AddBar(barSteps+1,
		mpb.PrependDecorators(decor.Any(func(decor.Statistics) string { return p.label.Load().(string) }, decor.WC{W: 10, C: decor.DindentRight})),
		mpb.AppendDecorators(decor.Percentage(decor.WC{W: 5})),
	)
	p.console.redirect(p.bars)
}

// stop takes the bar off the screen.
func (p *progress) stop() {
	if p.bar != nil {
		p.console.redirect(p.console.stderr)
		p.bar.Abort(true)
		p.bars.Wait()
		p.bar = nil
	}
}
