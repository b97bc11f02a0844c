package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/vfs"
)

var eventNames = map[uint32]string{
	unix.IN_CREATE: "create", unix.IN_DELETE: "delete", unix.IN_MODIFY: "modify", unix.IN_ATTRIB: "attrib",
	unix.IN_CLOSE_WRITE: "close", unix.IN_DELETE_SELF: "gone", unix.IN_MOVE_SELF: "moved",
	unix.IN_MOVED_FROM: "from", unix.IN_MOVED_TO: "to", unix.IN_Q_OVERFLOW: "overflow",
}

// A watcher is an inotify instance. It reads events only when asked, and looks nothing up.
type watcher struct {
	t     *testing.T
	fd    int
	paths map[uint32]string // by watch
}

// watch watches paths from the mount point for every kind of change.
func watch(t *testing.T, s *sandbox.Sandbox, paths ...string) *watcher {
	t.Helper()
	fd, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	noError(t, err)
	t.Cleanup(func() { noError(t, unix.Close(fd)) })
	w := &watcher{t: t, fd: fd, paths: map[uint32]string{}}
	const changes = unix.IN_ALL_EVENTS &^ (unix.IN_ACCESS | unix.IN_OPEN | unix.IN_CLOSE_NOWRITE)
	for _, p := range paths {
		id, err := unix.InotifyAddWatch(fd, path.Join(s.Mnt, p), changes)
		noError(t, err)
		w.paths[uint32(id)] = p
	}
	return w
}

// heard returns the events that are queued, by "WATCH" or "WATCH:NAME". A name that is a directory's ends in a slash.
func (w *watcher) heard() map[string][]string {
	heard := map[string][]string{}
	buffer := make([]byte, 64<<10)
	for {
		n, err := unix.Read(w.fd, buffer)
		if errors.Is(err, unix.EAGAIN) {
			return heard
		}
		noError(w.t, err)
		for rest, order := buffer[:n], binary.NativeEndian; len(rest) > 0; {
			subject, mask := w.paths[order.Uint32(rest)], order.Uint32(rest[4:])
			end := unix.SizeofInotifyEvent + order.Uint32(rest[12:])
			if name := strings.TrimRight(string(rest[unix.SizeofInotifyEvent:end]), "\x00"); name != "" {
				subject += ":" + name
				if mask&unix.IN_ISDIR != 0 {
					subject += "/"
				}
			}
			if mask != unix.IN_IGNORED {
				heard[subject] = append(heard[subject], eventNames[mask&^unix.IN_ISDIR])
			}
			rest = rest[end:]
		}
	}
}

// lines returns a line for each subject that is heard of, with its events in order.
func (w *watcher) lines() (lines []string) {
	for subject, events := range w.heard() {
		lines = append(lines, subject+" "+strings.Join(events, " "))
	}
	return lines
}

// want requires that exactly these lines are queued already.
func (w *watcher) want(lines ...string) {
	w.t.Helper()
	w.compare(w.lines(), lines)
}

// await is want for events that come after the command has returned.
func (w *watcher) await(lines ...string) {
	w.t.Helper()
	var got []string
	for deadline := time.Now().Add(time.Minute); len(got) < len(lines) && time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		got = append(got, w.lines()...)
	}
	w.compare(got, lines)
}

