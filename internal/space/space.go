// Package space is the allocator and the block layer. It hands out slots, stores compressed and
// checksummed blocks in them, and keeps a reference count for each slot.
//
// Slots come in thirteen size classes, from 4 KiB to 16 MiB, each twice the one before. All slots
// of a class are in one sparse file, their container. A slot takes only the host's pages that were
// written, and freeing it punches a hole (SwimStore §4).
//
// # The life of a slot
//
//	       Write,             Retain               Release, Unpin
//	       StoreImage                              (the last of both)       FreeDead
//	free ─────────────→ pinned ─────→ counted ──────────────────────→ dead ─────────→ free
//
// A slot is written once, and starts out pinned. It is live while it has a count, for references
// from stored structures, or a pin, for references from memory. With neither it is dead, but keeps
// its bytes. The caller frees it with FreeDead, once no durable checkpoint and no reader can reach
// it.
//
// # Invariants
//
//   - No block is returned before its checksum has been verified. The checksum is in the Ref that
//     points at the block, not in the block.
//   - Only counts are stored. A checkpoint sees slots that are dead, or only pinned, as free, so a
//     crash leaks none.
//   - A checkpoint never overwrites a page of counts that the last durable checkpoint uses.
//
// # Files
//
//	ref.go        slot numbers and Refs
//	block.go      writing, reading and prefetching a block; codec.go compresses it
//	image.go      slots with several blocks and parity, and repairing them
//	allocate.go   finding free slots, and punching freed ones
//	container.go  the file of one size class: preallocation, write-back and sync
//	counts.go     reference counts; state.go saves them in a checkpoint
//	pin.go        pins, dead slots and epochs
//	census.go     checking and rebuilding the counts
package space

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/osierfs/osier/internal/device"
)

// Options configure a Space.
type Options struct {
	Codec    Codec // for new blocks
	ReadOnly bool
	// OnRepair is called for each damaged block that was reconstructed from its slot's parity, and
	// for each wrong parity page. It may be called from any goroutine that reads.
	OnRepair func(damage error)
}

// A Space is the set of a store's containers. It is safe for concurrent use.
type Space struct {
	options    Options
	dev        *device.Reserve
	containers [classes]container
	countsFile device.File // nil if the store is read-only and the file is missing

	// mu guards the fields below. It is held while pages of counts are read and written, but never
	// while a container does I/O. Reading a block does not take it.
	mu        sync.Mutex
	counts    [classes]containerCounts
	pins      map[Slot]int // the number of pins on each slot that has any
	dead      map[Slot]deadSlot
	epoch     Epoch
	deadBytes int64 // in slots that have died in this epoch
	usedBytes int64 // in slots that have a count
}

// Open loads the state that PrepareCheckpoint returned, or starts empty if there is none.
func Open(dev *device.Reserve, state []byte, options Options) (*Space, error) {
	s := &Space{options: options, dev: dev, pins: map[Slot]int{}, dead: map[Slot]deadSlot{}}
	for class := range s.containers {
		s.containers[class].init(dev, class)
	}
	if len(state) > 0 {
		if err := s.decodeState(state); err != nil {
			return nil, fmt.Errorf("reading the list of count pages: %w", err)
		}
	}
	dev.AddTaken(s.usedBytes)
	var err error
	if !options.ReadOnly {
		s.countsFile, err = dev.Create(countsName)
		return s, err
	}
	s.countsFile, err = dev.Open(countsName)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil // Reading needs no counts.
	}
	return s, err
}

// Close closes the files, without syncing them.
func (s *Space) Close() (err error) {
	if s.countsFile != nil {
		err = s.countsFile.Close()
	}
	for class := range s.containers {
		err = errors.Join(err, s.containers[class].close())
	}
	return err
}

// store writes data to a new slot of the smallest size that holds it, and pins that slot. If it
// fails, the slot is free again.
func (s *Space) store(data []byte) (Slot, error) {
	if len(data) > MaxSlotBytes {
		return 0, fmt.Errorf("%d bytes do not fit the largest slot", len(data))
	}
	slot, err := s.allocate(classFor(len(data)))
	if err != nil {
		return 0, err
	}
	footprint := roundToPage(len(data))
	if err := s.dev.Take(footprint); err != nil {
		s.free([]Slot{slot})
		return 0, err
	}
	if err := s.containers[slot.class()].write(slot, data); err != nil {
		s.dev.AddTaken(-footprint)
		s.free([]Slot{slot})
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pins[slot] = 1
	return slot, nil
}

// Sync makes every slot stored so far durable.
func (s *Space) Sync() error {
	// Start write-back on all containers before waiting for any. Their syncs can then share one
	// commit of the host file system's journal.
	for class := range s.containers {
		s.containers[class].startSync()
	}
	for class := range s.containers {
		if err := s.containers[class].sync(); err != nil {
			return err
		}
	}
	return nil
}

// Usage returns the bytes in counted slots, and in slots that have died since
// the last PrepareCheckpoint.
func (s *Space) Usage() (usedBytes, deadBytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.usedBytes, s.deadBytes
}
