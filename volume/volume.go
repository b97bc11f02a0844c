// Package volume is Osier's file system, in-process. It holds every rule about
// names, attributes and contents; a mount only translates requests.
//
// Files are reached through Handles, as with the *at system calls. A broken rule
// is reported as a bare syscall.Errno. Any other error comes from the store.
// Permissions are the caller's to check.
//
// Every operation is atomic. After a crash the volume holds the result of some
// prefix of the operations, which includes all before the last Sync.
package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/space"
)

// FormatVersion is the version of the stores that this package writes.
const FormatVersion = engine.FormatVersion

// ErrInUse reports a store that is open elsewhere.
var ErrInUse = device.ErrLocked

// Compression names a way to compress new data. A store may hold a mix.
type Compression string

// The kinds of compression.
const (
	CompressNone Compression = "none"
	CompressFast Compression = "fast"
	CompressZstd Compression = "zstd"
)

var codecs = map[Compression]space.Codec{
	"": space.MinLZ, CompressNone: space.None, CompressFast: space.MinLZ, CompressZstd: space.Zstd,
}

// DefaultCacheBytes is the size of the cache unless Options say otherwise.
const DefaultCacheBytes = 256 << 20

// Options configure a Volume. The zero value means the defaults.
type Options struct {
	// CacheBytes bounds the memory that holds cached parts of the store.
	CacheBytes int64
	// Compression is CompressFast by default.
	Compression Compression
	// Log hears of failures that no call can report.
	Log *slog.Logger
}

// A Volume is an open file system. It is safe for concurrent use.
type Volume struct {
	engine    *engine.Engine
	root      *Handle
	handles   handleTable
	ahead     readAhead
	tempZones atomic.Uint64

	// mu is held to change anything, and shared to learn where a handle is.
	mu     sync.RWMutex
	batch  *engine.Batch
	writes pendingWrites
	closed bool
}

// Open opens the store in the folder at path, which it makes if the folder is
// missing or empty.
func Open(path string, options Options) (*Volume, error) {
	o := engine.DefaultOptions("volume")
	codec, known := codecs[options.Compression]
	if !known {
		return nil, fmt.Errorf("unknown compression %q: use none, fast or zstd", options.Compression)
	}
	o.Codec, o.Log, o.Tree.CacheBytes = codec, options.Log, DefaultCacheBytes
	if options.CacheBytes > 0 {
		o.Tree.CacheBytes = int(options.CacheBytes)
	}
	dev, err := device.OpenFolder(path)
	if err != nil {
		return nil, err
	}
	return open(dev, o)
}

func open(dev device.Device, options engine.Options) (*Volume, error) {
	e, err := engine.Open(dev, options)
	if err != nil {
		return nil, err
	}
	v := &Volume{engine: e, batch: e.NewBatch()}
	v.ahead = readAhead{engine: e, leadBytes: min(int64(options.Tree.WarmBytes())/2, 8<<20)}
	v.root = &Handle{volume: v, name: mainZone, id: 1, inode: rootInode, isDir: true}
	v.handles = handleTable{byEntry: map[Entry]*Handle{}, lastID: v.root.id}
	if err := v.edit(prepare); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return v, nil
}

// prepare gives a new volume its root, and clears away the unlinked files and
// unfinished imports of the last opener.
func prepare(e *edit) error {
	temps := engine.PrefixRange([]byte{tempZones})
	if c := e.view.Cursor(temps); c.First() || c.Err() != nil {
		e.batch.DeleteRange(temps)
	}
	root := zoneTop(mainZone)
	_, err := readRecord(e.view, root)
	if missing(err) {
		e.put(root, Object{Mode: syscall.S_IFDIR | 0o755, UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}.record(e.now))
		return nil
	}
	return err
}

// Root returns the top directory. It needs no Release.
func (v *Volume) Root() *Handle { return v.root }

// Sync makes every operation so far durable. Without it they are so within a second.
func (v *Volume) Sync() error {
	// An edit starts by committing the pending writes.
	return errors.Join(v.edit(func(*edit) error { return nil }), v.engine.Sync())
}

// Close makes every operation durable, and frees the store for another opener.
func (v *Volume) Close() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed {
		return fs.ErrClosed
	}
	err := v.commitWrites()
	v.closed = true
	v.ahead.stop()
	return errors.Join(err, v.engine.Close())
}

// Usage is what a volume takes and has done.
type Usage struct {
	UsedBytes    int64 // in live nodes and extents, as of the last flush
	FreeBytes    int64 // on the host
	CachedBytes  int64
	BytesRead    int64 // from the store, since Open
	BytesWritten int64
}

// Usage returns the current figures.
func (v *Volume) Usage() (Usage, error) {
	s, err := v.engine.Stats()
	return Usage{s.UsedBytes, s.FreeBytes, int64(s.CachedBytes), s.BytesRead, s.BytesWritten}, err
}

// inspect calls read with the current state, which nothing changes meanwhile.
func (v *Volume) inspect(read func(view engine.View) error) error {
	v.mu.RLock()
	defer v.mu.RUnlock()
	if v.closed {
		return fs.ErrClosed
	}
	view := v.engine.View()
	defer view.Close()
	return read(view)
}