func (w *watcher) compare(got, want []string) {
	w.t.Helper()
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		w.t.Errorf("heard:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// twoVersions makes the directory p, keeps it as the snapshot old, and changes it in every way.
const twoVersions = `
	mkdir -p p/sub/deep p/quiet p/lost p/mode; cd p
	for f in same edited sly lost/f removed perms flips sub/deep/f quiet/f linked; do echo old > $f; done
	ln linked quiet/link; ln -s a symlink; head -c 300K /dev/urandom > large
	osier snapshot create . old; osier gc . > /dev/null
	echo newer > edited; echo newer > sub/deep/f; rm -r removed lost flips; mkdir flips added; echo new | tee new > added/f
	touch -r sly $HOST/time; echo new > sly; touch -r $HOST/time sly
	chmod 600 perms; chmod 700 mode; ln -sf b symlink; mv same moved; mv moved same; cd ..
`

// entryEvents are what going back to the snapshot of twoVersions means for the entries of p.
var entryEvents = []string{
	"p:edited modify close", "p:sly modify close", "p:removed create modify close", "p:new delete", "p:lost/ create", "p:added/ delete",
	"p:flips/ delete", "p:flips create modify close", "p:perms attrib", "p:mode/ attrib", "p:symlink modify",
	"p/sub/deep:f modify close", "p/added:f delete", "p/added gone",
}

const sameAsOld = `same "$(census p)" "$(census .snapshots/old)"; osier diff p .snapshots/old`

func TestWatchersHearOfARestore(t *testing.T) {
	s := mounted(t)
	s.Sh(twoVersions)
	w := watch(t, s, ".", "p", "p/sub", "p/sub/deep", "p/quiet", "p/added", "p/mode")
	files := watch(t, s, "p/same", "p/edited", "p/new", "p/linked", "p/added/f")
	opened := watch(t, s, "p/large")
	open, err := os.Open(s.Mnt + "/p/large")
	noError(t, err)
	defer open.Close()

	s.Sh(`osier snapshot restore p old`)
	w.want(append(entryEvents, "p/mode attrib")...)
	if heard := opened.heard(); !slices.Contains(heard["p/large"], "attrib") { // Some kernels say "gone" only at the close.
		t.Errorf("the watcher of an open file heard %v", heard)
	}
	files.want("p/same attrib gone", "p/edited modify gone", "p/new attrib gone", "p/linked attrib gone", "p/added/f attrib gone")
	s.Sh(sameAsOld + `; osier snapshot restore p old`)
	w.want()
	s.Sh(`echo more >> p/sub/deep/f`)
	w.want("p/sub/deep:f modify close")
}

func TestWatchersHearOfAnUndo(t *testing.T) {
	s := mounted(t)
	s.Sh(twoVersions)
	w := watch(t, s, ".", "p", "p/sub/deep", "p/added")
	s.Sh(`cd p; osier undo`)
	w.want(entryEvents...)
	s.Sh(sameAsOld)
}

func TestWatchersHearOfAForcedClone(t *testing.T) {
	for name, padding := range map[string]int{"small": 1, "large": 600} {
		t.Run(name, func(t *testing.T) {
			s := mounted(t)
			s.Sh(`mkdir -p p/padding; (cd p/padding; touch $(seq $1))`+twoVersions, fmt.Sprint(padding))
			w := watch(t, s, ".", "p", "p/sub/deep", "p/added")
			ends := watch(t, s, "p/sub", "p/quiet", "p/same", "p/quiet/f")
			standing, err := os.Open(s.Mnt + "/p/sub/deep") // It keeps the directories above it too.
			noError(t, err)

			s.Sh(`osier clone --force .snapshots/old p`)
			events := append(slices.Clone(entryEvents), ".:p/ delete create")
			if name == "small" {
				w.want(events...)
				ends.want("p/quiet gone", "p/same attrib gone", "p/quiet/f attrib gone")
			} else {
				w.await(events...)
				ends.await("p/quiet gone", "p/same gone", "p/quiet/f gone")
			}
			noError(t, standing.Close())
			w.await("p gone", "p/sub/deep gone")
			ends.await("p/sub gone")
			s.Sh(sameAsOld + `; same "$(ls -A)" p`)
		})
	}
}

func TestWatchersHearOfNewAndRemovedNames(t *testing.T) {
	s := mounted(t)
	s.Sh(`mkdir -p src/d $HOST/in; echo x > src/f; echo y > old; echo z > doomed`)
	w := watch(t, s, ".", "src/d", "doomed")
	s.Sh(`osier clone src copy; osier clone src/f file; osier clone --force file old; osier import $HOST/in imported
		osier fork src forked; osier snapshot create src s; osier rm src doomed`)
	w.want(".:copy/ create", ".:file create modify close", ".:old modify close", ".:imported/ create", ".:forked/ create",
		".:src/ delete", ".:doomed delete", "src/d gone", "doomed attrib gone")
	s.Sh(`same "$(ls -A | xargs) $(cat old copy/f | xargs)" "copy file forked imported old x x"`)
}

func TestWatchersHearOfDirectoriesPastTheLimit(t *testing.T) {
	s := mounted(t)
	s.Sh(`mkdir -p p/{a,z,quiet}/deep; touch p/{a,z,quiet}/deep/f; (cd p; touch $(seq -f f%g $1)); osier snapshot create p old
		rm p/f* p/{a,z}/deep/f`, fmt.Sprint(vfs.MaxEvents+1))
	w := watch(t, s, "p")
	deep := watch(t, s, "p/a/deep", "p/z/deep", "p/quiet/deep", "p/quiet")
	s.Sh(`osier snapshot restore p old`)
	heard := w.heard()
	if len(heard) != vfs.MaxEvents+1 || !slices.Equal(heard["p"], []string{"modify"}) {
		t.Errorf("heard of %d subjects, and of the directory %v", len(heard), heard["p"])
	}
	deep.want("p/a/deep modify", "p/z/deep modify")
	s.Sh(sameAsOld)
}

func TestWatchersHearOfReadOnlyEntries(t *testing.T) {
	s := mounted(t)
	s.Sh(`mkdir -p p/d; cd p; echo old | tee f d/edited > d/removed; chmod 444 f d/*; chmod 555 d; osier snapshot create . old
		chmod -R u+w .; echo newer | tee f d/edited > d/new; rm d/removed; chmod 444 f d/*; chmod 555 d`)
	w := watch(t, s, "p", "p/d")
	s.Sh(`osier snapshot restore p old`)
	if os.Geteuid() == 0 {
		w.want("p:f modify close", "p/d:edited modify close", "p/d:removed create modify close", "p/d:new delete")
	} else { // The kernel lets nothing be created or deleted in the directory.
		w.want("p:f modify close", "p/d:edited modify close", "p/d:removed modify close", "p/d:new modify")
	}
	s.Sh(sameAsOld)
}

func TestWatchersBehindABindMountHear(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "unshare")
	s := sandbox.ForMounts(t)
	s.Sh(`osier mount "$STORE" "$MNT"; cd "$MNT"; mkdir p; osier snapshot create p old; touch p/new`)
	inside := exec.Command("unshare", "--mount", "sh", "-c", `mount --bind "$0/p" "$1" && echo && read -r _`, s.Mnt, s.Host+"/bin")
	stop, err := inside.StdinPipe()
	noError(t, err)
	ready, err := inside.StdoutPipe()
	noError(t, errors.Join(err, inside.Start()))
	defer inside.Wait() //nolint:errcheck // It fails when its input ends.
	defer stop.Close()
	_, err = ready.Read(make([]byte, 1))
	noError(t, err)

	w := watch(t, &sandbox.Sandbox{Mnt: fmt.Sprint("/proc/", inside.Process.Pid, "/root", s.Host)}, "bin")
	s.Sh(`osier snapshot restore p old`)
	w.want("bin:new delete")
}

func TestWatchersOfAnOrdinaryUser(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "fusermount3", "unshare", "setpriv")
	inNamespace(t, `
		mknod -m 666 /dev/fuse c 10 229; mknod -m 666 /dev/urandom c 1 9; ln -s osier bin/tests
		nobody bin/tests -test.v -test.run '^TestWatchersHearOf(ARestore|ReadOnlyEntries)$' > out || { cat out; false; }
		same "$(grep -c -e '--- PASS' out)" 2`)
}

