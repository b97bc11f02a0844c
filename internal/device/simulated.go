package device

import (
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
)

// An Op names a kind of I/O for Simulated.Intercept.
type Op int

// The operations that can be intercepted.
const (
	OpRead  Op = iota // or open
	OpWrite           // or punch, allocate, truncate, create or remove
	OpSync            // of a file, or with an empty name, of the folder
)

// Simulated is a Device in memory, for tests, that behaves as badly as a real host may. It tracks
// what has been synced, and so what a power cut may lose. A write that fails may be half done. A
// sync that fails marks its pages clean without writing them, as Linux does.
type Simulated struct {
	mu        sync.Mutex                // guards the device and all its files
	files     map[string]*simulatedFile // the folder as it is now
	synced    map[string]*simulatedFile // the folder as of its last Sync
	intercept func(op Op, name string) error
	capacity  int64
}

// NewSimulated returns an empty folder on a large disk.
func NewSimulated() *Simulated {
	return &Simulated{files: map[string]*simulatedFile{}, synced: map[string]*simulatedFile{}, capacity: 1 << 40}
}

// Intercept arranges for f to be called before each I/O, with no lock held. So f may block or call
// PowerCut. If it returns an error, the operation fails with that error.
func (d *Simulated) Intercept(f func(op Op, name string) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.intercept = f
}

// SetCapacity sets the room that the files may take. If that is less than they take already, the
// room that they free cannot be used again, as if another program took it at once.
func (d *Simulated) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = bytes
}

// do calls the interceptor, and then calls run under the lock with the error that the interceptor
// returned, if any.
func (d *Simulated) do(op Op, name string, run func(fault error) error) (fault error) {
	d.mu.Lock()
	intercept := d.intercept
	d.mu.Unlock()
	if intercept != nil {
		fault = intercept(op, name)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return run(fault)
}

// Kill returns the device as the next process would find it if this one died now.
// What was not synced is still there, and still at risk.
func (d *Simulated) Kill() *Simulated {
	d.mu.Lock()
	defer d.mu.Unlock()
	after := NewSimulated()
	after.capacity = d.capacity
	for name, f := range d.files {
		after.files[name] = f.copyTo(after)
	}
	for name, f := range d.synced {
		after.synced[name] = after.files[name]
		if f != d.files[name] {
			after.synced[name] = f.copyTo(after)
		}
	}
	return after
}

// PowerCut returns a new device with what this one might hold if the power failed now. Each name,
// file length and page that has changed since its last sync takes any of the values that it has had
// since then, independently of all others. A page may also be torn between sectors.
func (d *Simulated) PowerCut(seed uint64) *Simulated {
	d.mu.Lock()
	defer d.mu.Unlock()
	rng := rand.New(rand.NewPCG(seed, 0))
	// A state with a single loss finds as many bugs as one with many losses, but even odds would
	// almost never produce it. So some cuts lose very little.
	survivalRates := []float64{0, 0.5, 0.9, 0.98, rng.Float64()}
	odds := survivalOdds{Rand: rng, survival: survivalRates[rng.IntN(len(survivalRates))]}

	all := maps.Clone(d.files)
	maps.Copy(all, d.synced)
	after := NewSimulated()
	after.capacity = d.capacity
	for _, name := range slices.Sorted(maps.Keys(all)) {
		versions := []*simulatedFile{d.synced[name], d.files[name]} // Nil is an absent name.
		if f := versions[odds.version(len(versions))]; f != nil {
			after.files[name] = f.afterPowerCut(after, odds)
		}
	}
	after.synced = maps.Clone(after.files)
	return after
}

// survivalOdds makes the random choices for one power cut.
type survivalOdds struct {
	*rand.Rand
	survival float64 // the probability that the newest version of anything survives
}

// version returns the index of the one that survives among n versions, of which the last is the
// newest.
func (f survivalOdds) version(n int) int {
	if n == 1 || f.Float64() < f.survival {
		return n - 1
	}
	return f.IntN(n - 1)
}

// UsedBytes returns the room that the files take, holes aside.
func (d *Simulated) UsedBytes() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.usedLocked()
}

func (d *Simulated) usedLocked() (n int64) {
	for _, f := range d.files {
		n += int64(len(f.pages)) * simulatedPageBytes
	}
	return n
}

// List implements Device.
func (d *Simulated) List() (names []string, _ error) {
	err := d.do(OpRead, "", func(fault error) error {
		names = slices.Sorted(maps.Keys(d.files))
		return fault
	})
	return names, err
}

// Open implements Device.
func (d *Simulated) Open(name string) (File, error) { return d.open(OpRead, name) }

// Create implements Device.
func (d *Simulated) Create(name string) (File, error) { return d.open(OpWrite, name) }

func (d *Simulated) open(op Op, name string) (f File, _ error) {
	err := d.do(op, name, func(fault error) error {
		switch {
		case fault != nil:
			return fault
		case d.files[name] == nil && op == OpRead:
			return &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
		case d.files[name] == nil:
			d.files[name] = newSimulatedFile(d, name, 0, map[int64]*page{})
		}
		f = d.files[name]
		return nil
	})
	return f, err
}

// Remove implements Device.
func (d *Simulated) Remove(name string) error {
	return d.do(OpWrite, name, func(fault error) error {
		if fault == nil {
			delete(d.files, name)
		}
		return fault
	})
}

// Sync implements Device.
func (d *Simulated) Sync() error {
	return d.do(OpSync, "", func(fault error) error {
		if fault == nil {
			d.synced = maps.Clone(d.files)
		}
		return fault
	})
}

// FreeBytes implements Device.
func (d *Simulated) FreeBytes() (int64, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return max(0, d.capacity-d.usedLocked()), nil
}

// Close implements Device. The contents stay, to be opened again.
func (d *Simulated) Close() error { return nil }
