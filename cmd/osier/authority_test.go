package main

import (
	"fmt"
	"os"
	"runtime"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// runWithNamespaces runs a script that makes namespaces. The script has $VIEW, an empty folder, and
//
//	boxed SCRIPT: runs it in new mount and network namespaces
//	given DIR OPTION SCRIPT: the same, in $VIEW, where DIR is all that is left of the mount
func runWithNamespaces(t *testing.T, script string) {
	t.Helper()
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "unshare", "setpriv")
	s := sandbox.ForMounts(t)
	s.Sh(`osier mount --allow-other "$STORE" "$MNT"; cd "$MNT"; export VIEW=$HOST/view; mkdir $VIEW
		boxed() { unshare --mount --net bash -c "$PRELUDE$1"; }
		given() { boxed 'mount --bind -o '$2' "$MNT/'$1'" $VIEW; cd $VIEW; umount -l "$MNT"; '"$3"; }
		` + script)
}

func TestReadOnlyViewStopsEveryChange(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p a/d; echo x > a/d/f; osier snapshot create a s; census . > $HOST/before
		given a ro '
			for command in "rm d" "clone d e" "clone --force d/f d" "import $HOST/bin in" "snapshot create . new" "snapshot restore . s"; do
				refused "read-only file system" osier $command
			done
			refused "right to change its source" osier snapshot delete . s
			same "$(osier grep x d) $(osier snapshot list . | cut -f1)" "d/f:x s"; osier du . > /dev/null; osier info . > /dev/null'
		census . | cmp - $HOST/before; same "$(ls .snapshots)" s

		# Each path counts by the mount that it was reached through.
		boxed 'mount --bind -o ro a $VIEW; osier clone $VIEW/d a/copy; refused read-only osier rm a/copy $VIEW/d'
		same "$(ls a | xargs)" "copy d"`)
}

func TestSnapshotsOutOfReachDoNotExist(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p jail/sub private; echo secret > private/f; echo mine > jail/sub/f
		osier snapshot create private nightly; osier snapshot create . whole; osier snapshot create jail/sub own
		same "$(cd jail/sub; osier snapshot list . | cut -f1 | xargs)" "nightly whole own"
		given jail rw '
			same "$(osier snapshot list sub | cut -f1)" own
			for name in nightly whole; do
				refused "no snapshot called" osier snapshot restore --force . $name; refused "no snapshot called" osier snapshot delete . $name
			done
			rm sub/f; mkdir other; osier snapshot restore other own; osier snapshot delete other own'
		same "$(ls .snapshots | xargs) $(cat jail/other/f)" "nightly whole mine"

		boxed 'mount --bind jail $VIEW; same "$(osier snapshot list $VIEW | cut -f1 | xargs)" "nightly whole"'
		boxed 'mount -t tmpfs none private; mount -t tmpfs none .snapshots
			same "$(osier snapshot list . | cut -f1)" whole
			refused "hides a part" osier snapshot restore jail whole'
		boxed 'mount --bind -o ro private private; refused "right to change its source" osier snapshot delete . nightly'
		osier snapshot delete jail/sub nightly`)
}

