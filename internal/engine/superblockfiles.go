package engine

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/osierfs/osier/internal/device"
)

var superNames = [2]string{"osier.super-a", "osier.super-b"}

// superblockFiles is the pair of files that each hold a copy of the current superblock.
//
// They are written and synced one after the other, and a checkpoint releases nothing until
// both are. So if a power cut tears one, the other still describes a whole store and has all
// its log; and if one is damaged later, the other is identical. Using either never loses synced work.
type superblockFiles struct {
	mu      sync.Mutex // is held while they are written
	files   [2]device.File
	first   int   // the copy to write first: not the one that current came from
	failure error // why they may not be written any more

	// current is the newest superblock that is known to be whole. It is read without mu.
	current atomic.Pointer[superblock]
}

// read finds the newer of the two copies. If the other is damaged, it tells onRepair.
func (s *superblockFiles) read(dev device.Device, known Features, onRepair func(damage error)) error {
	var newest superblock
	var damage error
	for i, name := range superNames {
		found, err := s.readCopy(dev, i, known)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			damage = errors.Join(damage, &device.DamageError{File: name, Reason: "the file is missing"})
		case errors.Is(err, ErrNewerFormat):
			return err // The other copy may be older, and so is no way round this.
		case err != nil: // An I/O error is damage too: that is how a bad sector shows.
			damage = errors.Join(damage, err)
		case found.generation > newest.generation:
			newest = found
			s.first = 1 - i
		}
	}
	if newest.generation == 0 {
		return damage
	}
	s.current.Store(&newest)
	if damage != nil {
		onRepair(damage)
	}
	return nil
}

// readCopy opens one of the files, which stays open, and decodes it.
func (s *superblockFiles) readCopy(dev device.Device, i int, known Features) (_ superblock, err error) {
	name := superNames[i]
	if s.files[i], err = dev.Open(name); err != nil {
		return superblock{}, err
	}
	size, err := s.files[i].Size()
	if err != nil {
		return superblock{}, err
	}
	header := make([]byte, superHeaderBytes)
	if err := device.ReadFull(s.files[i], name, header, 0); err != nil {
		return superblock{}, err
	}
	// The length is not yet verified, so the file's size bounds the allocation.
	whole := make([]byte, min(size, int64(binary.LittleEndian.Uint32(header[superLengthAt:]))))
	if err := device.ReadFull(s.files[i], name, whole, 0); err != nil {
		return superblock{}, err
	}
	return decodeSuperblock(name, whole, known)
}

// makeDurable writes and syncs the copy that read chose, which a killed process may have left only
// in the host's cache. It must come before any write: that starts with the other copy, and a power
// cut could otherwise tear both. It also makes the names of all the store's files durable.
func (s *superblockFiles) makeDurable(dev device.Device) error {
	if err := s.createMissing(dev); err != nil {
		return err
	}
	return writeCopy(s.files[1-s.first], s.current.Load().encode())
}

// createMissing makes whichever files are missing, and syncs the folder.
func (s *superblockFiles) createMissing(dev device.Device) (err error) {
	for i, name := range superNames {
		if s.files[i] == nil {
			if s.files[i], err = dev.Create(name); err != nil {
				return err
			}
		}
	}
	return dev.Sync()
}

// write makes next the current superblock, durably.
func (s *superblockFiles) write(next superblock) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.writeLocked(next)
}

// addFeature writes the current superblock again, with one more feature.
func (s *superblockFiles) addFeature(f Feature) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	next := *s.current.Load()
	if next.format.Has(f) {
		return nil
	}
	next.format = next.format.with(f)
	return s.writeLocked(next)
}

func (s *superblockFiles) writeLocked(next superblock) error {
	if s.failure != nil {
		return s.failure
	}
	next.generation = 1
	if last := s.current.Load(); last != nil {
		next.generation = last.generation + 1
		// A feature may have been added since a checkpoint was prepared, and none is ever dropped.
		next.format = next.format.with(last.format.Features...)
	}
	encoded := next.encode()
	for _, f := range []device.File{s.files[s.first], s.files[1-s.first]} {
		if err := writeCopy(f, encoded); err != nil {
			s.failure = err // This copy may be torn, so another attempt could tear the only whole one.
			return err
		}
	}
	s.current.Store(&next)
	return nil
}

func writeCopy(f device.File, encoded []byte) error {
	if _, err := f.WriteAt(encoded, 0); err != nil {
		return err
	}
	return f.Sync()
}

func (s *superblockFiles) close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = ErrClosed
	for _, f := range s.files {
		if f != nil {
			err = errors.Join(err, f.Close())
		}
	}
	return err
}
