package decompress

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

const (
	// MaxWindowBytes bounds a stream's window: the earlier output that it may refer to, which xz calls
	// the dictionary. It is the most that zstd --long can ask for; xz stops at 1.5 GiB.
	MaxWindowBytes = 2 << 30
	// smallWindowBytes is about the step by which Go's heap grows, so a smaller window is not worth
	// checking.
	smallWindowBytes = 64 << 20
)

// reserveWindow checks that a decoder's window can be allocated, before the decoder tries. When Go's
// heap cannot grow, as under ulimit -v, the process dies. So this first maps and unmaps that much
// memory, which can fail with an error. For a large window it also makes the whole process collect
// garbage sooner.
func (r *Reader) reserveWindow(windowBytes uint64) error {
	mebibytes := (windowBytes-1)>>20 + 1 // rounded up
	switch {
	case windowBytes > MaxWindowBytes:
		return fmt.Errorf("it needs %d MiB of memory, and the limit is %d MiB: decompress it first", mebibytes, MaxWindowBytes>>20)
	case windowBytes < smallWindowBytes:
		return nil
	case windowBytes <= r.grantedBytes:
		runtime.GC() // Free the previous window, so that this one can reuse its memory.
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