func TestCommandsDoNotReadWhatAMountHides(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p a/{secret,empty,git}; echo key > a/secret/f; echo key > a/token; echo x > a/git/f
		for hide in 'mount -t tmpfs none a/secret' 'mount --bind /dev/null a/token'; do
			boxed "$hide"'
				for command in "grep key a" "find a" "export a $HOST/out" "clone a b" "diff a ." "snapshot create a s"; do
					refused "hides a part" osier $command
				done'
		done
		boxed 'mount --bind /dev/null a/token; refused "hides a part" osier clone a/token stolen'
		same "$(ls) $(ls .snapshots)" "a "

		# Nothing is hidden by a mount on an empty directory, by a bind of a directory on itself, or on the host itself.
		boxed 'mount -t tmpfs none a/empty; mount --bind -o ro a/git a/git; osier clone a b; refused "mount point" osier rm a'
		mount -t tmpfs none a/secret; trap 'umount "$MNT/a/secret"' EXIT
		osier clone a c; boxed 'refused "hides a part" osier clone a d'; same "$(cat {b,c}/secret/f | xargs)" "key key"`)
}

func TestCommandsRefuseToDetachMounts(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p "a/in ner" a/free other; echo x > a/file; osier snapshot create a s
		refusals='
			for command in "rm a" "rm other a" "clone --force other a" "snapshot restore a s" "snapshot restore --force . s"; do
				refused "$POINT\" is a mount point" osier $command
			done'
		export POINT="in ner"; boxed 'mount -t tmpfs none "a/in ner"; refused "mount point" osier rm "a/in ner"'"$refusals"
		POINT=file; boxed 'mount --bind /dev/null a/file'"$refusals"
		POINT="view/in ner"; boxed 'mount --bind a $VIEW; mount -t tmpfs none "$VIEW/in ner"'"$refusals"
		boxed 'mount -t tmpfs none .snapshots/s/free; refused "mount point" osier snapshot delete . s'

		# The host's mounts count for a caller who does not have them.
		POINT="in ner"; mount -t tmpfs none "a/in ner"; trap 'umount "$MNT/a/in ner"' EXIT; echo kept > "a/in ner/f"
		boxed 'umount "a/in ner"'"$refusals"
		osier rm a/free other; same "$(cat "a/in ner/f")" kept`)
}

func TestCommandsInAChroot(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p root/{a/proc,b} private; echo x > root/a/f; osier snapshot create private nightly
		install -D $HOST/bin/osier root/osier; for lib in $(ldd root/osier 2> /dev/null | grep -o '/[^ ]*'); do install -D $lib root$lib; done
		boxed 'mount -t tmpfs none root/a/proc; inside() { chroot root /osier "$@"; }
			inside clone /a /c; inside rm /b; refused "/a/proc\" is a mount point" inside rm /a
			same "$(inside snapshot list /)" ""'
		same "$(cat root/c/f)" x; fails test -e root/b`)
}

func TestCommandsWorkFromOtherNamespaces(t *testing.T) {
	runWithNamespaces(t, `
		mkdir a $HOST/tree; seq 500000 > $HOST/tree/f; head -c 3M /dev/urandom > $HOST/tree/noise
		work='osier import $HOST/tree in; osier clone in copy; echo 7 >> copy/f; osier snapshot create copy s
			same "$(osier grep -n "^7$" copy/f | xargs)" "7:7 500001:7"; same "$(osier diff in copy || true)" "M	f"
			osier export in - | tar -xO ./noise | cmp - $HOST/tree/noise; osier grep 1 in/f | cmp - <(grep 1 $HOST/tree/f)
			refused "exists already" osier clone in copy; refused "nothing imported" osier import - bad < $HOST/tree/noise
			osier snapshot restore in s; osier snapshot delete in s; osier gc .; osier rm in copy; same "$(ls -A)" ""'
		given a rw "$work"
		(cd a; unshare --net --pid --fork --user --map-root-user bash -c "$PRELUDE$work")
		chmod 777 a; boxed 'refused "only the mount'"'"'s owner and root" nobody osier clone a a/b'

		# A command that is killed leaves nothing behind in the daemon.
		pid=$(info pid); sockets() { [ "$(find /proc/$pid/fd -lname 'socket:*' 2> /dev/null | wc -l)" = $1 ]; }
		mkfifo $HOST/pipe; exec 3<> $HOST/pipe; unshare --net osier import - a/never < $HOST/pipe & importer=$!
		tar -C $HOST/tree -cf - f | head -c 1M >&3 || true; await sockets 4; kill -KILL $importer; await sockets 2; same "$(ls a)" ""`)
}

func TestCommandsNeedPermissionOnTheDirectoryTheyChange(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p fixed/d; chmod 555 fixed; plain() { setpriv --bounding-set=-all --inh-caps=-all "$@"; }
		refused "permission denied" plain osier rm fixed/d; refused "permission denied" plain osier clone fixed/d fixed/e
		plain osier snapshot create fixed s; plain osier snapshot delete fixed s`)
}

