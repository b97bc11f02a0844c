package device

import (
	"bytes"
	"cmp"
	"io"
	"io/fs"
	"maps"
	"slices"
	"syscall"
)

const (
	simulatedPageBytes = 4096
	// sectorBytes is the most that a disk is trusted to write whole or not at all.
	sectorBytes = 512
)

// A page never changes once it is in a file, so copies of a device can share their pages. A nil
// *page is a hole.
type page [simulatedPageBytes]byte

// blankPage is what a hole reads as. It also stands for every page that is allocated but not
// written.
var blankPage page

// A simulatedFile is a File of a Simulated device. Its unexported methods, apart from change, need
// the device's lock.
type simulatedFile struct {
	device   *Simulated
	name     string
	sizes    []int64           // every length since the last sync; the last is current
	pages    map[int64]*page   // the contents by page index, as reads see them
	unsynced map[int64][]*page // the older versions that the disk may still hold, oldest first
	dirty    map[int64]bool    // the pages that the next sync will write
}

func newSimulatedFile(d *Simulated, name string, size int64, pages map[int64]*page) *simulatedFile {
	return &simulatedFile{
		device:   d,
		name:     name,
		sizes:    []int64{size},
		pages:    pages,
		unsynced: map[int64][]*page{},
		dirty:    map[int64]bool{},
	}
}

// copyTo returns a copy of f on the device d, with the same changes still unsynced.
func (f *simulatedFile) copyTo(d *Simulated) *simulatedFile {
	return &simulatedFile{
		device:   d,
		name:     f.name,
		sizes:    slices.Clone(f.sizes),
		pages:    maps.Clone(f.pages),
		unsynced: maps.Clone(f.unsynced),
		dirty:    maps.Clone(f.dirty),
	}
}

// afterPowerCut returns a file on the device d that holds what a power cut might leave of f.
func (f *simulatedFile) afterPowerCut(d *Simulated, odds survivalOdds) *simulatedFile {
	after := newSimulatedFile(d, f.name, f.size(), maps.Clone(f.pages))
	for _, index := range slices.Sorted(maps.Keys(f.unsynced)) {
		versions := append(slices.Clip(f.unsynced[index]), f.pages[index])
		i := odds.version(len(versions))
		p := versions[i]
		if i < len(versions)-1 && odds.IntN(3) == 0 {
			// Tear the page: each sector is from this version or the next.
			p = new(*cmp.Or(p, &blankPage))
			for at := 0; at < len(p); at += sectorBytes {
				copy(p[at:at+sectorBytes], cmp.Or(versions[i+odds.IntN(2)], &blankPage)[at:])
			}
		}
		after.replace(index, p)
	}
	after.truncate(f.sizes[odds.version(len(f.sizes))])
	after.endSync(true)
	return after
}

func (f *simulatedFile) size() int64 { return f.sizes[len(f.sizes)-1] }

func (f *simulatedFile) resize(size int64) {
	if size != f.size() {
		f.sizes = append(f.sizes, size)
	}
}

// replace sets a page, or makes it a hole if p is nil, and remembers the old version.
func (f *simulatedFile) replace(index int64, p *page) {
	f.unsynced[index] = append(slices.Clip(f.unsynced[index]), f.pages[index]) // Copies share the list.
	f.dirty[index] = true
	f.pages[index] = p
	if p == nil {
		delete(f.pages, index)
	}
}

// put is replace, but fails with ENOSPC if it would fill a hole on a full device.
func (f *simulatedFile) put(index int64, p *page) error {
	if f.pages[index] == nil && f.device.usedLocked()+simulatedPageBytes > f.device.capacity {
		return &fs.PathError{Op: "write", Path: f.name, Err: syscall.ENOSPC}
	}
	f.replace(index, p)
	return nil
}

// drop makes holes of the whole pages in a range.
func (f *simulatedFile) drop(off, end int64) {
	end = min(end, f.size()+simulatedPageBytes-1) / simulatedPageBytes
	for index := (off + simulatedPageBytes - 1) / simulatedPageBytes; index < end; index++ {
		if f.pages[index] != nil {
			f.replace(index, nil)
		}
	}
}

