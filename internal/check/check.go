// Package check verifies a store, and names the entries that damage affects.
//
// A check has two passes. The engine verifies every checksum and reference count, whatever the
// kind of store. Then, for a volume, this package recomputes from the keys all that the records
// keep count of (verify.go), and skips the clones of what it has already seen (sums.go).
//
// Invariants:
//
//   - A check writes nothing to the store.
//   - Its cost follows what is stored, and not the number of entries that clones make of that.
//   - Damage goes in the Report. An error means that the check could not be made.
package check

import (
	"errors"
	"slices"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/vfs"
)

// maxReported bounds the lists of damaged entries and of the engine's faults in a Report.
const maxReported = 10_000

// A Report is what a check has found.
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
	// Repairable lists damage that loses nothing, since a second copy or parity can repair it.
	Repairable []string
	// Abridged says that there was more than the lists hold.
	Abridged bool
}

// A Damage is a path from the top of the volume, and what is wrong with it.
type Damage struct{ Path, Reason string }

// Sound reports whether nothing is wrong.
func (r Report) Sound() bool { return len(r.Damaged)+len(r.Faults)+len(r.Repairable) == 0 }

// Store checks the store in the folder at path, which must not be open. It reads all that is
// stored once, however many clones share it, and calls progress, if set, as it goes.
func Store(path string, progress func(doneBytes, totalBytes int64)) (Report, error) {
	dev, err := device.OpenFolder(path, true)
	if err != nil {
		return Report{}, err
	}
	return Device(dev, engine.DefaultOptions(vfs.Kind), progress)
}

// Device is Store for any device, which it closes. It takes a store for a volume if its kind
// is options.Kind.
func Device(dev device.Device, options engine.Options, progress func(doneBytes, totalBytes int64)) (Report, error) {
	volumeKind := options.Kind
	options.Kind = "" // Open a store of any kind.
	options.ReadOnly = true
	options.Salvage = true // Report a damaged log, and check what comes before the damage.
	e, err := engine.Open(dev, options)
	if device.IsDamage(err) {
		return Report{Faults: []string{err.Error()}}, nil
	}
	if err != nil {
		return Report{}, err
	}
	var report Report
	if e.Options().Kind == volumeKind {
		report, err = Volume(e, progress)
	} else {
		report, _, err = checkEngine(e, progress)
	}
	return report, errors.Join(err, e.Close())
}

// Volume checks the volume in an open engine. Nothing may change the volume meanwhile.
func Volume(e *engine.Engine, progress func(doneBytes, totalBytes int64)) (Report, error) {
	report, findings, err := checkEngine(e, progress)
	if err != nil {
		return Report{}, err
	}
	view := vfs.OpenCheckView(e)
	defer view.Close()
	newVerifier(view, findings, &report).run()
	return report, nil
}

// checkEngine is the first pass, which knows nothing of what the keys mean.
func checkEngine(e *engine.Engine, progress func(doneBytes, totalBytes int64)) (Report, engine.Findings, error) {
	stats, err := e.Stats()
	if err != nil {
		return Report{}, engine.Findings{}, err
	}
	var doneBytes int64
	findings := e.Check(func(bytes int64) {
		doneBytes += bytes
		if progress != nil {
			progress(min(doneBytes, stats.UsedBytes), stats.UsedBytes)
		}
	})
	r := Report{
		Kind:       e.Options().Kind,
		Nodes:      findings.Nodes,
		Runs:       findings.Runs,
		Extents:    findings.Extents,
		UsedBytes:  stats.UsedBytes,
		Unclosed:   findings.Unclosed,
		Repairable: findings.Repaired,
	}
	for _, fault := range findings.Faults {
		r.Faults = append(r.Faults, fault.Error())
	}
	slices.Sort(r.Faults)
	r.Faults = slices.Compact(r.Faults)
	if len(r.Faults) > maxReported {
		r.Faults = r.Faults[:maxReported]
		r.Abridged = true
	}
	return r, findings, nil
}
