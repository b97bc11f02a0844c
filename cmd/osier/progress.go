package main

import (
	"os"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/osierfs/osier/internal/cli"
)

// A progress is a progress bar on standard error. If that is not a terminal, the *progress
// is nil, and shows nothing.
type progress struct {
	label   string
	display *mpb.Progress
	bar     *mpb.Bar // nil until the first set
}

func showProgress(label string) *progress {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return nil
	}
	const barColumns = 40
	return &progress{label: label, display: mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(barColumns))}
}

// set moves the bar. The first call fixes the total. If that is 0, the bar is a spinner.
func (p *progress) set(doneBytes, totalBytes int64) {
	if p == nil {
		return
	}
	if p.bar == nil {
		var style mpb.BarFillerBuilder = mpb.BarStyle()
		if totalBytes == 0 {
			style = mpb.SpinnerStyle().PositionLeft()
		}
		p.bar = p.display.New(0, style, mpb.PrependDecorators(decor.Any(p.describe)), mpb.AppendDecorators(decor.Elapsed(decor.ET_STYLE_GO)))
		p.bar.SetTotal(totalBytes, false) // The bar stays until close, even when it is full.
	}
	p.bar.SetCurrent(doneBytes)
}

// counter returns a function that advances the bar by n bytes.
func (p *progress) counter(totalBytes int64) func(n int) {
	var done int64
	return func(n int) {
		done += int64(n)
		p.set(done, totalBytes)
	}
}

func (p *progress) describe(s decor.Statistics) string {
	if s.Current == 0 {
		return p.label
	}
	return p.label + " " + cli.Size(s.Current).String()
}

// close erases the bar.
func (p *progress) close() {
	if p == nil {
		return
	}
	if p.bar != nil {
		p.bar.Abort(true)
	}
	p.display.Wait()
}
