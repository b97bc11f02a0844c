package query_test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestDiffIsExact(t *testing.T) {
	f, rng := vfskit.New(t, vfskit.RealOptions()), testkit.Rand(1)
	big := testkit.Noise(rng, 40*content.ChunkBytes)
	f.Mkdir("a")
	for _, name := range []string{"rewritten", "patched and back", "last byte", "recreated"} {
		f.WriteFile("a/"+name, big)
	}
	f.WriteAt(f.CreatePath("a/hole", vfs.CreateSpec{Mode: syscall.S_IFREG}), []byte("end"), 300_000)
	f.WriteFile("a/becomes a directory", nil)
	f.Quiesce()
	f.ClonePath("a", "b")
	f.WriteAt(f.Handle("b/rewritten"), big, 0)
	for _, data := range [][]byte{[]byte("x"), big[70_000:70_001]} {
		f.WriteAt(f.Handle("b/patched and back"), data, 70_000)
		testkit.Check(t, f.Sync())
	}
	f.WriteAt(f.Handle("b/last byte"), []byte{^big[len(big)-1]}, int64(len(big)-1))
	f.WriteAt(f.Handle("b/hole"), make([]byte, 200_000), 10)
	f.RemovePaths("b/recreated", "b/becomes a directory")
	f.WriteFile("b/recreated", big)
	f.Populate("b/becomes a directory", 1, 1)
	f.WantSameLines("diff", f.DiffLines(f.Handle("a"), f.Handle("b")), []string{"M becomes a directory", "M last byte"})
}

func TestDiffCostsWhatChanged(t *testing.T) {
	testkit.Bulky(t)
	f, rng := vfskit.New(t, vfskit.RealOptions()), testkit.Rand(1)
	f.FillWithNoise("a", rng, 20_000, 4000)
	f.WriteFile("a/large", testkit.Noise(rng, 64<<20))
	f.Quiesce()
	f.ClonePath("a", "b")
	want := []string{"M large"}
	f.WriteAt(f.Handle("b/large"), []byte("edit"), 50<<20)
	for i := 0; i < 20_000; i += 2000 {
		f.WriteAt(f.Handle(fmt.Sprint("b/", i)), []byte("edit"), 0)
		want = append(want, fmt.Sprint("M ", i))
	}
	f.Reopen()
	read, written := f.Cost(func() { f.WantSameLines("diff", f.DiffLines(f.Handle("a"), f.Handle("b")), want) })
	testkit.AtMost(t, "bytes read to compare two cold trees of 144 MB", read, 1<<20)
	testkit.AtMost(t, "bytes written", written, 0)
}