func TestImportHasOnlyItsCallersCapabilities(t *testing.T) {
	testkit.NeedTools(t, "setfattr")
	runWithNamespaces(t, `
		mkdir t; (cd t; touch f; chown 7 f; setfattr -n trusted.x -v 1 f; mknod disk b 8 0; ln disk again; mknod whiteout c 0 0)
		osier export t $HOST/t.tar; without() { setpriv --bounding-set=-$1 --inh-caps=-$1 "${@:2}"; }
		made() { echo $(ls $1) $(stat -c %u $1/f) $(getfattr -m - $1/f | grep trusted); }
		osier import $HOST/t.tar all; same "$(made all)" "again disk f whiteout 7 trusted.x"
		same "$(without sys_admin getfattr -m - all/f)" ""
		without chown osier import $HOST/t.tar a 2> /dev/null; same "$(made a)" "again disk f whiteout 0"
		without sys_admin osier import $HOST/t.tar b 2> /dev/null; same "$(made b)" "again disk f whiteout 7"
		without mknod osier import $HOST/t.tar c 2>&1 | has "left out 2 device files"; same "$(made c)" "f whiteout 7 trusted.x"
		unshare --user --map-root-user osier import $HOST/t.tar d 2> /dev/null; same "$(made d)" "f whiteout 0"`)
}

func TestLandlockStopsCommands(t *testing.T) {
	s := mounted(t)
	s.Sh(`mkdir -p a/d`)
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // The thread ends with the goroutine, and its restriction with it.
		rules := unix.LandlockRulesetAttr{Handled_access_fs: unix.LANDLOCK_ACCESS_FS_MAKE_DIR | unix.LANDLOCK_ACCESS_FS_REMOVE_DIR}
		fd, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&rules)), unsafe.Sizeof(rules.Handled_access_fs), 0)
		if errno == 0 {
			_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
			_, _, errno = unix.Syscall(unix.SYS_LANDLOCK_RESTRICT_SELF, fd, 0, 0)
			_ = unix.Close(int(fd))
		}
		if errno != 0 {
			close(result)
			return
		}
		result <- control.ForMounts().Remove([]string{s.Mnt + "/a/d"})
	}()
	err, restricted := <-result
	if !restricted {
		t.Skip("this kernel has no Landlock")
	}
	testkit.WantError(t, "rm", err, syscall.EACCES)
	_, err = os.Stat(s.Mnt + "/a/d")
	noError(t, err)
}

func TestOnlyAChangeClearsAnothersSetuid(t *testing.T) {
	testkit.NeedTools(t, "perl", "setfacl")
	runWithNamespaces(t, `
		same_owner='chown -1, -1, "f"'; echo xx > f; chmod 6755 f
		nobody perl -e "$same_owner"; same "$(stat -c %a f)" 6755
		echo root >> f; fallocate -l 100 f; same "$(stat -c %a f)" 6755
		perl -e "$same_owner"; same "$(stat -c %a f)" 755

		# A descriptor that was handed over lets its holder write, whatever the mode says.
		for change in 'echo y >&3' 'perl -e "syscall `+fmt.Sprint(unix.SYS_FALLOCATE)+`, 3, 0, 0, 4096"'; do
			chmod 6755 f; nobody sh -c "$change" 3>> f; same "$(stat -c %a f)" 755
		done
		setfacl -m u:65534:rw f; chmod ug+s f; nobody sh -c 'echo y >> f'; same "$(stat -c %a f)" 775`)
}