func TestWatchersHearOfADaemonInAnotherPIDNamespace(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "unshare")
	s := newSandbox(t)
	// The namespace's first process must stay for as long as the daemon does.
	s.Sh(`mkfifo stop; unshare --pid --fork sh -c 'osier mount "$STORE" "$MNT"; read -r _ < stop' > /dev/null 2>&1 &
		await has "$HOST" /proc/self/mounts`)
	defer s.Sh(`trap 'echo > $HOST/stop' EXIT; cd /; osier unmount "$MNT"`)
	s.Sh(`mkdir p; echo x > p/removed; osier snapshot create p old; mv p/removed p/new`)
	w := watch(t, s, "p")
	s.Sh(`osier snapshot restore p old; ` + sameAsOld)
	w.want("p:new delete", "p:removed create modify close")
}

func TestReplaysStayInTheirMount(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "unshare")
	inNamespace(t, `
		mknod -m 666 /dev/fuse c 10 229; osier mount "$STORE" "$MNT"
		mkdir "$MNT/top" view; mount --bind "$MNT/top" view; trap 'cd /; umount "$HOST/view"; osier unmount "$MNT"' EXIT
		cd view; mkdir p; echo new > src
		for cover in "$MNT" "$MNT/top/p"; do
			echo old | tee p/edited > p/removed
			mount -t tmpfs none "$cover"; mkdir -p "$MNT/top/p"; echo mine | tee "$MNT/top/p/edited" > "$MNT/top/p/removed"
			before=$(census "$cover")
			osier clone src p/new; osier clone --force src p/edited; osier rm p/removed
			same "$(census "$cover")" "$before"; umount "$cover"
			same "$(ls p | xargs) $(cat p/* | xargs)" "edited new new new"; rm p/*
		done`)
}

func TestWatchersHearAfterTheMountHasMoved(t *testing.T) {
	s := newSandbox(t)
	s.Sh(`osier mount "$STORE" "$HOST/above/mount"; mv above moved`)
	s.Mnt = s.Host + "/moved/mount"
	s.Sh(`mkdir src`)
	w := watch(t, s, ".")
	s.Sh(`osier clone src copy`)
	w.want(".:copy/ create")
}
