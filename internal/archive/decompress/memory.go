package decompress

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

const (
	// MaxWindowBytes bounds the earlier output that a stream may refer to, which xz calls its
	// dictionary. It is the most that zstd --long can ask for; xz stops at 1.5 GiB.
	MaxWindowBytes = 2 << 30
	// smallWindowBytes is about what Go's heap grows by at once, so less is not worth a check.
	smallWindowBytes = 64 << 20
)

// reserveWindow is called before a decoder allocates its window. When Go's heap cannot grow, as
// under ulimit -v, the process dies; so this first asks the kernel in a way that can fail.
func (r *Reader) reserveWindow(windowBytes uint64) error {
	mebibytes := (windowBytes-1)>>20 + 1
	switch {
	case windowBytes > MaxWindowBytes:
		return fmt.Errorf("it needs %d MiB of memory, and the limit is %d MiB: decompress it first", mebibytes, MaxWindowBytes>>20)
	case windowBytes < smallWindowBytes:
		return nil
	case windowBytes <= r.grantedBytes:
		runtime.GC() // This window can then have the room of the one before.
		return nil
	}
	// By default, garbage could grow as large as the window before it is collected.
	const garbagePercent = 25
	debug.SetGCPercent(garbagePercent)
	neededBytes := windowBytes + windowBytes*garbagePercent/100 + 2*smallWindowBytes
	trial, err := unix.Mmap(-1, 0, int(neededBytes), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return fmt.Errorf("it needs %d MiB of memory, which is more than this process can get", neededBytes>>20)
	}
	r.grantedBytes = windowBytes
	return unix.Munmap(trial)
}
