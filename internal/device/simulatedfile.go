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

// A page never changes once it is in a file, so copies of a device share pages.
// Nil is a hole.
type page [simulatedPageBytes]byte

var blankPage page

type simulatedFile struct {
	device   *Simulated
	name     string
	sizes    []int64           // since the last sync; the last is current
	pages    map[int64]*page   // as reads see them
	unsynced map[int64][]*page // what the disk may hold instead, oldest first
	dirty    map[int64]bool    // the pages that the next sync will write
}

func newSimulatedFile(d *Simulated, name string, size int64, pages map[int64]*page) *simulatedFile {
	return &simulatedFile{d, name, []int64{size}, pages, map[int64][]*page{}, map[int64]bool{}}
}

func (f *simulatedFile) copyTo(d *Simulated) *simulatedFile {
	return &simulatedFile{d, f.name, slices.Clone(f.sizes), maps.Clone(f.pages), maps.Clone(f.unsynced), maps.Clone(f.dirty)}
}

func (f *simulatedFile) afterPowerCut(d *Simulated, odds survivalOdds) *simulatedFile {
	after := newSimulatedFile(d, f.name, f.size(), maps.Clone(f.pages))
	for _, index := range slices.Sorted(maps.Keys(f.unsynced)) {
		versions := append(slices.Clip(f.unsynced[index]), f.pages[index])
		i := odds.version(len(versions))
		p := versions[i]
		if i < len(versions)-1 && odds.IntN(3) == 0 {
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

func (f *simulatedFile) replace(index int64, p *page) {
	f.unsynced[index], f.dirty[index] = append(slices.Clip(f.unsynced[index]), f.pages[index]), true
	f.pages[index] = p
	if p == nil {
		delete(f.pages, index)
	}
}

// put is replace for a page that may need room.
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

// settle ends a sync. If that failed its pages stay in doubt, and yet are clean:
// no later sync writes them.
func (f *simulatedFile) endSync(written bool) {
	if written {
		maps.DeleteFunc(f.unsynced, func(index int64, _ []*page) bool { return f.dirty[index] })
		f.sizes = []int64{f.size()}
	}
	clear(f.dirty)
}

// change runs an operation that does nothing if it is told to fail.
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
		for want := p[:max(0, min(int64(len(p)), f.size()-off))]; n < len(want); {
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
			p = p[:len(p)/2/sectorBytes*sectorBytes]
		}
		for n < len(p) {
			at := off + int64(n)
			if f.pages[at/simulatedPageBytes] == &blankPage && at+simulatedPageBytes <= f.size() &&
				at%simulatedPageBytes == 0 && bytes.HasPrefix(p[n:], blankPage[:]) {
				n += simulatedPageBytes // Every new log is zeroed, which would cost tests dearly.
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
