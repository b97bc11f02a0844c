package vfs

import (
	"bytes"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestUnpackingLogsEachRecordOnce(t *testing.T) {
	const files = 1000
	f := newFixture(t, realOptions())
	f.mkdir("a")
	f.mkdir("a/b")
	f.mkdir("a/b/c")
	_, written := f.cost(func() {
		for i := range files {
			h := f.writeFile(fmt.Sprint("a/b/c/", i), []byte("some"))
			f.writeAt(h, []byte("text"), 4)
			check(t, failure(h.SetAttr(Change{Mode: new(uint32(0o600))})))
		}
		check(t, f.Sync())
	})
	testkit.AtMost(t, "bytes logged for each file", written/files, 130)
	f.reopen()
	f.wantFile("a/b/c/999", []byte("sometext"))
	f.audit()
}

func TestPendingOperationsAreSeen(t *testing.T) {
	f := newFixture(t, realOptions())
	h := f.writeFile("file", []byte("old"))
	_, _, err := f.Create(f.entry("file"), CreateSpec{Mode: syscall.S_IFREG})
	wantErr(t, "creating it again", err, syscall.EEXIST)

	check(t, f.Unlink(f.entry("file")))
	_, err = f.tryHandle("file")
	wantErr(t, "looking it up once unlinked", err, syscall.ENOENT)
	if a := f.attr(h); a.Links != 0 || a.Size != 3 {
		t.Errorf("once unlinked it has %d links and %d bytes", a.Links, a.Size)
	}
	wantErr(t, "unlinking it again", f.Unlink(f.entry("file")), syscall.ENOENT)

	f.writeFile("file", []byte("new"))
	check(t, f.Unlink(f.entry("file")))
	f.writeFile("file", []byte("newest"))
	f.writeAt(h, []byte("er"), 3)
	if got := f.readAll(h); !bytes.Equal(got, []byte("older")) {
		t.Errorf("the unlinked file holds %q", got)
	}
	f.wantFile("file", []byte("newest"))
	f.audit()
}

func TestUnlinkOfWhatIsSoonReleasedReadsNoContents(t *testing.T) {
	f := newFixture(t, realOptions())
	for i := range 100 {
		f.writeFile(fmt.Sprint(i), testkit.Noise(testkit.Rand(i), 10_000))
	}
	f.reopen()
	read, _ := f.cost(func() {
		for i := range 100 {
			f.handle(fmt.Sprint(i)) // As under a mount.
			check(t, f.Unlink(f.entry(fmt.Sprint(i))))
			f.release()
		}
		check(t, f.Sync())
	})
	testkit.AtMost(t, "bytes read to unlink 1 MB", read, 200<<10)
	f.audit()
}

func TestWhatWasAcceptedWaitsForRoom(t *testing.T) {
	disk := device.NewSimulated()
	f := openFixture(t, disk, scaledOptions())
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpWrite && strings.HasPrefix(name, "osier.slots") {
			return syscall.ENOSPC // As if another program took each block that the reserve gives up.
		}
		return nil
	})
	name := func(i int) string { return fmt.Sprintf("%0200d", i) }
	accepted := 0
	for ; ; accepted++ {
		h, _, err := f.Create(Entry{f.root, name(accepted)}, CreateSpec{Mode: syscall.S_IFREG})
		if err != nil {
			wantErr(t, "the first refusal", err, syscall.ENOSPC)
			break
		}
		check(t, h.Release())
	}
	wantErr(t, "a sync", f.Sync(), syscall.ENOSPC)
	disk.Intercept(nil)
	check(t, f.engine.Checkpoint())
	f.mkdir("more")
	f.reopen()
	if got := f.usage().Entries; got != uint64(accepted+1) {
		t.Errorf("%d entries, want %d", got, accepted+1)
	}
	f.audit()
}

func TestLongWriteStopsOnceItsExtentsFail(t *testing.T) {
	disk := device.NewSimulated()
	f := openFixture(t, disk, realOptions())
	h, data := f.writeFile("file", nil), testkit.Noise(testkit.Rand(1), 16<<20)
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpWrite && name == "osier.slots-64k" {
			return syscall.EIO
		}
		return nil
	})
	n, err := h.WriteAt(data, 0)
	testkit.WantError(t, "the write", err, syscall.EIO)
	testkit.AtMost(t, "bytes accepted", n, 3<<20)
	check(t, f.Sync())
	openFixture(t, disk.PowerCut(1), realOptions()).wantFile("file", data[:n])
	disk.Intercept(nil)
}
