// Package device is the only code that touches a store's files. Everything above it sees a flat set
// of named files, through the interfaces [Device] and [File].
//
// There are two implementations: a folder on the host ([OpenFolder]), and [Simulated], which tests
// use to inject I/O errors, full disks and power cuts. Two wrappers go round either: a [Meter]
// counts I/O, and a [Reserve] keeps room for when the host is full.
//
// Callers may rely on nothing being durable before a Sync: a file's contents need the File's, and
// its name needs the Device's. The package also defines [DamageError], with which every layer
// reports stored bytes that are wrong.
package device

import (
	"errors"
	"io"
)

// ErrLocked reports that another opener holds the store.
var ErrLocked = errors.New("the store is already in use")

// A Device is the folder that holds a store.
type Device interface {
	// List returns the names in the folder.
	List() ([]string, error)
	// Open opens a file. If it is missing, the error is fs.ErrNotExist.
	Open(name string) (File, error)
	// Create opens a file, and makes it if it is missing.
	Create(name string) (File, error)
	// Remove deletes a file.
	Remove(name string) error
	// Sync makes the creations and removals so far durable.
	Sync() error
	// FreeBytes returns the room left on the host.
	FreeBytes() (int64, error)
	// Close releases the folder's lock, so that the store can be opened again.
	Close() error
}

// A File is one file of a store. Its methods are safe for concurrent use.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// Size returns the file's length.
	Size() (int64, error)
	// Sync makes the writes so far durable.
	Sync() error
	// Truncate sets the file's length.
	Truncate(size int64) error
	// Allocate reserves room for a range, or fails with errors.ErrUnsupported.
	Allocate(off, n int64) error
	// Punch punches a hole, which returns the room in a range to the host. It does nothing on a
	// host that cannot do that, so what the range reads as afterwards is undefined.
	Punch(off, n int64) error
	// Prefetch hints that a range will be read soon.
	Prefetch(off, n int64)
	// Evict hints that a range will not be read soon, so the host may drop it from its page cache.
	Evict(off, n int64)
	// WriteBack hints that a Sync will follow, so the host may start writing dirty pages.
	WriteBack()
}
