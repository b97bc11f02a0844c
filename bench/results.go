package main

import (
	"encoding/json"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
)

// results are the samples of each suite's latest run. They are kept beside the plots, so
// that one suite can be run again without the others.
type results struct {
	Measures []*measure
	// Series has the points of each plot, for each system, from its last round.
	Series map[string]map[string][]float64
}

// A measure is one row of a suite's table.
type measure struct {
	Suite, Work string
	Unit        unit
	Samples     map[string][]float64 // for each system
}

const resultsName = "benchmarks/samples.json"

func loadResults(docs string) *results {
	r := &results{}
	if data, err := os.ReadFile(filepath.Join(docs, resultsName)); !errors.Is(err, fs.ErrNotExist) {
		check(json.Unmarshal(must(data, err), r))
	}
	return r
}

func (r *results) save(docs string) {
	check(os.MkdirAll(filepath.Dir(filepath.Join(docs, resultsName)), 0o755))
	check(os.WriteFile(filepath.Join(docs, resultsName), append(must(json.Marshal(r)), '\n'), 0o644))
}

func (r *results) dropSuite(suite string) {
	r.Measures = slices.DeleteFunc(r.Measures, func(m *measure) bool { return m.Suite == suite })
}

// find returns the measure of some work in a suite, or a new, empty one that is not yet in r.
func (r *results) find(suite, work string) *measure {
	if i := slices.IndexFunc(r.Measures, func(m *measure) bool { return m.Suite == suite && m.Work == work }); i >= 0 {
		return r.Measures[i]
	}
	return &measure{Suite: suite, Work: work}
}

func (r *results) add(suite, work string, u unit, system string, value float64) {
	m := r.find(suite, work)
	if m.Samples == nil {
		m.Unit = u
		m.Samples = map[string][]float64{}
		r.Measures = append(r.Measures, m)
	}
	m.Samples[system] = append(m.Samples[system], round(value, 5))
}

func (r *results) setSeries(plot, system string, points []float64) {
	if r.Series == nil {
		r.Series = map[string]map[string][]float64{}
	}
	if r.Series[plot] == nil {
		r.Series[plot] = map[string][]float64{}
	}
	r.Series[plot][system] = points
}

// quantile interpolates between the two nearest samples. Without samples it is NaN.
func quantile(samples []float64, q float64) float64 {
	if len(samples) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(samples))
	whole, part := math.Modf(q * float64(len(sorted)-1))
	return sorted[int(whole)]*(1-part) + sorted[min(int(whole)+1, len(sorted)-1)]*part
}

func median(samples []float64) float64 { return quantile(samples, 0.5) }

func round(value float64, digits int) float64 {
	return must(strconv.ParseFloat(strconv.FormatFloat(value, 'g', digits, 64), 64))
}

// A unit says how to print a measure.
type unit string

const (
	inSeconds unit = "s"
	inBytes   unit = "B"
	asRatio   unit = ""
)

// scale returns the multiple of the unit that suits a value.
func (u unit) scale(value float64) (size float64, suffix string) {
	switch {
	case u == inSeconds && value < 1e-3:
		return 1e-6, " µs"
	case u == inSeconds && value < 1:
		return 1e-3, " ms"
	case u == inSeconds:
		return 1, " s"
	case u == inBytes && value < 1<<20:
		return 1 << 10, " KiB"
	case u == inBytes && value < 1<<30:
		return 1 << 20, " MiB"
	case u == inBytes:
		return 1 << 30, " GiB"
	}
	return 1, ""
}

func figure(value float64) string { return strconv.FormatFloat(round(value, 3), 'f', -1, 64) }

func (u unit) format(value float64) string {
	size, suffix := u.scale(value)
	return figure(value/size) + suffix
}

// spread formats the median of some samples, and their range if there are several.
func (u unit) spread(samples []float64) string {
	size, _ := u.scale(median(samples))
	switch len(samples) {
	case 0:
		return ""
	case 1:
		return u.format(samples[0])
	default:
		return u.format(median(samples)) + " (" + figure(slices.Min(samples)/size) + "–" + figure(slices.Max(samples)/size) + ")"
	}
}
