package main

import (
	"bytes"
	"errors"
	"os"
	"runtime/debug"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

const mib = 1 << 20

// mapFile maps a file, which it makes or extends with a hole. It leaves no descriptor
// open, since closing one makes the kernel write the dirty pages.
func mapFile(t *testing.T, path string, size int) (pages []byte, unmap func()) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
	noError(t, err)
	noError(t, f.Truncate(int64(size)))
	pages, err = unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	noError(t, errors.Join(err, f.Close()))
	unmap = func() { _ = unix.Munmap(pages) } // The second call fails.
	t.Cleanup(unmap)
	return pages, unmap
}

// mountedAlone is mounted for a test that must run alone: another test's child would inherit
// its descriptors, and write its dirty pages by closing them.
func mountedAlone(t *testing.T, flags ...string) *sandbox.Sandbox {
	t.Helper()
	s := sandbox.ForMounts(t)
	s.Sh(`osier mount "$STORE" "$MNT" "$@"`, flags...)
	killDaemonIfHung(t, s)
	return s
}

func TestCopiesHaveDirtyPagesThatLieOverHoles(t *testing.T) {
	testkit.NeedTools(t, "bsdtar")
	s := mountedAlone(t)
	want := make([]byte, 8*mib)
	for _, at := range []int{5 * mib, 5*mib + 70_000, 8*mib - 4} {
		copy(want[at:], "data")
	}
	noError(t, os.WriteFile(s.Host+"/want", want, 0o644))
	for _, copier := range []string{
		`cp d/f $HOST/out/f`, `cp d/f out/f; cp out/f $HOST/out`, `tar -C d -Scf - f | tar -C $HOST/out -xf -`,
		`bsdtar -C d -cf - f | bsdtar -C $HOST/out -xf -`, `osier import d out/d; cp out/d/f $HOST/out`,
		`ls d > /dev/null; test "$(stat -c %b d/f)" -gt 0; cp d/f $HOST/out`,
	} {
		s.Sh(`rm -rf d out $HOST/out; mkdir d out $HOST/out`)
		pages, unmap := mapFile(t, s.Mnt+"/d/f", len(want))
		s.Sh(`same "$(stat -c %b d/f)" 0`)
		for _, at := range []int{5 * mib, 5*mib + 70_000, 8*mib - 4} {
			copy(pages[at:], "data")
		}
		s.Sh(copier + `; cmp $HOST/out/f $HOST/want`)
		unmap()
	}
}

func TestHolesThatWereOnlyReadStayHoles(t *testing.T) {
	s := mountedAlone(t)
	pages, _ := mapFile(t, s.Mnt+"/f", 4*mib)
	if !bytes.Equal(pages, make([]byte, len(pages))) {
		t.Fatal("a hole does not read as zeros")
	}
	fd, err := unix.Open(s.Mnt+"/f", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	noError(t, err)
	defer func() { noError(t, unix.Close(fd)) }()
	seek := func(whence int, from, want int64) {
		t.Helper()
		if got, err := unix.Seek(fd, from, whence); got != want {
			t.Errorf("seek %d from %d: got %d, %v; want %d", whence, from, got, err, want)
		}
	}
	seek(unix.SEEK_DATA, 0, -1)
	pages[64<<10-1], pages[128<<10-1], pages[2*mib] = 1, 1, 1
	seek(unix.SEEK_HOLE, 0, 128<<10)
	pages[mib] = 1
	seek(unix.SEEK_DATA, 128<<10, mib)
	seek(unix.SEEK_DATA, 3*mib, -1)
}

func TestTermKeepsDirtyPages(t *testing.T) {
	s := mountedAlone(t)
	pages, _ := mapFile(t, s.Mnt+"/f", mib)
	copy(pages[70_000:], "data")
	// A service manager signals the notifier too.
	s.Sh(`cd /; pid=$(info pid); kill -TERM $pid $(cat /proc/$pid/task/*/children); await fails test -e /proc/$pid/fd/0 2> /dev/null
		osier mount "$STORE" "$MNT"; same "$(tr -d '\0' < "$MNT/f")" data`)

	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() == nil {
			t.Error("a write to the mapping was accepted after the daemon had gone")
		}
	}()
	pages[70_000] = 'x'
}

func TestPagesThatAFullStoreRefusedAreNotRead(t *testing.T) {
	s := mountedAlone(t, "--size", "64M")
	pages, _ := mapFile(t, s.Mnt+"/f", 40*mib)
	copy(pages, testkit.Noise(testkit.Rand(1), len(pages)))
	testkit.WantError(t, "msync", unix.Msync(pages, unix.MS_SYNC), unix.ENOSPC)
	s.Sh(`cat f > $HOST/seen; osier export f $HOST/stored; cmp $HOST/seen $HOST/stored`)

	// The kernel copies an ordinary write into a mapped page before it asks us.
	last := pages[len(pages)-mib:]
	before := bytes.Clone(last)
	s.Sh(`fails dd if=/dev/urandom of=f bs=1M seek=39 count=1 conv=notrunc; cat f > $HOST/seen; cmp $HOST/seen $HOST/stored`)
	if !bytes.Equal(last, before) {
		t.Error("the mapping shows a write that failed")
	}
}

func TestTimeSetAfterAMappedWriteStays(t *testing.T) {
	s := mountedAlone(t)
	set := time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)
	modified := func() time.Time {
		info, err := os.Stat(s.Mnt + "/f")
		noError(t, err)
		return info.ModTime()
	}
	pages, unmap := mapFile(t, s.Mnt+"/f", mib)
	pages[0] = 1
	noError(t, os.Chtimes(s.Mnt+"/f", set, set))
	unmap()
	if !modified().Equal(set) {
		t.Errorf("unmapping has moved the time to %v", modified())
	}

	// A write that follows must still move it, or git and make would miss that write.
	pages, unmap = mapFile(t, s.Mnt+"/f", mib)
	pages[0] = 2
	noError(t, os.Chtimes(s.Mnt+"/f", set, set))
	pages[0] = 3
	unmap()
	if modified().Equal(set) {
		t.Error("a write after the time was set has not moved it")
	}
}
