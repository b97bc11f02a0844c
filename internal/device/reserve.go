package device

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
)

const (
	reserveName = "osier.reserve"
	// drawBytes is given up beyond what a write takes, for the host's own records.
	hostOverheadBytes = 16 << 10
)

var errCapped = fmt.Errorf("the store has reached its size limit: %w", syscall.ENOSPC)

// IsFull reports whether err says that there is no room.
func IsFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// Extend gives a file room for the bytes in a range, and changes none that it has.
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
func Zero(f File, from, to int64) (err error) {
	zeros := make([]byte, min(max(to-from, 0), 256<<10))
	for ; err == nil && from < to; from += int64(len(zeros)) {
		_, err = f.WriteAt(zeros[:min(int64(len(zeros)), to-from)], from)
	}
	return err
}

// A Reserve is a Device that keeps room on the host in a file without contents.
// When a write to any other file finds the host full, it shortens that file and
// tries again. So a store can finish its work, and remove things, whoever has
// filled the disk.
type Reserve struct {
	Device
	checkpointBytes int64
	held            atomic.Int64
	taken           atomic.Int64 // by slots
	capBytes        int64        // for those two together, or zero

	mu   sync.Mutex
	file File // nil until the first Hold
}

// NewReserve returns a Reserve that touches nothing before the first Hold. Slots
// cannot have its last bytes: those are for the checkpoint that will free some.
func NewReserve(dev Device, checkpointBytes int64) *Reserve {
	return &Reserve{Device: dev, checkpointBytes: checkpointBytes}
}

// Cap makes it seem that the host is full once slots and reserve take so many
// bytes. It must come before any concurrent use.
func (r *Reserve) Cap(bytes int64) { r.capBytes = bytes }

// Held returns the room in reserve.
func (r *Reserve) Held() int64 { return r.held.Load() }

// Taken returns the room in slots.
func (r *Reserve) Taken() int64 { return r.taken.Load() }

// Hold grows the reserve to n bytes, or as near to that as there is room for.
func (r *Reserve) Hold(n int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.openLocked(); err != nil {
		return err
	}
	for step := n; r.Held() < n; {
		from := r.Held()
		to, err := min(from+step, n), errCapped
		if r.capBytes == 0 || r.Taken()+to <= r.capBytes {
			if err = Extend(r.file, from, to); err == nil {
				r.held.Store(to)
				continue
			}
			_ = r.file.Truncate(from) // At worst it holds more than it knows.
		}
		step = (to - from) / 2
		if !IsFull(err) || step < r.checkpointBytes/8 {
			return err
		}
	}
	return nil
}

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
	// In a copy of a store it is all a hole. XFS refuses this when it is full,
	// even if the file has its room, so a failure tells nothing.
	_ = Extend(f, 0, size)
	r.file = f
	r.held.Store(size)
	return nil
}

// Trim shrinks the reserve to at most n bytes.
func (r *Reserve) Trim(n int64) { r.release(1<<62, n) }

// draw gives up n bytes, but keeps floor. It reports whether it gave up any.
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

// Take counts the room for a new slot against the cap.
func (r *Reserve) Take(n int64) error {
	if !r.Capped() {
		r.Count(n)
		return nil
	}
	r.mu.Lock() // Or a Hold could be taking the same room.
	defer r.mu.Unlock()
	for r.taken.Add(n); r.Taken()+r.Held() > r.capBytes; {
		if !r.releaseLocked(n+hostOverheadBytes, r.checkpointBytes) {
			r.taken.Add(-n)
			return errCapped
		}
	}
	return nil
}

// Count notes a change in the room of slots that cannot be refused.
func (r *Reserve) Count(n int64) { r.taken.Add(n) }

// FreeBytes returns the room that is left beside the reserve.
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

// OpenContainer opens or creates a file of slots.
func (r *Reserve) OpenContainer(name string, create bool) (File, error) {
	if create {
		return r.openBacked(r.Device.Create, name, r.checkpointBytes)
	}
	return r.openBacked(r.Device.Open, name, r.checkpointBytes)
}

// Capped reports whether there is a cap, which knows only of room that Take has counted.
func (r *Reserve) Capped() bool { return r.capBytes > 0 }

// Close implements Device.
func (r *Reserve) Close() (err error) {
	if r.file != nil {
		err = r.file.Close()
	}
	return errors.Join(err, r.Device.Close())
}

func (r *Reserve) openBacked(open func(string) (File, error), name string, floor int64) (File, error) {
	for {
		f, err := open(name)
		if err == nil {
			return &backedFile{f, r, floor}, nil
		}
		if !IsFull(err) || !r.release(hostOverheadBytes, floor) {
			return nil, err
		}
	}
}

type backedFile struct {
	File
	reserve *Reserve
	floor   int64
}

func (f *backedFile) WriteAt(p []byte, off int64) (int, error) {
	for need := int64(len(p)) + hostOverheadBytes; ; need *= 2 {
		if n, err := f.File.WriteAt(p, off); !IsFull(err) || !f.reserve.release(need, f.floor) {
			return n, err
		}
	}
}
