package vfs

import (
	"syscall"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// NextData returns the first offset from off on that is not in a hole, as SEEK_DATA does.
func (h *Handle) NextData(off int64) (int64, error) { return h.seek(off, true) }

// NextHole returns the first offset from off on that is in a hole or at the end, as SEEK_HOLE does.
func (h *Handle) NextHole(off int64) (int64, error) { return h.seek(off, false) }

func (h *Handle) seek(off int64, wantData bool) (int64, error) {
	view, at, err := h.startRead(nil)
	if err != nil {
		return 0, err
	}
	defer view.Close()
	s, err := readStream(view, at, 0)
	switch {
	case err != nil:
		return 0, err
	case off < 0 || off >= s.Length:
		return 0, syscall.ENXIO
	case !wantData:
		return s.NextHole(view, off)
	}
	start, err := s.NextData(view, off)
	if err == nil && start == s.Length { // Only a hole follows.
		return 0, syscall.ENXIO
	}
	return start, err
}

// AllocateOptions say what Allocate does with its range.
type AllocateOptions struct {
	// Zero makes the range read as zeros, and gives its space back.
	Zero bool
	// KeepSize keeps the file from growing to the end of the range.
	KeepSize bool
	// NeedRoom makes Allocate fail with ENOSPC unless the store has room to fill the range's holes now.
	NeedRoom bool
}

// Allocate does what fallocate does, but reserves nothing: every write to a
// copy-on-write store takes new space.
func (h *Handle) Allocate(off, n int64, options AllocateOptions) error {
	if n == 0 {
		return syscall.EINVAL
	}
	if options.NeedRoom {
		if err := h.checkRoom(off, n); err != nil {
			return err
		}
	}
	run := h.volume.edit
	if options.Zero {
		run = h.volume.editFreeing
	}
	return run(func(e *edit) error {
		inode, err := e.modify(h)
		if err != nil {
			return err
		}
		return e.changeContents(inode, off, n, func(s *content.Stream) (err error) {
			if options.Zero {
				err = s.Punch(e.view, e.batch, off, off+n)
			}
			if !options.KeepSize {
				s.Length = max(s.Length, off+n)
			}
			return err
		})
	})
}

// checkRoom fails with ENOSPC unless the store could take data for the holes within n bytes at off.
func (h *Handle) checkRoom(off, n int64) error {
	var neededBytes int64
	err := h.withRecord(func(_ engine.View, _ place, r *record) error {
		// Finding the holes would take a scan, so this is a lower bound on their size.
		neededBytes = n - min(r.StoredBytes, max(r.Size-off, 0))
		return r.checkRange(off, n)
	})
	if err != nil {
		return err
	}
	store := h.volume.engine
	stats, err := store.Stats()
	if err != nil || neededBytes <= stats.FreeBytes {
		return err
	}
	// The space of files that were just removed may not be free yet. Free it, and look again.
	if err := h.volume.CommitPending(); err != nil {
		return err
	}
	if err := store.Maintain(); err != nil {
		return err
	}
	stats, err = store.Stats()
	if err == nil && neededBytes > stats.FreeBytes {
		return syscall.ENOSPC
	}
	return err
}
