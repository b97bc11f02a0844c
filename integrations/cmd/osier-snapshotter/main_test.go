package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	snapshotsapi "github.com/containerd/containerd/api/services/snapshots/v1"
	"github.com/containerd/containerd/v2/core/snapshots"
	"github.com/containerd/containerd/v2/core/snapshots/proxy"
	"github.com/containerd/containerd/v2/core/snapshots/testsuite"
	"github.com/containerd/errdefs"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/osierfs/osier/integrations/internal/snapshotter"
	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

var check = testkit.Check

func TestMain(m *testing.M) { sandbox.Main(m, "osier-snapshotter", main) }

func mounted(t *testing.T) *sandbox.Sandbox {
	testkit.NeedRoot(t)
	s := sandbox.ForMounts(t)
	s.Sh(`osier mount "$STORE" "$MNT" ` + snapshotter.NeededFlags)
	return s
}

// A plugin is a snapshotter in a process of its own, as containerd sees it.
type plugin struct {
	snapshots.Snapshotter
	server *exec.Cmd
}

// start serves a directory of the mount, on a socket named after it.
func start(t *testing.T, s *sandbox.Sandbox, name string) plugin {
	server, socket := s.Serve(nil, s.Mnt+"/"+name, "--socket", s.Host+"/"+name+".sock")
	conn, err := grpc.NewClient("unix://"+socket, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() }) // It fails only if it is closed.
	return plugin{proxy.NewSnapshotter(snapshotsapi.NewSnapshotsClient(conn), "osier"), server}
}

func (p plugin) stop() error {
	return errors.Join(p.server.Process.Signal(syscall.SIGTERM), p.server.Wait())
}

func TestContainerdsSuite(t *testing.T) {
	s := mounted(t)
	testsuite.SnapshotterSuite(t, "osier", func(_ context.Context, root string) (snapshots.Snapshotter, func() error, error) {
		p := start(t, s, filepath.Base(filepath.Dir(root)))
		return p, p.stop, nil
	})
}

// layer commits a snapshot that has a file of its own name, and so many bytes.
func (p plugin) layer(ctx context.Context, name, parent string, size int) error {
	mounts, err := p.Prepare(ctx, "making "+name, parent)
	if err == nil {
		err = os.WriteFile(filepath.Join(mounts[0].Source, name), make([]byte, size), 0o644)
	}
	if err != nil {
		return err
	}
	return p.Commit(ctx, name, "making "+name)
}

func TestASnapshotIsOneClone(t *testing.T) {
	s, ctx := mounted(t), t.Context()
	p := start(t, s, "c")
	check(t, p.Walk(ctx, func(context.Context, snapshots.Info) error { return errors.New("there is a snapshot already") }))
	mounts, err := p.Prepare(ctx, "making", "")
	check(t, err)
	s.Sh(`cd "$1"; mkdir d; seq 3000 | split -l 1 -a 3 - d/; head -c 8M /dev/urandom > big; osier gc .`, mounts[0].Source)
	check(t, p.Commit(ctx, "base", "making"))
	s.Sh(`info bytes_written > "$HOST/before"`)
	check(t, p.layer(ctx, "top", "base", 1000))
	s.Sh(`[ $(($(info bytes_written) - $(cat "$HOST/before"))) -lt 500000 ]; same "$(stat -c %a c/snapshots)" 700`)

	mounts, err = p.Prepare(ctx, "active", "top")
	check(t, err)
	s.Sh(`cd "$1"; same "$(cat d/* | wc -l)" 3000; mkdir new; echo 1234 > new/file`, mounts[0].Source)
	for key, want := range map[string]snapshots.Usage{"base": {Inodes: 3002, Size: 8<<20 + 13893}, "top": {Inodes: 1, Size: 1000}, "active": {Inodes: 2, Size: 5}} {
		if got, err := p.Usage(ctx, key); got != want || err != nil {
			t.Errorf("%s uses %+v (%v), want %+v", key, got, err, want)
		}
	}
	s.Sh(`rm "$1/big"; rm -r "$1/d"`, mounts[0].Source)
	if got, err := p.Usage(ctx, "active"); got != (snapshots.Usage{}) || err != nil {
		t.Errorf("less than its parent uses %+v (%v)", got, err)
	}
	_, err = p.Prepare(ctx, "orphan", "")
	check(t, err)
	testkit.WantError(t, "giving it a parent", p.Commit(ctx, "adopted", "orphan", snapshots.WithParent("base")), errdefs.ErrInvalidArgument)
}

