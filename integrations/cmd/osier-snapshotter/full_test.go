package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/containerd/containerd/v2/core/snapshots"
	"github.com/containerd/errdefs"

	"github.com/osierfs/osier/integrations/internal/snapshotter"
	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// eachLimit runs a test under a cap, and on a small host.
func eachLimit(t *testing.T, test func(t *testing.T, s *sandbox.Sandbox)) {
	testkit.NeedRoot(t)
	t.Run("cap", func(t *testing.T) {
		s := sandbox.ForMounts(t)
		s.Sh(`osier mount "$STORE" "$MNT" --size 64M ` + snapshotter.NeededFlags)
		test(t, s)
	})
	t.Run("host", func(t *testing.T) {
		s := sandbox.ForMounts(t)
		s.Sh(`mkdir "$STORE"; mount -t tmpfs -o size=64M tmpfs "$STORE"`)
		t.Cleanup(func() { check(t, syscall.Unmount(s.Store, syscall.MNT_DETACH)) })
		s.Sh(`osier mount "$STORE" "$MNT" ` + snapshotter.NeededFlags)
		t.Cleanup(func() { s.Sh(`cd /; await osier unmount "$MNT"`) })
		test(t, s)
	})
}

// fill adds to a file until the store has no room for one more page.
func fill(s *sandbox.Sandbox, path string) {
	s.Sh(`for size in 1M 4k 4k; do fails dd if=/dev/urandom bs=$size >> "$1"; done`, path)
}

func (p plugin) names(t *testing.T) (names []string) {
	t.Helper()
	check(t, p.Walk(t.Context(), func(_ context.Context, info snapshots.Info) error {
		names = append(names, info.Name)
		return nil
	}))
	return names
}

// want requires some snapshots, in the order of their names, and as many trees.
func (p plugin) want(t *testing.T, s *sandbox.Sandbox, names ...string) {
	t.Helper()
	if got := p.names(t); !slices.Equal(got, names) {
		t.Fatalf("the snapshots are %q, want %q", got, names)
	}
	s.Sh(`same "$(ls c/snapshots | wc -l)" $1`, fmt.Sprint(len(names)))
}

func (p plugin) killAndStart(t *testing.T, s *sandbox.Sandbox) plugin {
	t.Helper()
	check(t, p.server.Process.Kill())
	_ = p.server.Wait() // It reports the kill.
	return start(t, s, "c")
}

func isFull(err error) bool {
	return err != nil && strings.Contains(err.Error(), syscall.ENOSPC.Error())
}

func TestRemovalAndRestartOnAFullStore(t *testing.T) {
	eachLimit(t, func(t *testing.T, s *sandbox.Sandbox) {
		p, ctx := start(t, s, "c"), t.Context()
		s.Sh(`touch other`)
		// The IDs of these pass from one digit to two.
		parent := ""
		for i := range 11 {
			check(t, p.layer(ctx, fmt.Sprint(i), parent, 10))
			parent = fmt.Sprint(i)
		}
		mounts, err := p.Prepare(ctx, "hog", "0")
		check(t, err)
		s.Sh(`head -c 4M /dev/urandom > "$1/data"`, mounts[0].Source)
		fill(s, mounts[0].Source+"/data")

		if _, err := p.Prepare(ctx, "refused", "0"); !isFull(err) {
			t.Fatalf("Prepare gives %v", err)
		}
		if err := p.Commit(ctx, "refused", "hog"); !isFull(err) {
			t.Fatalf("Commit gives %v", err)
		}
		p = p.killAndStart(t, s)

		// These free too little to matter, and another writer takes what they do.
		testkit.WantError(t, "removing a parent", p.Remove(ctx, "9"), errdefs.ErrFailedPrecondition)
		for i := 10; i > 0; i-- {
			fill(s, "other")
			check(t, p.Remove(ctx, fmt.Sprint(i)))
		}
		testkit.WantError(t, "removing it twice", p.Remove(ctx, "1"), errdefs.ErrNotFound)
		p.want(t, s, "0", "hog")
		p = p.killAndStart(t, s)
		p.want(t, s, "0", "hog")

		check(t, p.Remove(ctx, "hog"))
		check(t, p.layer(ctx, "1", "0", 10)) // The name is free again, and there is room.
		s.Sh(`head -c 2M /dev/urandom > room`)
		p = p.killAndStart(t, s)
		p.want(t, s, "0", "1")
		check(t, p.stop())
	})
}

