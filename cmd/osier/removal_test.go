package main

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestWhatIsInUseDoesNotKeepARemovedTree(t *testing.T) {
	s := mounted(t)
	killDaemonIfHung(t, s)
	for _, removal := range []string{"osier rm a", "osier clone --force empty a", "osier snapshot restore --force a empty"} {
		s.Sh(`rm -rf a; mkdir -p empty a/{watched,open,here}; head -c 30M /dev/urandom > a/open/big; echo kept > a/open/f
			test -e .snapshots/empty || osier snapshot create empty empty`)
		watcher, err := unix.InotifyInit1(unix.IN_CLOEXEC)
		noError(t, err)
		_, err = unix.InotifyAddWatch(watcher, s.Mnt+"/a/watched", unix.IN_CREATE)
		noError(t, err)
		s.Sh(`exec 3<> a/open/f; (cd a/here; (cd "$MNT"; ` + removal + `; osier gc .); test "$(info used_bytes)" -lt 2000000)
			same "$(cat <&3)" kept; echo more >&3; same "$(xargs < /dev/fd/3)" "kept more"`)
		noError(t, unix.Close(watcher))
	}
}

func TestProgramsInARemovedTreeSeeItGone(t *testing.T) {
	mounted(t).Sh(`
		mkdir -p a/sub; echo x > a/sub/open; touch a/sub/other; cd a/sub; ls > /dev/null; exec 3< open
		osier rm "$MNT/a"
		same "$(ls)|$(stat -L -c %h /dev/fd/3)|$(cat <&3)" "|0|x"
		(cat open 2>&1 || true) | has "No such file"; (touch new 2>&1 || true) | has "No such file"`)
}

func TestLargeCachedTreeIsFreedInTheBackground(t *testing.T) {
	mounted(t).Sh(`
		mkdir -p a/sub; (cd a/sub; seq 2000 | xargs touch); echo old > a/sub/1; cd a/sub; exec 3< 1
		osier rm "$MNT/a"
		# The kernel has moved the tree aside in one step, and has not walked it under its own name.
		readlink /proc/self/cwd | has "/\.osier-"
		same "$(ls -A "$MNT")" ""; fails test -e "$MNT/a"; mkdir "$MNT/a"; same "$(ls "$MNT/a")" ""
		osier gc "$MNT"; same "$(ls)|$(stat -L -c %h /dev/fd/3)|$(cat <&3)" "|0|old"; fails test -e 1`)
}

// busyCommands keeps a directory locked by requests, while commands have the kernel drop its names.
const busyCommands = `
	busy() {
		test -d d || { mkdir d; (cd d; seq 2000 | xargs touch); osier snapshot create d s; }
		for i in 1 2 3; do perl -e 'chdir "d"; 1 while mkdir("x$$") + rmdir("x$$") or $!{ENOENT} or $!{ESTALE}' 2> /dev/null & done
		(while osier snapshot restore d s; do touch $HOST/restored; done) 2> /dev/null &
		await rm $HOST/restored 2> /dev/null; cd /
	}
`

func TestKillDuringANotificationLeavesNoHang(t *testing.T) {
	testkit.NeedTools(t, "perl")
	mounted(t).Sh(busyCommands + `
		for round in 1 2 3 4 5 6; do
			cd "$MNT"; pid=$(info pid); notifier=$(cat /proc/$pid/task/*/children); busy
			sleep 0.0$((round * 7)); kill -KILL $pid
			ended() { ! grep -qs '^State:.[^Z]' /proc/$1/task/*/status; }
			await ended $pid && await ended $notifier || { umount -f "$MNT"; false; }
			wait; osier mount "$STORE" "$MNT"
		done`)
}

func TestDaemonOutlivesItsNotifier(t *testing.T) {
	mounted(t).Sh(`
		kill -KILL $(cat /proc/$(info pid)/task/*/children)
		mkdir a b; echo new > a/f; echo old > b/f; osier clone --force a b; same "$(cat b/f)" new`)
}
