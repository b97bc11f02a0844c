package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// killDaemonIfHung is for a test that makes its own system calls on the mount. If one hangs,
// only the daemon's death ends it.
func killDaemonIfHung(t *testing.T, s *sandbox.Sandbox) {
	timer := time.AfterFunc(3*time.Minute, func() { _, _ = s.Run(`cd /; kill -KILL "$(cat $HOST/pid)"`) })
	s.Sh(`info pid > $HOST/pid`)
	t.Cleanup(func() { timer.Stop() })
}

func TestGoFusePosixSuite(t *testing.T) {
	// The suite opens files without O_CLOEXEC, so another test's children would keep the mount busy.
	s := sandbox.ForMounts(t)
	s.Sh(`osier mount "$STORE" "$MNT"`)
	killDaemonIfHung(t, s)
	for name, test := range posixtest.All {
		if name == "FcntlFlockLocksFile" {
			continue // It expects two locks of one process to conflict, which POSIX forbids.
		}
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(s.Mnt, name)
			noError(t, os.Mkdir(dir, 0o755))
			test(t, dir)
		})
	}
}

func TestSystemCalls(t *testing.T) {
	s := mounted(t)
	killDaemonIfHung(t, s)
	open := func(name string, flags int) *os.File {
		f, err := os.OpenFile(filepath.Join(s.Mnt, name), os.O_RDWR|flags, 0o644)
		noError(t, err)
		return f
	}
	want := testkit.Noise(testkit.Rand(1), 1<<20)
	noError(t, os.WriteFile(s.Host+"/want", want, 0o644))

	temp := open(".", unix.O_TMPFILE)
	var st unix.Stat_t
	noError(t, unix.Fstat(int(temp.Fd()), &st))
	if st.Nlink != 0 {
		t.Errorf("a temporary file has %d links", st.Nlink)
	}
	_, err := temp.Write(want)
	noError(t, errors.Join(err, unix.Linkat(0, fmt.Sprint("/proc/self/fd/", temp.Fd()), 0, s.Mnt+"/named", unix.AT_SYMLINK_FOLLOW), temp.Close()))

	// A mapping outlives its descriptor, and its name.
	mapped := open("before", os.O_CREATE)
	noError(t, unix.Fallocate(int(mapped.Fd()), 0, 0, int64(len(want))))
	pages, err := unix.Mmap(int(mapped.Fd()), 0, len(want), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	noError(t, errors.Join(err, mapped.Close(), os.Rename(s.Mnt+"/before", s.Mnt+"/mapped")))
	copy(pages, want)
	noError(t, unix.Msync(pages, unix.MS_SYNC))
	s.Sh(`osier clone mapped synced`)

	direct := open("direct", os.O_CREATE|unix.O_DIRECT|os.O_SYNC)
	_, err = direct.Write(pages)
	noError(t, errors.Join(err, direct.Close()))
	clear(pages)
	noError(t, unix.Munmap(pages))

	first, second := open("named", os.O_APPEND), open("named", os.O_APPEND)
	noError(t, unix.Flock(int(first.Fd()), unix.LOCK_EX))
	noError(t, unix.FcntlFlock(first.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Len: 10}))
	for _, err := range []error{
		unix.Flock(int(second.Fd()), unix.LOCK_EX|unix.LOCK_NB),
		unix.FcntlFlock(second.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Start: 9}),
	} {
		if !errors.Is(err, syscall.EAGAIN) {
			t.Errorf("a lock that is taken: got %v", err)
		}
	}
	for _, f := range []*os.File{first, second, first} {
		_, err := f.WriteString("x")
		noError(t, err)
	}
	noError(t, errors.Join(first.Close(), second.Close()))

	noError(t, unix.Renameat2(0, s.Mnt+"/mapped", 0, s.Mnt+"/synced", unix.RENAME_EXCHANGE))
	largest := bytes.Repeat([]byte("v"), 64<<10)
	noError(t, unix.Setxattr(s.Mnt+"/direct", "user.large", largest, unix.XATTR_CREATE))
	s.Sh(`remount; cmp mapped $HOST/want; cmp direct $HOST/want; cmp named <(cat $HOST/want; printf xxx)
		cmp synced <(head -c 1M /dev/zero); same "$(stat -c %h named) $(ls | wc -l)" "1 4"`)
	got := make([]byte, len(largest))
	if n, err := unix.Getxattr(s.Mnt+"/direct", "user.large", got); err != nil || !bytes.Equal(got[:n], largest) {
		t.Errorf("the attribute has %d bytes: %v", n, err)
	}
	if _, err := unix.Getxattr(s.Mnt+"/direct", "user.large", got[:9]); !errors.Is(err, syscall.ERANGE) {
		t.Errorf("too little room: got %v", err)
	}
}

