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
	// streamSlots full slots in a row make a stream that is worth a step.
	// Compressed blocks leave tails, and in a preallocated step each tail
	// needs a punch of its own.
	streamSlots = 32
	// writeBackBytes is how much is written before the host is told to start
	// on it, so that the next sync finds little left to do.
	writeBackBytes = 2 << 20
	// cachedStreamBytes is the longest stream that stays in the host's cache.
	cachedStreamBytes = 64 << 20
)

func containerName(class int) string { return fmt.Sprintf("osier.slots-%dk", pageBytes>>10<<class) }

// A container is the file that holds every slot of one size. It is made when
// its first slot is written.
type container struct {
	dev  *device.Reserve
	name string
	file atomic.Pointer[device.File]

	mu              sync.Mutex
	needsFolderSync bool // the folder has not been synced since the file was first written
	written         bool
	dirty           bool
	unstartedBytes  int
	fullSlots       int   // full slots written in a row
	spareFrom       int64 // [spareFrom, end) is preallocated and unwritten
	end             int64

	syncMu  sync.Mutex
	syncErr error
}

func (c *container) init(dev *device.Reserve, class int) { c.dev, c.name = dev, containerName(class) }

// openLocked opens the file once.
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

// punch gives a range back to the host. A failure costs room and no more: the
// range is free either way.
func (c *container) punch(off, n int64) {
	if f, err := c.existing(); err == nil && n > 0 {
		_ = f.Punch(off, n)
	}
}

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
		c.punch(slot.position()+used, slot.size()-used)
	}
	if c.noteWrite(len(data)) {
		f.WriteBack()
		c.evictBehind(f, slot)
	}
	return nil
}

// dropBehind keeps a long stream from filling the host's cache, as if it were direct I/O.
// Its next pages are then those that it has just used, which costs far less than fresh ones.
func (c *container) evictBehind(f device.File, latest Slot) {
	c.mu.Lock()
	streamBytes := min(int64(c.fullSlots)*latest.size(), latest.position())
	c.mu.Unlock()
	if streamBytes > cachedStreamBytes {
		f.Evict(latest.position()-streamBytes, streamBytes-cachedStreamBytes/8)
	}
}

// prepare opens the file for a write to slot, and grows it by a step if a
// stream has reached its end.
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
			c.fullSlots, _ = 0, f.Punch(start, growthBytes)
		}
	}
	c.spareFrom, c.end = max(c.spareFrom, end), max(c.end, end)
	return f, preallocated, nil
}

// wrote notes a finished write, and reports whether write-back is due.
func (c *container) noteWrite(n int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dirty, c.needsFolderSync, c.written = true, c.needsFolderSync || !c.written, true
	c.unstartedBytes += n
	if c.unstartedBytes < writeBackBytes {
		return false
	}
	c.unstartedBytes = 0
	return true
}

// rewrite writes again what a slot that is in use ought to hold.
func (c *container) rewrite(data []byte, off int64) error {
	f, err := c.existing()
	if err == nil {
		_, err = f.WriteAt(data, off)
		c.noteWrite(len(data))
	}
	return err
}

// dropSpare gives back what is preallocated and unwritten.
func (c *container) dropSpare() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.spareFrom < c.end {
		c.punch(c.spareFrom, c.end-c.spareFrom)
		c.end = c.spareFrom
	}
}

func (c *container) startSync() {
	c.mu.Lock()
	dirty := c.dirty
	c.mu.Unlock()
	if dirty {
		(*c.file.Load()).WriteBack()
	}
}

// sync waits for any sync in progress, which may be the one that covers the
// caller's writes. A failure is final, since the host may have dropped the pages.
func (c *container) sync() error {
	c.syncMu.Lock()
	defer c.syncMu.Unlock()
	c.mu.Lock()
	dirty, needsFolderSync := c.dirty, c.needsFolderSync
	c.dirty, c.needsFolderSync, c.unstartedBytes = false, false, 0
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
