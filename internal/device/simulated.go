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

// Simulated is a Device in memory that is as unkind as a host may be. It knows
// what has been synced, and so what a power cut may take. A write that fails may
// be half done, and a sync that fails forgets what it had to write, as Linux does.
type Simulated struct {
	mu        sync.Mutex
	files     map[string]*simulatedFile
	synced    map[string]*simulatedFile // the folder as of its last Sync
	intercept func(op Op, name string) error
	capacity  int64
}

// NewSimulated returns an empty folder on a large disk.
func NewSimulated() *Simulated {
	return &Simulated{files: map[string]*simulatedFile{}, synced: map[string]*simulatedFile{}, capacity: 1 << 40}
}

// Intercept calls f before each I/O. It may block, cut the power, or return an
// error for the operation to fail with.
func (d *Simulated) Intercept(f func(op Op, name string) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.intercept = f
}

// SetCapacity sets the room that the files may take. With less than they take
// already, room that they give up is gone too.
func (d *Simulated) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = bytes
}

// do asks the interceptor, and then runs the operation with its verdict, under the lock.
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

// PowerCut returns what the device might hold if the power failed now. Each name,
// length and page that changed since its last sync is as it was at any time since,
// whatever became of the others, and a page may be torn between sectors.
func (d *Simulated) PowerCut(seed uint64) *Simulated {
	d.mu.Lock()
	defer d.mu.Unlock()
	rng := rand.New(rand.NewPCG(seed, 0))
	// A state with a single loss is as telling as one with many, and far less likely.
	odds := survivalOdds{rng, []float64{0, 0.5, 0.9, 0.98, rng.Float64()}[rng.IntN(5)]}

	all := maps.Clone(d.files)
	maps.Copy(all, d.synced)
	after := NewSimulated()
	after.capacity = d.capacity
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if f := []*simulatedFile{d.synced[name], d.files[name]}[odds.version(2)]; f != nil {
			after.files[name] = f.afterPowerCut(after, odds)
		}
	}
	after.synced = maps.Clone(after.files)
	return after
}

// A fate decides what survives one power cut.
type survivalOdds struct {
	*rand.Rand
	survival float64
}

// version picks one of n versions, of which the last is the newest.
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