func TestHardLinksAcrossClonesAndRemovals(t *testing.T) {
	for _, zones := range []string{"1t", "0"} {
		t.Run("zone size "+zones, func(t *testing.T) {
			mounted(t, "--zone-size", zones).Sh(`
				mkdir -p a/d out; echo 1 > a/x; ln a/x a/d/y; echo 1 > a/z; ino=$(stat -c %i a/z); ln a/z out/z
				osier clone a b; cat b/d/y; echo 2 >> b/x; echo 2 >> b/z
				for _ in 1 2; do
					same "$(cat b/d/y a/x out/z | xargs) $(stat -c %h a/x b/x a/z b/z | xargs)" "1 2 1 1 2 2 2 1"
					test b/x -ef b/d/y; fails test a/x -ef b/x; same "$(stat -c %i out/z)" $ino
					remount --zone-size $1
				done
				same "$(osier du . a b/z | xargs)" "12 12 . 4 4 a 0 4 b/z"
				osier du --json out | has '"entries": 1,'; refused "nowhere: no such file" osier du a nowhere

				exec 3< a/x; stat out/z b/x; osier rm a b/d
				same "$(stat -c %h out/z b/x | xargs) $(stat -Lc %h /dev/fd/3) $(cat <&3)" "1 1 0 1"`, zones)
		})
	}
}

func TestSparseFilesAndCheapCopies(t *testing.T) {
	mounted(t).Sh(`
		printf end | dd of=huge bs=1 seek=$((2**62 - 3)) status=none; fails truncate -s $((2**62 + 1)) huge
		cp huge huge2; same "$(tail -c 3 huge2) $(stat -c %s huge2)" "end $((2**62))"; test "$(stat -c %b huge2)" -le 128

		head -c 30M /dev/urandom > $HOST/f; cp $HOST/f f; sync f; before=$(info bytes_written)
		cp f g; sync g; test $(($(info bytes_written) - before)) -lt 1000000
		for f in g $HOST/f; do fallocate -p -o 1000000 -l 20M $f; fallocate -z -o 29M -l 2M $f; done
		remount; cmp g $HOST/f; test "$(du -m g | cut -f1)" -le 10; fails cmp -s f g`)
}

func TestTimesOfAnyYearAndPathsOfAnyBytes(t *testing.T) {
	mounted(t).Sh(`
		times=("1601-01-01 00:00:00.000000001" "2038-01-19 03:14:08.999999999" "9999-12-31 23:59:59.123456789")
		for t in "${times[@]}"; do TZ=UTC touch -d "$t" "$t"; done
		n=$(printf '\xff%.0s' $(seq 255)); mkdir top
		(cd top; for _ in $(seq 63); do mkdir $n; cd -P $n; done; echo deep > f; fails mkdir $n; osier clone f g)
		echo mine > .go-fuse-epoll-hack; same "$(cat .go-fuse-epoll-hack)" mine
		mv top $n; osier clone $n copy; rm -rf $n; remount
		for t in "${times[@]}"; do same "$(TZ=UTC stat -c %y "$t")" "$t +0000"; done
		same "$(find copy -type f -execdir cat {} + | xargs)" "deep deep"`)
}

func TestPermissionsAndACLs(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "setpriv", "setfacl", "setfattr")
	mounted(t, "--allow-other").Sh(`
		work() {
			mkdir d; chgrp 42 d; chmod 2775 d; setfacl -d -m g::rwx,u:65534:r d; (umask 077; touch d/f plain; mkdir d/s)
			nobody cat d/f; fails nobody cat plain; fails nobody sh -c 'echo >> d/f'
			chmod g-r d/f; fails nobody cat d/f; setfacl -m u:65534:rw plain; nobody sh -c 'echo >> plain'

			mkdir -m 1777 sticky; echo x > sticky/roots; fails nobody rm -f sticky/roots; nobody touch sticky/own sticky/acl
			chgrp 42 sticky/acl; chmod 2755 sticky/acl; nobody setfacl -m u:7:r sticky/acl
			echo x > locking; chmod 2666 locking; nobody sh -c 'echo >> locking'
			echo x > member; chgrp 42 member; chmod 2666 member; setpriv --reuid=7 --regid=7 --groups=42 sh -c 'echo >> member'

			for f in written truncated given kept; do
				echo x > $f; setfattr -n security.capability -v 0sAQAAAgAgAAAAAAAAAAAAAAAAAAA= $f
			done
			echo >> written; truncate -s 0 truncated; chown 7 given
			setfattr -n trusted.secret -v 1 plain; same "$(nobody getfattr -m - plain | grep -c trusted)" 0
		}
		report() { find . -printf '%p %m %U %G\n' | sort; find . | sort | xargs getfattr -d -m '^(user|trusted|system|security.cap)'; }
		mkdir here $HOST/there; (cd here; work); (cd $HOST/there; work); osier clone here clone; remount
		diff <(cd clone; report) <(cd $HOST/there; report)`)
}

