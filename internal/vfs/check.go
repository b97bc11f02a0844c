package vfs

import (
	"errors"
	"slices"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
)

// maxReported bounds each list in a Report.
const maxReported = 10_000

// A Report is what Check found.
type Report struct {
	// Kind names the Go package for the store. Only a volume has entries.
	Kind                 string
	Entries              uint64
	Nodes, Runs, Extents int
	UsedBytes            int64
	// Unclosed says that the store was not closed, so its log was replayed. That is no damage.
	Unclosed bool

	// Damaged lists the entries that cannot be read in full, or whose records are wrong.
	Damaged []Damage
	// Faults says what is wrong in the store's own files, whether or not any entry is affected.
	Faults []string
	// Mendable lists damage that loses nothing, since there is a twin or parity.
	Mendable []string
	// Abridged says that there was more than the lists hold.
	Abridged bool
}

// A Damage is a path from the top of the volume, and what is wrong with it.
type Damage struct{ Path, Reason string }

// Sound reports whether nothing is wrong.
func (r Report) Sound() bool { return len(r.Damaged)+len(r.Faults)+len(r.Mendable) == 0 }

// Check verifies the store at path, which must not be open, and changes nothing.
// It reads all that is stored once, however many clones share it, and calls
// progress, if set, as it goes. Damage is in the report, and is not an error.
func Check(path string, progress func(doneBytes, totalBytes int64)) (Report, error) {
	dev, err := device.OpenFolder(path, true)
	if err != nil {
		return Report{}, err
	}
	return checkDevice(dev, engine.DefaultOptions(Kind), progress)
}

func checkDevice(dev device.Device, options engine.Options, progress func(doneBytes, totalBytes int64)) (Report, error) {
	volumeKind := options.Kind
	options.Kind, options.ReadOnly, options.Salvage = "", true, true
	e, err := engine.Open(dev, options)
	if device.IsDamage(err) {
		return Report{Faults: []string{err.Error()}}, nil
	} else if err != nil {
		return Report{}, err
	}
	var report Report
	if e.Options().Kind == volumeKind {
		report, err = newVolume(e, 0).check(progress)
	} else {
		report, _, err = checkEngine(e, progress)
	}
	return report, errors.Join(err, e.Close())
}

func checkEngine(e *engine.Engine, progress func(doneBytes, totalBytes int64)) (Report, engine.Findings, error) {
	stats, err := e.Stats()
	if err != nil {
		return Report{}, engine.Findings{}, err
	}
	var done int64
	found := e.Check(func(bytes int64) {
		done += bytes
		if progress != nil {
			progress(min(done, stats.UsedBytes), stats.UsedBytes)
		}
	})
	r := Report{Nodes: found.Nodes, Runs: found.Runs, Extents: found.Extents, UsedBytes: stats.UsedBytes, Unclosed: found.Unclosed}
	r.Kind, r.Mendable = e.Options().Kind, found.Repaired
	for _, fault := range found.Faults {
		r.Faults = append(r.Faults, fault.Error())
	}
	slices.Sort(r.Faults)
	if r.Faults = slices.Compact(r.Faults); len(r.Faults) > maxReported {
		r.Faults, r.Abridged = r.Faults[:maxReported], true
	}
	return r, found, nil
}

// check needs the volume to itself.
func (v *Volume) check(progress func(doneBytes, totalBytes int64)) (Report, error) {
	r, found, err := checkEngine(v.engine, progress)
	if err != nil {
		return Report{}, err
	}
	// What was removed but still open, or half imported, goes at the next Open.
	e := v.newEdit(v.engine.View(), v.engine.NewBatch())
	defer e.view.Close()
	cleared := errors.Join(e.endTempZones(), e.applyDroppedPointers())
	newAudit(e.view.After(e.batch), found, &r).run(cleared == nil)
	return r, nil
}
