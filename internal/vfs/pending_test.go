package vfs

import (
	"bytes"
	"fmt"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testkit"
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
	_, _, err := f.Create(f.entry("file"), Object{Mode: syscall.S_IFREG})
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
