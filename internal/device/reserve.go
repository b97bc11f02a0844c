package device

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"syscall"
)

const (
	reserveName = "osier.reserve"
	// hostOverheadBytes is released from the reserve on top of what a write needs, for the host
	// file system's own metadata.
	hostOverheadBytes = 16 << 10
)

var errCapped = fmt.Errorf("the store has reached its size limit: %w", syscall.ENOSPC)

// IsFull reports whether err says that there is no room: on the host, in a quota, or under the cap.
func IsFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// Extend allocates room for a range of a file, without changing any byte that the file has. On a
// host without fallocate, it writes zeros from the file's end instead.
func Extend(f File, from, to int64) error {
	err := f.Allocate(from, to-from)
	if !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	if from, err = f.Size(); err != nil {
		return err
	}
	return Zero(f, from, to)
}

// Zero writes zeros to a range.
func Zero(f File, from, to int64) error {
	const maxWriteBytes = 256 << 10
	zeros := make([]byte, min(max(to-from, 0), maxWriteBytes))
	for ; from < to; from += int64(len(zeros)) {
		if _, err := f.WriteAt(zeros[:min(int64(len(zeros)), to-from)], from); err != nil {
			return err
		}
	}
	return nil
}

// A Reserve is a Device that keeps some room on the host for itself, in a ballast file with no
// contents. When a write to any other file finds the host full, the Reserve shortens the ballast
// and tries again. A copy-on-write store needs room even to remove things, and this gives it that
// room whoever has filled the disk.
//
// A Reserve also enforces the optional cap on a store's size, by acting as if the host were full.
type Reserve struct {
	Device
	checkpointBytes int64        // the last part of the reserve, which slots may not use
	held            atomic.Int64 // the size of the ballast file
	taken           atomic.Int64 // the room in slots, as reported to Take and AddTaken
	capBytes        int64        // the bound on held and taken together, or zero for none

	mu   sync.Mutex // held while the ballast file changes size
	file File       // the ballast file; nil until the first Hold
}

// NewReserve returns a Reserve that does no I/O of its own before the first Hold. Writes to slots
// cannot use the last checkpointBytes of the reserve. Those are kept for the checkpoint, without
// which no slot can be freed.
func NewReserve(dev Device, checkpointBytes int64) *Reserve {
	return &Reserve{Device: dev, checkpointBytes: checkpointBytes}
}

// Cap makes the host seem full once the slots and the reserve together take the given bytes. It
// must be called before any concurrent use.
func (r *Reserve) Cap(bytes int64) { r.capBytes = bytes }

// Held returns the size of the reserve.
func (r *Reserve) Held() int64 { return r.held.Load() }

// Taken returns the room that slots take.
func (r *Reserve) Taken() int64 { return r.taken.Load() }

// Hold grows the reserve to at least n bytes. If there is not room for that, it takes what it can,
// in ever smaller steps, and returns an error for which IsFull is true.
func (r *Reserve) Hold(n int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.openLocked(); err != nil {
		return err
	}
	minStep := r.checkpointBytes / 8
	for step := n; r.Held() < n; {
		from := r.Held()
		to := min(from+step, n)
		err := r.growLocked(from, to)
		if err == nil {
			continue
		}
		step = (to - from) / 2
		if !IsFull(err) || step < minStep {
			return err
		}
	}
	return nil
}

// growLocked grows the reserve from one size to another, or not at all. The caller holds mu.
func (r *Reserve) growLocked(from, to int64) error {
	if r.capBytes != 0 && r.Taken()+to > r.capBytes {
		return errCapped
	}
	if err := Extend(r.file, from, to); err != nil {
		// Give back any part that was allocated. If that fails too, the reserve is merely larger
		// than recorded.
		_ = r.file.Truncate(from)
		return err
	}
	r.held.Store(to)
	return nil
}

// openLocked opens or creates the ballast file, if that has not been done. The caller holds mu.
func (r *Reserve) openLocked() error {
	if r.file != nil {
		return nil
	}
	f, err := r.Device.Create(reserveName)
	if err != nil {
		return err
	}
	size, err := f.Size()
	if err != nil {
		return errors.Join(err, f.Close())
	}
	// In a sparse copy of a store the file is one hole, so allocate it again. A full XFS refuses
	// this even if the file already has its room, so a failure means nothing.
	_ = Extend(f, 0, size)
	r.file = f
	r.held.Store(size)
	return nil
}

