package main

import (
	"os"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/osierfs/osier/internal/cli"
)

// A progress is a bar on the terminal. It is nil if there is no terminal to see it.
type progress struct {
	doing   string
	display *mpb.Progress
	bar     *mpb.Bar // nil until the first set
}

func showProgress(doing string) *progress {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return nil
	}
	return &progress{doing: doing, display: mpb.New(mpb.WithOutput(os.Stderr), mpb.WithWidth(40))}
}

// set moves the bar. Without a total it is a spinner.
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
		p.bar.SetTotal(totalBytes, false) // It stays until it is closed.
	}
	p.bar.SetCurrent(doneBytes)
}

// counter returns a function that moves the bar on by so many bytes.
func (p *progress) counter(totalBytes int64) func(n int) {
	var done int64
	return func(n int) {
		done += int64(n)
		p.set(done, totalBytes)
	}
}

func (p *progress) describe(s decor.Statistics) string {
	if s.Current == 0 {
		return p.doing
	}
	return p.doing + " " + cli.Size(s.Current).String()
}

func (p *progress) close() {
	if p == nil {
		return
	}
	if p.bar != nil {
		p.bar.Abort(true)
	}
	p.display.Wait()
}