// audit requires a whole tree for each record, and no other. Layer n has the files 1 to n.
func (p plugin) audit(t *testing.T, s *sandbox.Sandbox) (layers int) {
	var records []snapshots.Info
	check(t, p.Walk(t.Context(), func(_ context.Context, info snapshots.Info) error {
		records = append(records, info)
		return nil
	}))
	s.Sh(`same "$(ls c/snapshots | wc -l)" $1`, fmt.Sprint(len(records)))
	for _, info := range records {
		if info.Kind == snapshots.KindCommitted {
			layers++
			continue
		}
		mounts, err := p.Mounts(t.Context(), info.Name)
		check(t, err)
		s.Sh(`cd "$1"; ls . $(seq "$2")`, mounts[0].Source, "0"+info.Parent)
		check(t, p.Remove(t.Context(), info.Name))
	}
	return layers
}

func TestKills(t *testing.T) {
	s, ctx := mounted(t), t.Context()
	answered := 0
	for round := range 12 {
		p := start(t, s, "c")
		layers := p.audit(t, s)
		if layers != answered && layers != answered+1 {
			t.Fatalf("there are %d layers, and %d were answered", layers, answered)
		}
		kill := `kill -KILL $1`
		if round%4 == 3 {
			kill = `kill -KILL "$(info pid)"`
		}
		next := func() error {
			return p.layer(ctx, fmt.Sprint(answered+1), strings.TrimLeft(fmt.Sprint(answered), "0"), 10)
		}
		answered = layers
		check(t, next())
		answered++
		killed := make(chan error)
		go func() {
			_, err := s.Run(`sleep 0.0$2; `+kill, fmt.Sprint(p.server.Process.Pid), fmt.Sprint(round))
			killed <- err
		}()
		for next() == nil {
			answered++
			if _, err := p.View(ctx, "view", fmt.Sprint(answered)); err != nil || p.Remove(ctx, "view") != nil {
				break
			}
		}
		check(t, <-killed)
		if err := p.server.Wait(); err == nil {
			t.Fatal("the snapshotter has ended well without its mount")
		}
		if round%4 == 3 {
			s.Sh(`cd /; osier mount "$STORE" "$MNT" ` + snapshotter.NeededFlags)
		}
	}
	s.Sh(`osier clone c/snapshots/1 c/snapshots/999999`) // as a kill just after the clone leaves it
	p := start(t, s, "c")
	p.audit(t, s)
	s.Sh(`cd /; kill $1; await osier unmount "$MNT"; osier check "$STORE"`, fmt.Sprint(p.server.Process.Pid))
}

func TestCommandLine(t *testing.T) {
	s := mounted(t)
	s.Sh(`refused "is not in an Osier mount" osier-snapshotter "$HOST/a/b"; fails test -e "$HOST/a"
		remount --allow-other; refused --allow-setuid osier-snapshotter c; fails test -e c
		remount --allow-setuid --allow-devices; refused --allow-other osier-snapshotter c
		remount $1
		refused "only root" nobody osier-snapshotter c
		mkdir -p mine/snapshots/work; refused "is not empty" osier-snapshotter mine; test -d mine/snapshots/work
		touch "$HOST/file"; refused "not a socket" osier-snapshotter d --socket "$HOST/file"`, snapshotter.NeededFlags)
	p := start(t, s, "c")
	s.Sh(`same "$(stat -c %a "$HOST/c.sock")" 600
		refused "another osier-snapshotter" osier-snapshotter c --socket "$HOST/other.sock"
		refused "another program" osier-snapshotter d --socket "$HOST/c.sock"`)
	check(t, p.stop())
	s.Sh(`fails test -e "$HOST/c.sock"`)
}