func TestImportKeepsEverything(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "setfacl", "setfattr", "perl")
	mounted(t, "--allow-devices").Sh(`
		mkdir -p $HOST/t/d; cd $HOST/t; echo x > f; ln f d/hard; ln -s ../f d/soft; ln d/soft softer; mkfifo pipe; mknod null c 1 3
		setfattr -n user.k=1 -v v f; setfattr -n user.empty d; setfacl -m u:daemon:r f; setfacl -d -m g:4242:rx d; chown 7:8 f
		truncate -s 300M sparse; echo middle | dd of=sparse bs=1 seek=100000000 conv=notrunc status=none
		report() { census .; find . -type f -printf '%p %n\n' | sort; find . | sort | xargs getfattr -hd -m '^(user|system)'; stat -c %t:%T null; }
		report > ../want; tar --xattrs --acls --sparse --format=posix -cf ../t.tar .
		cd "$MNT"; osier import $HOST/t folder; osier import $HOST/t.tar archive; remount --allow-devices
		for d in folder archive; do
			(cd $d; report) | diff - $HOST/want; test $d/f -ef $d/d/hard; test "$(stat -c %b $d/sparse)" -le 128; echo > $d/null
		done

		mkdir $HOST/u; truncate -s 8T $HOST/u/vast; echo end >> $HOST/u/vast
		perl -MSocket -e 'socket S, AF_UNIX, SOCK_STREAM, 0; bind S, pack_sockaddr_un($ARGV[0]) or die' $HOST/u/socket
		osier import $HOST/u u; test -S u/socket; same "$(tail -c 4 u/vast)" end
		remount; fails cat folder/null`)
}

func TestReadOnlyMountChangesNothing(t *testing.T) {
	mounted(t).Sh(`
		mkdir a; echo synced > a/f; sync a/f; cd /; kill -KILL "$(info pid)"; await fails stat -f "$MNT" > /dev/null
		stored() { cat "$STORE"/osier.{super-?,journal,counts} | cksum; }
		before=$(stored); osier mount --read-only "$STORE" "$MNT"; cd "$MNT"
		same "$(cat a/f) $(osier du a | xargs)" "synced 1 7 a"; fails touch new; fails rm a/f
		refused read-only osier clone a b; refused read-only osier rm a; refused read-only osier import $HOST/bin b
		cd /; osier unmount "$MNT"; same "$(stored)" "$before"
		refused "no such file" osier mount --read-only $HOST/missing "$MNT"`)
}

func TestOverlayKeepsItsUpperLayerOnAMount(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p upper work $HOST/lower/dir; echo x > $HOST/lower/f; echo y > $HOST/lower/gone; touch $HOST/lower/dir/old
		overlay='mount -t overlay overlay -o lowerdir=$HOST/lower,upperdir=upper,workdir=work $VIEW; cd $VIEW; '
		boxed "$overlay"'mv f g; rm -r gone dir; mkdir dir; echo more >> g'
		same "$(stat -c "%F %t %T" upper/f)" "character special file 0 0"
		remount; boxed "$overlay"'same "$(find . -mindepth 1 | sort | xargs) $(xargs < g)" "./dir ./g x more"'`)
}

func TestFallocateNeedsRoom(t *testing.T) {
	mounted(t, "--size", "128M").Sh(`
		touch f; for how in "" --keep-size --zero-range; do (fallocate $how -l 200M f 2>&1 || true) | has "No space left"; done
		same "$(stat -c %s f)" 0
		fallocate -l 50M f; truncate -s 1G f; fallocate --punch-hole -l 1G f
		head -c 45M /dev/urandom > g; fallocate -l 50M g # It has most of that already.
		rm g; fallocate -l 50M h`)
}

func TestFileHandlesAreRefusedOrGoStale(t *testing.T) {
	testkit.NeedRoot(t)
	s := mounted(t)
	s.Sh(`touch f`)
	handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, s.Mnt+"/f", 0)
	if err != nil {
		testkit.WantError(t, "making a handle", err, unix.EOPNOTSUPP)
		return
	}
	// An older kernel makes one, which must not lead to the file that has its node in the next mount.
	s.Sh(`remount; touch other`)
	top, err := os.Open(s.Mnt)
	noError(t, err)
	defer top.Close()
	_, err = unix.OpenByHandleAt(int(top.Fd()), handle, unix.O_RDONLY|unix.O_CLOEXEC)
	testkit.WantError(t, "opening by a handle", err, unix.ESTALE)
}
