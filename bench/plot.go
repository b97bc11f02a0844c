package main

import (
	"image/color"
	"maps"
	"math"
	"path/filepath"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

var (
	green   = color.RGBA{0x1b, 0x7f, 0x5c, 0xff}
	red     = color.RGBA{0xc8, 0x47, 0x1e, 0xff}
	grey    = color.RGBA{0x77, 0x77, 0x77, 0xff}
	palette = []color.Color{green, red, color.RGBA{0x33, 0x66, 0xbb, 0xff}, grey}
)

// headlines are the targets in the README's plot.
var headlines = []string{
	"osier clone and git status, over a git worktree", "osier fork and git status, over a snapshot", "osier run git status, over a snapshot",
	"osier clone of Linux", "osier rm", "osier import", "tar x", "Cold find", "Cold grep -r", "make of Linux", "4-byte writes", "Write of 2 GiB", "kv: puts",
}

func (r *results) drawPlots(dir string) {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	// Plot only the targets that compare Osier with another system, and not with itself.
	rivals := slices.DeleteFunc(r.verdicts(), func(v verdict) bool {
		return v.peers == nil || v.peerWork != "" || v.peer == oneTree.name || v.peer == stockLoop.name
	})
	drawRatios(filepath.Join(dir, "ratios.svg"), rivals, true)
	drawRatios(filepath.Join(dir, "headlines.svg"), slices.DeleteFunc(rivals, func(v verdict) bool { return !slices.Contains(headlines, v.label) }), false)
	r.drawSeries(dir, tokuPlot, "Second", "Files created")
	r.drawSeries(dir, kvPlot, "Second", "Puts")
	r.drawSeries(dir, dookuPlot, "Round", "Seconds to read the clone, cold")
}

// drawRatios draws a bar from 1 to each verdict's ratio, on a logarithmic axis.
func drawRatios(path string, verdicts []verdict, withTargets bool) {
	if len(verdicts) == 0 {
		return
	}
	p := plot.New()
	grid := plotter.NewGrid()
	p.X.Label.Text = "Osier's time over the peer's"
	grid.Horizontal.Color = nil
	p.Add(grid)
	var names []string
	var limits plotter.XYs
	for _, v := range slices.Backward(verdicts) {
		y := float64(len(names))
		bar := must(plotter.NewLine(plotter.XYs{{X: 0, Y: y}, {X: math.Log10(v.value), Y: y}}))
		bar.Width = 9
		bar.Color = green
		if v.value > 1 {
			bar.Color = red
		}
		p.Add(bar)
		names = append(names, v.label+" / "+v.peer)
		limits = append(limits, plotter.XY{X: math.Log10(v.limit), Y: y})
	}
	if withTargets {
		marks := must(plotter.NewScatter(limits))
		marks.Shape = draw.CrossGlyph{}
		p.X.Label.Text += "; a cross is the target"
		p.Add(marks)
	}
	p.NominalY(names...)
	var ticks plot.ConstantTicks
	for _, ratio := range []float64{0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10} {
		ticks = append(ticks, plot.Tick{Value: math.Log10(ratio), Label: figure(ratio)})
	}
	p.X.Tick.Marker = ticks
	p.X.Max = max(p.X.Max, 1.05) // The axis is logarithmic, so this is just past the tick for 10.
	p.Y.Min, p.Y.Max = -1, float64(len(names))
	check(p.Save(620, vg.Length(50+15*len(names)), path))
}

func (r *results) drawSeries(dir, name, x, y string) {
	if r.Series[name] == nil {
		return
	}
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = x, y
	p.Legend.Top = true
	for i, system := range slices.Sorted(maps.Keys(r.Series[name])) {
		var points plotter.XYs
		for at, value := range r.Series[name][system] {
			points = append(points, plotter.XY{X: float64(at + 1), Y: value})
		}
		line := must(plotter.NewLine(points))
		line.Width = 1.5
		line.Color = palette[i%len(palette)]
		p.Add(line)
		p.Legend.Add(system, line)
	}
	p.Y.Min, p.Y.Max = 0, 1.3*p.Y.Max
	check(p.Save(620, 220, filepath.Join(dir, name+".svg")))
}