// As the store fills by small steps, it refuses a Prepare or a Commit at one write or another, the last among them.
func TestRefusedCallsLeaveNothing(t *testing.T) {
	eachLimit(t, func(t *testing.T, s *sandbox.Sandbox) {
		p, ctx := start(t, s, "c"), t.Context()
		check(t, p.layer(ctx, "base", "", 10))
		made := []string{"base"}
		for round := range testkit.Scaled(25) {
			fill(s, "other")
			s.Sh(`truncate -s -$1 other`, fmt.Sprint(1<<20+round<<12))
			for {
				key := fmt.Sprintf("key %05d", len(made))
				// The label takes room, and does not compress.
				label := snapshots.WithLabels(map[string]string{"noise": fmt.Sprintf("%x", testkit.Noise(testkit.Rand(len(made)), 8000))})
				_, err := p.Prepare(ctx, key, "base", label)
				if isFull(err) {
					break
				}
				check(t, err)
				err = p.Commit(ctx, key+" done", key, label)
				if isFull(err) {
					made = append(made, key)
					break
				}
				check(t, err)
				made = append(made, key+" done")
			}
			p.want(t, s, made...)
		}
		p = p.killAndStart(t, s)
		p.want(t, s, made...)
		check(t, p.stop())
	})
}

func TestFirstStartOnAFullStore(t *testing.T) {
	eachLimit(t, func(t *testing.T, s *sandbox.Sandbox) {
		s.Sh(`mkdir -pm 700 c/snapshots; touch c/metadata.db other`)
		fill(s, "other")
		s.Sh(`refused "no space left" timeout 30 osier-snapshotter c --socket "$HOST/c.sock"; rm other`)
		p := start(t, s, "c")
		check(t, p.layer(t.Context(), "base", "", 10))
		check(t, p.stop())
	})
}

func TestParentThatLostItsTreeKeepsItsChild(t *testing.T) {
	s, ctx := mounted(t), t.Context()
	p := start(t, s, "c")
	check(t, p.layer(ctx, "parent", "", 10))
	check(t, p.layer(ctx, "child", "parent", 10))
	s.Sh(`osier rm c/snapshots/1`)
	p = p.killAndStart(t, s)
	check(t, p.layer(ctx, "grandchild", "child", 10))
	for _, name := range []string{"grandchild", "child", "parent"} {
		check(t, p.Remove(ctx, name))
	}
	p.want(t, s)
}

func TestTreeWithAMountBeneathItWaitsForCleanup(t *testing.T) {
	s, ctx := mounted(t), t.Context()
	p := start(t, s, "c")
	mounts, err := p.Prepare(ctx, "busy", "")
	check(t, err)
	volume := mounts[0].Source + "/volume"
	s.Sh(`mkdir "$1"; mount -t tmpfs tmpfs "$1"; echo kept > "$1/file"`, volume)
	t.Cleanup(func() { _ = syscall.Unmount(volume, syscall.MNT_DETACH) }) // It is there only if the test has failed.
	testkit.WantError(t, "removing it", p.Remove(ctx, "busy"), errdefs.ErrFailedPrecondition)
	p = p.killAndStart(t, s)
	s.Sh(`same "$(cat "$1/file")" kept; umount "$1"`, volume)
	check(t, p.Snapshotter.(snapshots.Cleaner).Cleanup(ctx))
	p.want(t, s)
}
