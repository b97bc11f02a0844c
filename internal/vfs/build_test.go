package vfs_test

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// build makes the directory "in".
func build(f *vfskit.Fixture, fill func(b *vfs.Builder)) {
	f.T.Helper()
	testkit.Check(f.T, f.Build(f.Entry("in"), 0, 0, func(b *vfs.Builder) error {
		fill(b)
		return nil
	}))
}

func buildFile(t *testing.T, b *vfs.Builder, path string, data []byte) {
	t.Helper()
	size := int64(len(data))
	testkit.Check(t, b.Begin(strings.Split(path, "/"), &vfs.BuildSpec{CreateSpec: vfs.CreateSpec{Mode: syscall.S_IFREG}, Size: size}))
	testkit.Check(t, b.LoadData(bytes.NewReader(data), 0, size))
	testkit.Check(t, b.End())
}

func TestBuiltTreeGetsItsZonesAndLeavesNoHandles(t *testing.T) {
	large := testkit.Noise(testkit.Rand(1), 300_000)
	for _, zoneBytes := range []int64{0, 1, 100_000} {
		f := vfskit.New(t, vfskit.SmallOptions())
		f.ReopenWithZones(zoneBytes)
		build(f, func(b *vfs.Builder) {
			buildFile(t, b, "a/b/replaced", large)
			buildFile(t, b, "c/large", large)
			buildFile(t, b, "a/b/replaced", []byte("later"))
			testkit.Check(t, b.Link([]string{"c", "large"}, []string{"a", "link"}))
			testkit.Check(t, b.Link([]string{"a", "link"}, []string{"c", "third"}))
			buildFile(t, b, "c/large", large[1:])
			for i := range 100 {
				buildFile(t, b, fmt.Sprint(i%30, "/", i), large[:i])
				testkit.Check(t, b.Link([]string{fmt.Sprint(i % 30), fmt.Sprint(i)}, []string{fmt.Sprint(i % 7), "link"}))
			}
		})
		testkit.AtMost(t, "handles left", vfs.CountHandles(f.Volume), 0)
		f.WantSound()
		wantZonesToFit(f)
		f.WantFile("in/c/third", large)
	}
}

func TestBuildKeepsLittleInMemory(t *testing.T) {
	build(vfskit.New(t, vfskit.RealOptions()), func(b *vfs.Builder) {
		for i := range 2000 {
			path := []string{fmt.Sprint(i % 2), fmt.Sprint(i % 6), fmt.Sprint(i)}
			if i >= 1000 {
				path[1] = fmt.Sprint(i)
			}
			testkit.Check(t, b.Begin(path, &vfs.BuildSpec{CreateSpec: vfs.CreateSpec{Mode: syscall.S_IFIFO}}))
			testkit.Check(t, b.End())
			if handles, records, _ := b.Footprint(); handles+records > 50 {
				t.Fatalf("%d handles and %d records after %d entries", handles, records, i)
			}
		}
	})
}

func TestBuildOfASparseFileKeepsLittleInMemory(t *testing.T) {
	const count, regionBytes = 2000, 4096
	var mostBytes int
	build(vfskit.New(t, vfskit.RealOptions()), func(b *vfs.Builder) {
		data := io.TeeReader(bytes.NewReader(testkit.Noise(testkit.Rand(1), count*regionBytes)), onEachWrite(func() {
			_, _, batchBytes := b.Footprint()
			mostBytes = max(mostBytes, batchBytes)
		}))
		testkit.Check(t, b.Begin([]string{"f"}, &vfs.BuildSpec{CreateSpec: vfs.CreateSpec{Mode: syscall.S_IFREG}, Size: count << 30}))
		for i := range int64(count) {
			testkit.Check(t, b.LoadData(data, i<<30, i<<30+regionBytes))
		}
		testkit.Check(t, b.End())
	})
	testkit.AtMost(t, "bytes in the batch", mostBytes, vfs.MaxBuildBatchBytes)
}

type onEachWrite func()

func (w onEachWrite) Write(p []byte) (int, error) {
	w()
	return len(p), nil
}
