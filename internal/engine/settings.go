package engine

import (
	"cmp"
	"fmt"
	"io/fs"
	"log/slog"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/space"
)

const (
	// DefaultCacheBytes is the size of the block cache unless Settings say otherwise.
	DefaultCacheBytes = 256 << 20
	// MinCacheBytes is the smallest cache that Settings may ask for.
	MinCacheBytes = 1 << 20
	// MinCapBytes is the smallest cap on a store's size. The log and the reserve take most of it.
	MinCapBytes = 64 << 20
)

var codecs = map[string]space.Codec{"": space.MinLZ, "none": space.None, "fast": space.MinLZ, "zstd": space.Zstd}

// Settings are the options that users choose. Zero is the default for each. The Options
// of packages kv, object and volume are defined as this type, so its fields are public names.
type Settings struct {
	// CacheBytes bounds the memory for cached parts of the store: 256 MiB by
	// default, and at least 1 MiB. Changes on their way to disk take up to 100 MiB more.
	CacheBytes int64
	// CapBytes, if set, bounds what the store takes of the disk, and is at least 64 MiB.
	// At the cap, as on a full disk, additions fail with ENOSPC and removals still work.
	CapBytes int64
	// Compression, for new data, is "none", "fast" (the default) or "zstd".
	Compression string
	// ReadOnly refuses every change with EROFS, and writes nothing to the store.
	ReadOnly bool
	// Salvage opens a store whose log is damaged, without the changes from the damage
	// on. Unless ReadOnly is set too, they are dropped for good.
	Salvage bool
	// Log receives trouble that no call can report.
	Log *slog.Logger
}

// options checks the settings, and fills in the rest of the options with the defaults.
func (s Settings) options(kind string) (Options, error) {
	codec, known := codecs[s.Compression]
	switch {
	case !known:
		return Options{}, fmt.Errorf("%w: unknown compression %q: use none, fast or zstd", fs.ErrInvalid, s.Compression)
	case s.CapBytes != 0 && s.CapBytes < MinCapBytes:
		return Options{}, fmt.Errorf("%w: a cap of %d bytes: a store needs %d MiB", fs.ErrInvalid, s.CapBytes, MinCapBytes>>20)
	case s.CacheBytes != 0 && s.CacheBytes < MinCacheBytes:
		return Options{}, fmt.Errorf("%w: a cache of %d bytes: it needs %d MiB", fs.ErrInvalid, s.CacheBytes, MinCacheBytes>>20)
	}
	o := DefaultOptions(kind)
	o.Tree.CacheBytes = cmp.Or(int(s.CacheBytes), o.Tree.CacheBytes)
	o.CapBytes = s.CapBytes
	o.Codec = codec
	o.ReadOnly = s.ReadOnly
	o.Salvage = s.Salvage
	o.Log = s.Log
	return o, nil
}

// Open opens the store of some kind in the folder at path, which it makes if the
// folder is missing or empty.
func (s Settings) Open(path, kind string) (*Engine, error) {
	options, err := s.options(kind)
	if err != nil {
		return nil, err
	}
	dev, err := device.OpenFolder(path, s.ReadOnly)
	if err != nil {
		return nil, err
	}
	return Open(dev, options)
}

// OpenStore is the Open of each public package. It opens an engine with the user's settings,
// which may be nil, and has start build the package's store on it. If start fails, it must
// close the engine. Any error is an *fs.PathError.
func OpenStore[S any](path, kind string, settings *Settings, start func(*Engine) (*S, error)) (*S, error) {
	if settings == nil {
		settings = &Settings{}
	}
	e, err := settings.Open(path, kind)
	if err != nil {
		return nil, openError(path, err)
	}
	store, err := start(e)
	if err != nil {
		return nil, openError(path, err)
	}
	return store, nil
}

func openError(path string, err error) error {
	if device.IsDamage(err) {
		err = fmt.Errorf("%w (to get at what is left, open it with Salvage and ReadOnly)", err)
	}
	return &fs.PathError{Op: "open", Path: path, Err: err}
}