func (f *simulatedFile) truncate(size int64) {
	if last := f.pages[size/simulatedPageBytes]; last != nil && size%simulatedPageBytes > 0 {
		last = new(*last)
		clear(last[size%simulatedPageBytes:])
		f.replace(size/simulatedPageBytes, last)
	}
	f.drop(size, 1<<62)
	f.resize(size)
}

// endSync marks every page clean. If the sync failed, the disk may still hold their older versions,
// and yet no later sync will write them.
func (f *simulatedFile) endSync(written bool) {
	if written {
		maps.DeleteFunc(f.unsynced, func(index int64, _ []*page) bool { return f.dirty[index] })
		f.sizes = []int64{f.size()}
	}
	clear(f.dirty)
}

// change runs an operation under the device's lock, unless the interceptor fails it.
func (f *simulatedFile) change(op Op, run func() error) error {
	return f.device.do(op, f.name, func(fault error) error {
		if fault != nil {
			return fault
		}
		return run()
	})
}

func (f *simulatedFile) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.change(OpRead, func() error {
		want := p[:max(0, min(int64(len(p)), f.size()-off))]
		for n < len(want) {
			at := off + int64(n)
			n += copy(want[n:], cmp.Or(f.pages[at/simulatedPageBytes], &blankPage)[at%simulatedPageBytes:])
		}
		if n < len(p) {
			return io.EOF
		}
		return nil
	})
	return n, err
}

func (f *simulatedFile) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.device.do(OpWrite, f.name, func(fault error) error {
		if fault != nil {
			p = p[:len(p)/2/sectorBytes*sectorBytes] // A failed write is half done.
		}
		for n < len(p) {
			at := off + int64(n)
			if f.pages[at/simulatedPageBytes] == &blankPage && at+simulatedPageBytes <= f.size() &&
				at%simulatedPageBytes == 0 && bytes.HasPrefix(p[n:], blankPage[:]) {
				// Zeros over a blank page change nothing. Every new log is zeroed, and copying all
				// its pages would slow the tests.
				n += simulatedPageBytes
				continue
			}
			next := new(*cmp.Or(f.pages[at/simulatedPageBytes], &blankPage))
			copied := copy(next[at%simulatedPageBytes:], p[n:])
			if err := f.put(at/simulatedPageBytes, next); err != nil {
				return err
			}
			n += copied
			f.resize(max(f.size(), off+int64(n)))
		}
		return fault
	})
	return n, err
}

// Allocate keeps what it got before it ran out of room, as ext4 does.
func (f *simulatedFile) Allocate(off, n int64) error {
	return f.change(OpWrite, func() error {
		reached := f.size()
		defer func() { f.resize(reached) }()
		for index := off / simulatedPageBytes; index*simulatedPageBytes < off+n; index++ {
			if f.pages[index] == nil {
				if err := f.put(index, &blankPage); err != nil {
					return err
				}
			}
			reached = max(reached, min(off+n, (index+1)*simulatedPageBytes))
		}
		return nil
	})
}

func (f *simulatedFile) Punch(off, n int64) error {
	return f.change(OpWrite, func() error {
		f.drop(off, off+n)
		return nil
	})
}

func (f *simulatedFile) Truncate(size int64) error {
	return f.change(OpWrite, func() error {
		f.truncate(size)
		return nil
	})
}

func (f *simulatedFile) Size() (int64, error) {
	f.device.mu.Lock()
	defer f.device.mu.Unlock()
	return f.size(), nil
}

func (f *simulatedFile) Sync() error {
	return f.device.do(OpSync, f.name, func(fault error) error {
		f.endSync(fault == nil)
		return fault
	})
}

func (f *simulatedFile) Prefetch(_, _ int64) {}
func (f *simulatedFile) Evict(int64, int64)  {}
func (f *simulatedFile) WriteBack()          {}
func (f *simulatedFile) Close() error        { return nil }
