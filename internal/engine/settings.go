package engine

import (
	"fmt"
	"io/fs"
	"log/slog"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/space"
)

const (
	// DefaultCacheBytes is the size of the cache unless Settings say otherwise.
	DefaultCacheBytes = 256 << 20
	// MinCacheBytes is the least that it may be.
	MinCacheBytes = 1 << 20
	// MinCapBytes is the least cap on a store's size, most of which is log and reserve.
	MinCapBytes = 64 << 20
)

var codecs = map[string]space.Codec{"": space.MinLZ, "none": space.None, "fast": space.MinLZ, "zstd": space.Zstd}

// Settings are the Options that users choose. Each public package has a struct with
// the same fields, and says there what they mean. Zero is the default for each.
type Settings struct {
	CacheBytes  int64
	CapBytes    int64
	Compression string
	ReadOnly    bool
	Salvage     bool
	Log         *slog.Logger
}

// OpenError returns the error for a public package's Open.
func OpenError(path string, err error) error {
	if device.IsDamage(err) {
		err = fmt.Errorf("%w (to get at what is left, open it with Salvage and ReadOnly)", err)
	}
	return &fs.PathError{Op: "open", Path: path, Err: err}
}

// Open opens the store of some kind in the folder at path, which it makes if the
// folder is missing or empty.
func (s Settings) Open(path, kind string) (*Engine, error) {
	o := DefaultOptions(kind)
	codec, known := codecs[s.Compression]
	switch {
	case !known:
		return nil, fmt.Errorf("%w: unknown compression %q: use none, fast or zstd", fs.ErrInvalid, s.Compression)
	case s.CapBytes != 0 && s.CapBytes < MinCapBytes:
		return nil, fmt.Errorf("%w: a cap of %d bytes: a store needs %d MiB", fs.ErrInvalid, s.CapBytes, MinCapBytes>>20)
	case s.CacheBytes != 0 && s.CacheBytes < MinCacheBytes:
		return nil, fmt.Errorf("%w: a cache of %d bytes: it needs %d MiB", fs.ErrInvalid, s.CacheBytes, MinCacheBytes>>20)
	case s.CacheBytes != 0:
		o.Tree.CacheBytes = int(s.CacheBytes)
	}
	o.Codec, o.CapBytes, o.ReadOnly, o.Salvage, o.Log = codec, s.CapBytes, s.ReadOnly, s.Salvage, s.Log
	dev, err := device.OpenFolder(path, s.ReadOnly)
	if err != nil {
		return nil, err
	}
	return Open(dev, o)
}
