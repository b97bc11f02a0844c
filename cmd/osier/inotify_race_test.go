package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// racedNames is how many names of each kind a raced restore changes.
const racedNames = 100

// mountedForRaces has the snapshots before and after of p. Each name says what restoring the one over the other does.
func mountedForRaces(t *testing.T) *sandbox.Sandbox {
	t.Helper()
	s := mounted(t)
	s.Sh(`names() { seq -f $1%g 0 $(($n - 1)); }; n=$1; mkdir p; cd p
		touch $(names deleted) $(names edited); mkdir $(names deletedDir); osier snapshot create . before
		rm -r deleted*; mkdir $(names createdDir); echo -n after | tee $(names created) $(names edited) > /dev/null
		osier snapshot create . after`, strconv.Itoa(racedNames))
	return s
}

// startRestore returns once the restore's first event is queued, and so its invalidations are done.
func startRestore(t *testing.T, s *sandbox.Sandbox) (*exec.Cmd, *watcher) {
	t.Helper()
	s.Sh(`osier snapshot restore p before`)
	w := watch(t, s, "p")
	restore := exec.Command(s.Host+"/bin/osier", "snapshot", "restore", s.Mnt+"/p", "after")
	noError(t, restore.Start())
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(w.fd), Events: unix.POLLIN}}, int(time.Minute.Milliseconds()))
		if n == 1 {
			return restore, w
		}
		if !errors.Is(err, unix.EINTR) {
			t.Fatal("no event came:", err)
		}
	}
}

func appendTo(name, text string, flags int) error {
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_APPEND|flags, 0o644)
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	return errors.Join(err, f.Close())
}

func wantText(name, want string) error {
	got, err := os.ReadFile(name)
	if err == nil && string(got) != want {
		return fmt.Errorf("%s has %q, want %q", name, got, want)
	}
	return err
}

func wantMissing(name string) error {
	if _, err := os.Lstat(name); !errors.Is(err, fs.ErrNotExist) {
		return errors.Join(fmt.Errorf("%s is not missing", name), err)
	}
	return nil
}

// A nameUse uses a name while a restore is being replayed, and returns a check of what it has done.
type nameUse func(name string) (check func() error, _ error)

var nameUses = map[string]nameUse{
	"deleted": func(name string) (func() error, error) {
		err := errors.Join(wantMissing(name), appendTo(name, "mine", os.O_CREATE|os.O_EXCL))
		return func() error { return wantText(name, "mine") }, err
	},
	"deletedDir": func(name string) (func() error, error) {
		err := errors.Join(wantMissing(name), os.Mkdir(name, 0o755), appendTo(name+"/f", "mine", os.O_CREATE))
		return func() error { return wantText(name+"/f", "mine") }, err
	},
	"created": func(name string) (func() error, error) {
		err := errors.Join(appendTo(name, " mine", os.O_CREATE), os.Rename(name, name+"-moved"))
		return func() error { return errors.Join(wantMissing(name), wantText(name+"-moved", "after mine")) }, err
	},
	"createdDir": func(name string) (func() error, error) {
		// An entry that the kernel drops would take any mount with it, and shows here as "(deleted)".
		dir, err := os.Open(name)
		return func() error {
			defer dir.Close()
			now, err := os.Readlink(fmt.Sprint("/proc/self/fd/", dir.Fd()))
			if now != name {
				return errors.Join(fmt.Errorf("%s has become %s", name, now), err)
			}
			return nil
		}, err
	},
	"edited": func(name string) (func() error, error) {
		when := time.Unix(1e9, 0)
		err := errors.Join(appendTo(name, " mine", 0), os.Chtimes(name, when, when))
		return func() error {
			info, err := os.Stat(name)
			if err == nil && !info.ModTime().Equal(when) {
				return fmt.Errorf("%s has the time %v", name, info.ModTime())
			}
			return errors.Join(err, wantText(name, "after mine"))
		}, err
	},
}

func TestWritesBesideAReplayLoseNothing(t *testing.T) {
	s := mountedForRaces(t)
	// A round counts if some goroutine has got to a name before the replay, and the replay to some other name first.
	const wantedRounds, maxRounds = 2, 30
	overlaps := 0
	for round := 0; overlaps < wantedRounds && round < maxRounds; round++ {
		restore, w := startRestore(t, s)
		var racing sync.WaitGroup
		checks := make(chan func() error, len(nameUses)*racedNames)
		for kind, race := range nameUses {
			racing.Go(func() {
				for _, i := range testkit.Rand(round).Perm(racedNames) {
					check, err := race(fmt.Sprint(s.Mnt, "/p/", kind, i))
					if err != nil {
						t.Error(err)
					}
					checks <- check
				}
			})
		}
		racing.Wait()
		noError(t, restore.Wait())
		close(checks)
		for check := range checks {
			noError(t, check())
		}
		heard := w.heard()
		replayedFirst, racedFirst := false, false
		for i := range racedNames {
			if len(heard[fmt.Sprint("p:createdDir", i, "/")]) == 0 {
				t.Errorf("nothing was heard of createdDir%d", i)
			}
			replayedFirst = replayedFirst || slices.Contains(heard[fmt.Sprint("p:createdDir", i, "/")], "create")
			racedFirst = racedFirst || !slices.Contains(heard[fmt.Sprint("p:deleted", i)], "delete")
		}
		if replayedFirst && racedFirst {
			overlaps++
		}
		// The snapshot is read from the store, and not from what the kernel has cached of p.
		s.Sh(`osier snapshot create p raced; same "$(census p)" "$(census .snapshots/raced)"; osier snapshot delete p raced`)
	}
	if overlaps < wantedRounds {
		t.Errorf("only %d rounds raced", overlaps)
	}
}

func TestKillDuringAReplayChangesNothing(t *testing.T) {
	s := mountedForRaces(t)
	for _, victim := range []string{`cat /proc/$(info pid)/task/*/children`, `info pid`} { // the notifier, and the daemon
		out, err := s.Run(`echo -n $(` + victim + `)`)
		noError(t, err)
		pid, err := strconv.Atoi(out)
		noError(t, err)
		restore, _ := startRestore(t, s)
		noError(t, unix.Kill(pid, unix.SIGKILL))
		_ = restore.Wait() // It fails if the daemon died first.
		s.Sh(`cd /; await osier unmount "$MNT"; osier mount "$STORE" "$MNT"; cd "$MNT"
			[ "$(census p)" = "$(census .snapshots/before)" ] || same "$(census p)" "$(census .snapshots/after)"`)
	}
}