// Shrink shrinks the reserve to at most n bytes.
func (r *Reserve) Shrink(n int64) { r.release(math.MaxInt64, n) }

// release returns up to n bytes of the reserve to the host, but keeps at least floor. It reports
// whether it returned any.
func (r *Reserve) release(n, floor int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.releaseLocked(n, floor)
}

func (r *Reserve) releaseLocked(n, floor int64) bool {
	left := max(r.Held()-n, floor)
	if left >= r.Held() || r.file.Truncate(left) != nil {
		return false
	}
	r.held.Store(left)
	return true
}

// Take accounts for a new slot of n bytes. If that would exceed the cap, it shrinks the reserve to
// make room, as a write to a full host would. If it cannot, it returns an error for which IsFull is
// true.
func (r *Reserve) Take(n int64) error {
	if !r.Capped() {
		r.AddTaken(n)
		return nil
	}
	r.mu.Lock() // Otherwise a concurrent Hold could take the same room.
	defer r.mu.Unlock()
	r.taken.Add(n)
	for r.Taken()+r.Held() > r.capBytes {
		if !r.releaseLocked(n+hostOverheadBytes, r.checkpointBytes) {
			r.taken.Add(-n)
			return errCapped
		}
	}
	return nil
}

// AddTaken adds n, which may be negative, to the room that slots take. Unlike Take it ignores the cap,
// so it is for slots that exist already or have been freed.
func (r *Reserve) AddTaken(n int64) { r.taken.Add(n) }

// FreeBytes returns the room that is left on the host and under the cap, not counting the reserve.
func (r *Reserve) FreeBytes() (int64, error) {
	free, err := r.Device.FreeBytes()
	if r.capBytes > 0 {
		free = max(0, min(free, r.capBytes-r.Taken()-r.Held()))
	}
	return free, err
}

// Open implements Device.
func (r *Reserve) Open(name string) (File, error) { return r.openBacked(r.Device.Open, name, 0) }

// Create implements Device.
func (r *Reserve) Create(name string) (File, error) { return r.openBacked(r.Device.Create, name, 0) }

// OpenContainer opens or creates a file of slots. Writes to it cannot use the part of the reserve
// that is kept for checkpoints.
func (r *Reserve) OpenContainer(name string, create bool) (File, error) {
	if create {
		return r.openBacked(r.Device.Create, name, r.checkpointBytes)
	}
	return r.openBacked(r.Device.Open, name, r.checkpointBytes)
}

// Capped reports whether there is a cap. If so, containers must not preallocate, because the cap
// knows only of room that Take and AddTaken were told about.
func (r *Reserve) Capped() bool { return r.capBytes > 0 }

// Close implements Device.
func (r *Reserve) Close() (err error) {
	if r.file != nil {
		err = r.file.Close()
	}
	return errors.Join(err, r.Device.Close())
}

// openBacked opens a file as a backedFile. Creating a file takes room too, so it may already have
// to release some of the reserve.
func (r *Reserve) openBacked(open func(string) (File, error), name string, floor int64) (File, error) {
	for {
		f, err := open(name)
		if err == nil {
			return &backedFile{File: f, reserve: r, floor: floor}, nil
		}
		if !IsFull(err) || !r.release(hostOverheadBytes, floor) {
			return nil, err
		}
	}
}

// A backedFile is a File whose writes fall back on the reserve when the host is full. They leave at
// least floor bytes of it.
type backedFile struct {
	File
	reserve *Reserve
	floor   int64
}

// WriteAt releases twice as much for each retry, since another program may be taking the room as it
// appears.
func (f *backedFile) WriteAt(p []byte, off int64) (int, error) {
	for need := int64(len(p)) + hostOverheadBytes; ; need *= 2 {
		if n, err := f.File.WriteAt(p, off); !IsFull(err) || !f.reserve.release(need, f.floor) {
			return n, err
		}
	}
}
