package main

import (
	"fmt"
	"os"
	"testing"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/fork"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestALeasedForkLastsOnlyOncePrepared(t *testing.T) {
	s := mounted(t)
	s.Sh(`mkdir a`)
	begin := func(name string) *control.Lease {
		lease, err := control.ForMounts().BeginFork(s.Mnt+"/a", s.Mnt+"/"+name)
		noError(t, err)
		noError(t, os.WriteFile(lease.Path+"/prepared", nil, 0o644))
		return lease
	}
	for lifetime, want := range map[vfs.Lifetime]fork.Outcome{vfs.Lasting: fork.Kept, vfs.KeptIfChanged: fork.Dropped, vfs.Temporary: fork.Dropped} {
		lease := begin(fmt.Sprint(lifetime))
		noError(t, lease.Prepared(lifetime))
		if got, err := lease.End(); got != want || err != nil {
			t.Errorf("lifetime %d: got %q, %v, want %q", lifetime, got, err, want)
		}
	}
	_, err := begin("abandoned").End()
	noError(t, err)
	s.Sh(`same "$(ls | xargs)" "0 a"`)

	// The daemon stops in spite of a lease, whose fork is then dropped.
	lease := begin("interrupted")
	s.Sh(`cd /; kill "$(info pid)"; await unmounted; osier mount "$STORE" "$MNT"; same "$(ls "$MNT" | xargs)" "0 a"`)
	if _, err := lease.End(); err == nil {
		t.Error("the lease outlasted its daemon")
	}
}

func TestKillingForkLeavesNoneHalfSeparated(t *testing.T) {
	testkit.NeedTools(t, "git")
	mounted(t).Sh(runPrelude + `
		git init -qb main a; git -C a commit -qm start --allow-empty; git -C a worktree add -q ../w
		refused "exists already" osier fork w a
		osier fork w whole > /dev/null
		for i in $(seq 0 29); do
			osier fork w cut$i > /dev/null & sleep 0.0$(printf %02d $i); kill -KILL $! 2> /dev/null || true; wait $! 2> /dev/null || true
		done
		await remount 2> /dev/null
		for fork in $(ls | grep -vx '[aw]'); do same "$(git -C $fork rev-parse --absolute-git-dir)" "$MNT/$fork/.git"; done`)
}
