package main

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestSnapshots(t *testing.T) {
	mounted(t).Sh(`
		fails test -e .snapshots/one; ls .snapshots
		mkdir -p p/d; echo one > p/d/f; ln p/d/f p/link; osier snapshot create p one
		echo two > p/d/f; (cd p/d; osier snapshot create .. two); osier snapshot create . 'the root'
		same "$(ls -A) $(ls .snapshots | xargs -d'\n') $(cat .snapshots/one/link .snapshots/two/link | xargs)" "p one the root two one two"
		same "$(ls -A '.snapshots/the root')" p; test .snapshots/.. -ef .
		fails rm .snapshots/one/link; fails mkdir .snapshots/x; fails mv p .snapshots/; fails rmdir .snapshots
		refused "read-only" osier rm .snapshots/one
		refused "called \"one\" already" osier snapshot create p one
		refused "cannot name a snapshot" osier snapshot create p a/b
		refused "not a directory" osier snapshot create p/link file
		refused "no snapshot called" osier snapshot restore p none
		refused "no snapshot called" osier snapshot delete . none
		refused "--force" osier snapshot restore . one
		refused "unknown command" osier snapshot frob .

		remount
		same "$(osier snapshot list p | cut -f1,2 | tr '\t\n' :,)" "one:p,two:p,the root:.,"
		date -d "$(osier snapshot list . | cut -f3 | sed -n 1p)" > /dev/null
		osier snapshot list --json . | has '"source": "p"'
		osier clone .snapshots/one q; echo more >> q/link; same "$(cat q/d/f .snapshots/one/d/f | xargs)" "one more one"
		exec 3< .snapshots/two/d/f; osier snapshot delete . two; fails test -e .snapshots/two; same "$(cat <&3)" two; exec 3<&-
		osier snapshot restore . 'the root'; same "$(ls) $(cat p/link)" "p two"
		osier snapshot delete p one; same "$(ls .snapshots)" "the root"
		remount --read-only; same "$(cat '.snapshots/the root/p/link')" two; osier diff . '.snapshots/the root'
		refused "read-only" osier snapshot create . more
		cd /; osier unmount "$MNT"; osier check "$STORE"`)
}

func TestRestoreUnderRunningPrograms(t *testing.T) {
	mounted(t).Sh(`
		mkdir -p p/src/deep; seq 1000 > p/src/deep/f; ln p/src/deep/f p/link; echo x > p/src/gone; osier snapshot create p a
		seq 2 1001 > p/src/deep/f; rm p/src/gone; mkdir p/src/added; chmod 700 p/src; osier snapshot create p b
		cd p/src; fails test -e gone; exec 3< deep/f
		osier snapshot restore .. a
		same "$(pwd -P) $(ls | xargs) $(head -1 deep/f) $(head -1 ../link) $(stat -c %a .)" "$MNT/p/src deep gone 1 1 755"
		same "$(head -1 <&3)" 2; exec 3<&-; echo new > new; fails test -e added

		(while [ ! -e $HOST/stop ]; do
			same "$(cat "$MNT/p/src/deep/f" deep/f ../link | wc -l)" 3000; ls -R .. > /dev/null 2>&1 || true
		done) & reader=$!
		for i in $(seq 30); do osier snapshot restore .. a; osier snapshot restore .. b; done
		touch $HOST/stop; wait $reader
		osier diff .. "$MNT/.snapshots/b"; diff -r .. "$MNT/.snapshots/b"
		cd /; osier unmount "$MNT"; osier check "$STORE"`)
}

func TestSnapshotsAreTheOwnersUntilOpened(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "setpriv")
	mounted(t, "--allow-other").Sh(`
		mkdir -m 700 secret; mkdir secret/public; echo x > secret/public/f; osier snapshot create secret/public s
		fails nobody cat .snapshots/s/f
		refused "only the mount's owner and root" nobody osier grep x .
		refused "only the mount's owner and root" nobody osier export . -
		chmod 755 .snapshots; same "$(nobody cat .snapshots/s/f)" x`)
}

func TestMappedWriteToASnapshotIsUndone(t *testing.T) {
	s := mounted(t)
	s.Sh(`echo old > f; osier snapshot create . s`)
	f, err := os.OpenFile(s.Mnt+"/.snapshots/s/f", os.O_RDWR, 0)
	noError(t, err)
	page, err := unix.Mmap(int(f.Fd()), 0, 4, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	noError(t, err)
	copy(page, "new")
	if unix.Msync(page, unix.MS_SYNC) == nil {
		t.Error("msync succeeded")
	}
	noError(t, unix.Munmap(page))
	_ = f.Close() // It may report the failure again.
	s.Sh(`await grep -q old .snapshots/s/f`)
}

func TestShellsCompleteSnapshots(t *testing.T) {
	mounted(t).Sh(`
		offered() { osier __complete "$@" 2> /dev/null | grep -v ^: | xargs; }
		osier snapshot create . one; osier snapshot create . two; osier snapshot create . $'new\nline'
		same "$(offered snapshot restore . "")" "one two"
		same "$(offered mount --compression "")" "none fast zstd"`)
}
