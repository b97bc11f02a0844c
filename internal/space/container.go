package space

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/osierfs/osier/internal/device"
)

const (
	// growthBytes is the step in which a container is preallocated.
	growthBytes = 8 << 20
	// A container is preallocated only after streamSlots writes in a row have each filled their
	// slot. Compressed blocks leave the tails of their slots unused, and in a preallocated step
	// each tail would need a punch of its own.
	streamSlots = 32
	// writeBackBytes is how much is written before the host is told to start its write-back, so
	// that the next sync finds little left to do.
	writeBackBytes = 2 << 20
	// cachedStreamBytes is the longest sequential write that is left in the host's page cache.
	cachedStreamBytes = 64 << 20
)

func containerName(class int) string { return fmt.Sprintf("osier.slots-%dk", pageBytes>>10<<class) }

// A container is the file that holds every slot of one size. The file is created when its first
// slot is written.
type container struct {
	dev  *device.Reserve
	name string
	file atomic.Pointer[device.File] // nil until it is opened; after that, reads take no lock

	mu              sync.Mutex // guards opening the file, and the fields in this block
	needsFolderSync bool       // the file may be new, and its name is not known to be durable
	written         bool       // this process has written to the file
	dirty           bool       // it has been written to since the last sync started
	unstartedBytes  int        // written since write-back was last started
	fullSlots       int        // how many writes in a row have filled their slot
	spareFrom       int64      // [spareFrom, end) is preallocated and unwritten
	end             int64      // the end of all that is written or preallocated

	syncMu  sync.Mutex // held for a whole sync, and taken before mu
	syncErr error      // the first failure of a sync
}

func (c *container) init(dev *device.Reserve, class int) {
	c.dev = dev
	c.name = containerName(class)
}

// openLocked returns the file, and opens it if this is its first use. The caller holds mu.
func (c *container) openLocked(create bool) (device.File, error) {
	if f := c.file.Load(); f != nil {
		return *f, nil
	}
	f, err := c.dev.OpenContainer(c.name, create)
	if err != nil {
		return nil, err
	}
	if c.end, err = f.Size(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	c.spareFrom = c.end
	c.file.Store(&f)
	return f, nil
}

// existing returns the file without creating it. If it is missing, that is damage.
func (c *container) existing() (device.File, error) {
	if f := c.file.Load(); f != nil {
		return *f, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	f, err := c.openLocked(false)
	if errors.Is(err, fs.ErrNotExist) {
		err = &device.DamageError{File: c.name, Reason: "the file is missing"}
	}
	return f, err
}

func (c *container) read(p []byte, off int64) error {
	f, err := c.existing()
	if err != nil {
		return err
	}
	return device.ReadFull(f, c.name, p, off)
}

// advise gives the host a hint, which is File.Prefetch or File.Evict.
func (c *container) advise(hint func(f device.File, off, n int64), off, n int64) {
	if f, err := c.existing(); err == nil {
		hint(f, off, n)
	}
}

// punch returns a range of the file to the host. It ignores a failure, which only wastes room: the
// range can be reused either way.
func (c *container) punch(off, n int64) {
	if f, err := c.existing(); err == nil && n > 0 {
		_ = f.Punch(off, n)
	}
}

// write writes data at the start of a slot.
func (c *container) write(slot Slot, data []byte) error {
	used := roundToPage(len(data))
	f, preallocated, err := c.prepare(slot, used == slot.size())
	if err != nil {
		return err
	}
	if _, err := f.WriteAt(data, slot.position()); err != nil {
		return err
	}
	if preallocated {
		c.punch(slot.position()+used, slot.size()-used) // the unused tail
	}
	if c.noteWrite(len(data)) {
		f.WriteBack()
		c.evictBehind(f, slot)
	}
	return nil
}

// evictBehind drops all but the end of a long sequential write from the host's page cache, much as
// direct I/O would avoid it. The host then reuses the same pages for the next writes, which costs
// far less than finding fresh ones.
func (c *container) evictBehind(f device.File, latest Slot) {
	c.mu.Lock()
	streamBytes := min(int64(c.fullSlots)*latest.size(), latest.position())
	c.mu.Unlock()
	if streamBytes > cachedStreamBytes {
		f.Evict(latest.position()-streamBytes, streamBytes-cachedStreamBytes/8)
	}
}

// prepare returns the file for a write to slot, and reports whether the slot lies in room that an
// earlier call preallocated. The argument full says whether the write fills the slot. If a sequence
// of such writes has reached the end of the file, prepare preallocates another step.
func (c *container) prepare(slot Slot, full bool) (f device.File, preallocated bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f, err = c.openLocked(true); err != nil {
		return nil, false, err
	}
	c.fullSlots++
	if !full {
		c.fullSlots = 0
	}
	start, end := slot.position(), slot.position()+slot.size()
	preallocated = c.spareFrom <= start && start < c.end
	if start >= c.end && c.fullSlots >= streamSlots && !c.dev.Capped() {
		if f.Allocate(start, growthBytes) == nil {
			c.end = start + growthBytes
		} else {
			// A host too full for the step may still have room for the slot.
			_ = f.Punch(start, growthBytes) // The failed call may have taken part of the step.
			c.fullSlots = 0
		}
	}
	c.spareFrom = max(c.spareFrom, end)
	c.end = max(c.end, end)
	return f, preallocated, nil
}

// noteWrite records a finished write of n bytes, and reports whether write-back is due.
func (c *container) noteWrite(n int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dirty = true
	if !c.written {
		c.written = true
		c.needsFolderSync = true
	}
	c.unstartedBytes += n
	if c.unstartedBytes < writeBackBytes {
		return false
	}
	c.unstartedBytes = 0
	return true
}

// rewrite overwrites part of a slot that is in use with the bytes that it ought to hold already.
// This is the one exception to a slot being written once.
func (c *container) rewrite(data []byte, off int64) error {
	f, err := c.existing()
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, off)
	c.noteWrite(len(data))
	return err
}

// dropSpare punches the room that is preallocated and unwritten.
func (c *container) dropSpare() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.spareFrom < c.end {
		c.punch(c.spareFrom, c.end-c.spareFrom)
		c.end = c.spareFrom
	}
}

// startSync starts write-back of the file if it is dirty, and does not wait for it.
func (c *container) startSync() {
	c.mu.Lock()
	dirty := c.dirty
	c.mu.Unlock()
	if dirty {
		(*c.file.Load()).WriteBack()
	}
}

// sync makes the finished writes durable. It first waits for any sync in progress, because that one
// may have cleared dirty for the caller's writes. A failure is returned by every later call too,
// since the host may have dropped the pages that it could not write.
func (c *container) sync() error {
	c.syncMu.Lock()
	defer c.syncMu.Unlock()
	c.mu.Lock()
	dirty, needsFolderSync := c.dirty, c.needsFolderSync
	c.dirty, c.needsFolderSync = false, false
	c.unstartedBytes = 0
	c.mu.Unlock()
	if dirty && c.syncErr == nil {
		c.syncErr = (*c.file.Load()).Sync()
	}
	if needsFolderSync && c.syncErr == nil {
		c.syncErr = c.dev.Sync()
	}
	return c.syncErr
}

func (c *container) close() error {
	f := c.file.Load()
	if f == nil {
		return nil
	}
	c.dropSpare()
	return (*f).Close()
}
