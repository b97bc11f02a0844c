package vfs_test

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// bytesBeneath adds up the sizes of the files in a tree, from the last look.
func (c *churn) bytesBeneath(dir string) (sum uint64) {
	seen := map[uint64]bool{}
	for name, a := range c.attrs {
		if c.InTree(name, dir) && !c.isDir(name) && !seen[a.Inode] {
			seen[a.Inode] = true
			sum += uint64(a.Size)
		}
	}
	return sum
}

// A step is refused if and only if it would raise some directory above its quota.
func TestQuotasAreExact(t *testing.T) {
	churnSeeds(t, func(c *churn) {
		limits := map[string]uint64{}
		refusals := 0
		for step := range 600 {
			if dir := c.pickDir(); len(limits) < 4 && c.isDir(dir) && !inSnapshot(dir) {
				limits[dir] = max(c.bytesBeneath(dir)+c.rng.Uint64N(600), 100) - 100
				testkit.Check(c.T, c.Handle(dir).SetQuota(limits[dir]))
			}
			before := map[string]uint64{}
			for dir := range limits {
				before[dir] = c.bytesBeneath(dir)
			}
			s := c.next()
			err := c.do(s)
			refused := errors.Is(err, syscall.EDQUOT)
			if refused {
				refusals++
				for dir := range limits {
					if c.bytesBeneath(dir) != before[dir] {
						c.T.Fatalf("a step that was refused has changed %s", dir)
					}
					testkit.Check(c.T, c.Handle(dir).SetQuota(vfs.NoQuota))
				}
				testkit.Check(c.T, c.do(s))
			} else if err != nil {
				continue
			}
			exceeded := false
			next := map[string]uint64{}
			for dir, limit := range limits {
				now := c.moved(s, dir)
				if !c.isDir(now) || s.verb == "rename" && dir == s.to && s.from != s.to {
					continue
				}
				after := c.bytesBeneath(now)
				exceeded = exceeded || after > limit && after > before[dir]
				next[now] = limit
			}
			if exceeded != refused {
				c.T.Fatalf("refused is %v, with the limits %v and the sums %v before", refused, limits, before)
			}
			if limits = next; refused {
				clear(limits)
			}
			if step%100 == 0 {
				c.Reopen()
			}
			for dir, want := range limits {
				if got, err := c.Handle(dir).Quota(); got != want {
					c.T.Fatalf("the quota of %s is %d, want %d: %v", dir, got, want, err)
				}
			}
		}
		testkit.AtMost(c.T, "the least number of refusals", 5, refusals)
		c.WantSound()
	})
}

func TestQuotaStopsWritesThatAreStillPending(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Mkdir("a")
	inside, outside := f.WriteFile("a/f", nil), f.WriteFile("g", nil)
	f.LinkPath("g", "a/g")
	testkit.Check(t, f.Handle("a").SetQuota(1000))
	written := 0
	for i := range 200 {
		n, _, err := []*vfs.Handle{inside, outside}[i%2].Append(make([]byte, 10))
		if written += n; (err == nil) != (i < 100) || err != nil && !errors.Is(err, syscall.EDQUOT) {
			t.Fatalf("write %d gives %v", i, err)
		}
	}
	f.WriteAt(inside, []byte("in place"), 0)
	_, copyErr := inside.CopyFrom(64<<10, outside, 0, 500)
	for _, err := range []error{inside.Allocate(0, 501, vfs.AllocateOptions{}), copyErr} {
		if !errors.Is(err, syscall.EDQUOT) || written != 1000 {
			t.Fatalf("after %d bytes, growing a file gives %v", written, err)
		}
	}
	testkit.Check(t, f.Unlink(f.Entry("a/g")))
	f.WriteAt(outside, make([]byte, 5000), 0)
	f.WriteAt(inside, make([]byte, 1000), 0)
}

// Package managers make thousands of links, and rename the directories that hold them.
func TestQuotaDoesNotRecountForEachLink(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Populate("store", 1, 600)
	f.Mkdir("a")
	testkit.Check(t, f.Handle("a").SetQuota(1<<20))
	install := func(from, to int) float64 {
		next := from
		return testing.AllocsPerRun(to-from-1, func() {
			dir := fmt.Sprint("a/", next)
			f.Mkdir("a/new")
			f.LinkPath(fmt.Sprint("store/d0/f", next), "a/new/f")
			f.WriteAt(f.Handle("a/new/f"), make([]byte, 100), 0)
			testkit.Check(t, f.Rename(f.Entry("a/new"), f.Entry(dir), false))
			next++
		})
	}
	early := install(0, 50)
	install(50, 550)
	testkit.AtMost(t, "allocations for a late link", install(550, 600), 1.5*early)
}
