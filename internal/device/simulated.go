package device

import (
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
)

const simulatedPageBytes = 4096

// An Op names a kind of I/O for Simulated.Intercept.
type Op int

// The operations that can be intercepted.
const (
	OpRead Op = iota
	OpWrite
	OpSync
)

// Simulated is a Device in memory that knows what has been synced, and so what
// a power cut may take.
type Simulated struct {
	mu        sync.Mutex
	files     map[string]*simulatedFile
	synced    map[string]*simulatedFile // the folder as of its last Sync
	intercept func(op Op, name string) error
}

// NewSimulated returns an empty folder.
func NewSimulated() *Simulated { return &Simulated{files: map[string]*simulatedFile{}} }

// Intercept calls f before each read, write and sync of a file. It may block,
// cut the power, or return an error for the operation to fail with.
func (d *Simulated) Intercept(f func(op Op, name string) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.intercept = f
}

// PowerCut returns what the device might hold if the power failed now: each
// page and each name that changed since its last sync is either old or new.
func (d *Simulated) PowerCut(seed uint64) *Simulated {
	d.mu.Lock()
	defer d.mu.Unlock()
	rng := rand.New(rand.NewPCG(seed, 0))
	survival := rng.Float64()
	keep := func() bool { return rng.Float64() < survival }

	all := maps.Clone(d.files)
	maps.Copy(all, d.synced)
	after := NewSimulated()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if d.files[name] != d.synced[name] && keep() != (d.files[name] != nil) {
			continue
		}
		f := all[name]
		pages := maps.Clone(f.pages)
		for _, index := range slices.Sorted(maps.Keys(f.before)) {
			if !keep() {
				pages[index] = f.before[index]
			}
		}
		after.files[name] = &simulatedFile{after, name, f.size, pages, map[int64]*page{}}
	}
	after.synced = maps.Clone(after.files)
	return after
}

// UsedBytes returns the room that the files take, holes aside.
func (d *Simulated) UsedBytes() (n int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, f := range d.files {
		for _, p := range f.pages {
			if p != nil {
				n += simulatedPageBytes
			}
		}
	}
	return n
}

// List implements Device.
func (d *Simulated) List() ([]string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Sorted(maps.Keys(d.files)), nil
}

// Open implements Device.
func (d *Simulated) Open(name string) (File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if f := d.files[name]; f != nil {
		return f, nil
	}
	return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
}

// Create implements Device.
func (d *Simulated) Create(name string) (File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.files[name] == nil {
		d.files[name] = &simulatedFile{d, name, 0, map[int64]*page{}, map[int64]*page{}}
	}
	return d.files[name], nil
}

// Remove implements Device.
func (d *Simulated) Remove(name string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.files, name)
	return nil
}

// Sync implements Device.
func (d *Simulated) Sync() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.synced = maps.Clone(d.files)
	return nil
}

// FreeBytes implements Device.
func (d *Simulated) FreeBytes() (int64, error) { return 1<<40 - d.UsedBytes(), nil }

// Close implements Device. The contents stay, to be opened again.
func (d *Simulated) Close() error { return nil }

// A page never changes once it is in a file, so power cuts share pages.
type page [simulatedPageBytes]byte

type simulatedFile struct {
	device *Simulated
	name   string
	size   int64
	pages  map[int64]*page // nil is a hole
	before map[int64]*page // the synced form of each page changed since
}

// do runs the interceptor and then, under the device's lock, the operation.
func (f *simulatedFile) do(op Op, run func()) error {
	f.device.mu.Lock()
	intercept := f.device.intercept
	f.device.mu.Unlock()
	if intercept != nil {
		if err := intercept(op, f.name); err != nil {
			return err
		}
	}
	f.device.mu.Lock()
	defer f.device.mu.Unlock()
	run()
	return nil
}

func (f *simulatedFile) replace(index int64, p *page) {
	if _, changed := f.before[index]; !changed {
		f.before[index] = f.pages[index]
	}
	f.pages[index] = p
}

func (f *simulatedFile) ReadAt(p []byte, off int64) (n int, err error) {
	var hole page
	err = f.do(OpRead, func() {
		want := p[:max(0, min(int64(len(p)), f.size-off))]
		for n < len(want) {
			at := off + int64(n)
			from := f.pages[at/simulatedPageBytes]
			if from == nil {
				from = &hole
			}
			n += copy(want[n:], from[at%simulatedPageBytes:])
		}
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *simulatedFile) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.do(OpWrite, func() {
		for n < len(p) {
			at, next := off+int64(n), new(page)
			if old := f.pages[at/simulatedPageBytes]; old != nil {
				*next = *old
			}
			n += copy(next[at%simulatedPageBytes:], p[n:])
			f.replace(at/simulatedPageBytes, next)
		}
		f.size = max(f.size, off+int64(n))
	})
	return n, err
}

func (f *simulatedFile) Punch(off, n int64) error {
	return f.do(OpWrite, func() {
		end := min(off+n, f.size+simulatedPageBytes-1) / simulatedPageBytes
		for index := (off + simulatedPageBytes - 1) / simulatedPageBytes; index < end; index++ {
			if f.pages[index] != nil {
				f.replace(index, nil)
			}
		}
	})
}

func (f *simulatedFile) Size() (int64, error) {
	f.device.mu.Lock()
	defer f.device.mu.Unlock()
	return f.size, nil
}

func (f *simulatedFile) Sync() error               { return f.do(OpSync, func() { clear(f.before) }) }
func (f *simulatedFile) Allocate(_, _ int64) error { return nil }
func (f *simulatedFile) Prefetch(_, _ int64)       {}
func (f *simulatedFile) WriteBack()                {}
func (f *simulatedFile) Close() error              { return nil }
