package vfs_test

import (
	"bytes"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestUnpackingLogsEachRecordOnce(t *testing.T) {
	const files = 1000
	f := vfskit.New(t, vfskit.RealOptions())
	f.Mkdir("a")
	f.Mkdir("a/b")
	f.Mkdir("a/b/c")
	_, written := f.Cost(func() {
		for i := range files {
			h := f.WriteFile(fmt.Sprint("a/b/c/", i), []byte("some"))
			f.WriteAt(h, []byte("text"), 4)
			testkit.Check(t, vfskit.ErrorOf(h.SetAttr(vfs.Change{Mode: new(uint32(0o600))})))
		}
		testkit.Check(t, f.Sync())
	})
	testkit.AtMost(t, "bytes logged for each file", written/files, 130)
	f.Reopen()
	f.WantFile("a/b/c/999", []byte("sometext"))
	f.WantSound()
}

func TestPendingOperationsAreSeen(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	h := f.WriteFile("file", []byte("old"))
	_, _, err := f.Create(f.Entry("file"), vfs.CreateSpec{Mode: syscall.S_IFREG})
	testkit.WantError(t, "creating it again", err, syscall.EEXIST)

	testkit.Check(t, f.Unlink(f.Entry("file")))
	_, err = f.TryHandle("file")
	testkit.WantError(t, "looking it up once unlinked", err, syscall.ENOENT)
	if a := f.Attr(h); a.Links != 0 || a.Size != 3 {
		t.Errorf("once unlinked it has %d links and %d bytes", a.Links, a.Size)
	}
	testkit.WantError(t, "unlinking it again", f.Unlink(f.Entry("file")), syscall.ENOENT)

	f.WriteFile("file", []byte("new"))
	testkit.Check(t, f.Unlink(f.Entry("file")))
	f.WriteFile("file", []byte("newest"))
	f.WriteAt(h, []byte("er"), 3)
	if got := f.ReadAll(h); !bytes.Equal(got, []byte("older")) {
		t.Errorf("the unlinked file holds %q", got)
	}
	f.WantFile("file", []byte("newest"))
	f.WantSound()
}

func TestUnlinkOfWhatIsSoonReleasedReadsNoContents(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	for i := range 100 {
		f.WriteFile(fmt.Sprint(i), testkit.Noise(testkit.Rand(i), 10_000))
	}
	f.Reopen()
	read, _ := f.Cost(func() {
		for i := range 100 {
			f.Handle(fmt.Sprint(i)) // As under a mount.
			testkit.Check(t, f.Unlink(f.Entry(fmt.Sprint(i))))
			f.ReleaseHeld()
		}
		testkit.Check(t, f.Sync())
	})
	testkit.AtMost(t, "bytes read to unlink 1 MB", read, 200<<10)
	f.WantSound()
}

func TestWhatWasAcceptedWaitsForRoom(t *testing.T) {
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, scaledOptions())
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpWrite && strings.HasPrefix(name, "osier.slots") {
			return syscall.ENOSPC // As if another program took each block that the reserve gives up.
		}
		return nil
	})
	name := func(i int) string { return fmt.Sprintf("%0200d", i) }
	accepted := 0
	for ; ; accepted++ {
		h, _, err := f.Create(vfs.Entry{Dir: f.Root(), Name: name(accepted)}, vfs.CreateSpec{Mode: syscall.S_IFREG})
		if err != nil {
			testkit.WantError(t, "the first refusal", err, syscall.ENOSPC)
			break
		}
		testkit.Check(t, h.Release())
	}
	testkit.WantError(t, "a sync", f.Sync(), syscall.ENOSPC)
	disk.Intercept(nil)
	testkit.Check(t, f.Engine.Checkpoint())
	f.Mkdir("more")
	f.Reopen()
	if got := f.CurrentUsage().Entries; got != uint64(accepted+1) {
		t.Errorf("%d entries, want %d", got, accepted+1)
	}
	f.WantSound()
}

func TestLongWriteStopsOnceItsExtentsFail(t *testing.T) {
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, vfskit.RealOptions())
	h, data := f.WriteFile("file", nil), testkit.Noise(testkit.Rand(1), 16<<20)
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpWrite && name == "osier.slots-64k" {
			return syscall.EIO
		}
		return nil
	})
	n, err := h.WriteAt(data, 0)
	testkit.WantError(t, "the write", err, syscall.EIO)
	testkit.AtMost(t, "bytes accepted", n, 3<<20)
	testkit.Check(t, f.Sync())
	vfskit.Open(t, disk.PowerCut(1), vfskit.RealOptions()).WantFile("file", data[:n])
	disk.Intercept(nil)
}
