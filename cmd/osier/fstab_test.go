package main

import (
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// withHelper is inNamespace with a /sbin of its own, that has what the .deb puts there.
func withHelper(t *testing.T, script string) {
	t.Helper()
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "fusermount3", "mount.fuse3", "unshare", "setpriv")
	inNamespace(t, `
		mknod -m 666 /dev/fuse c 10 229; cp "$(command -v mount.fuse3)" mount.fuse
		mount -t tmpfs -o mode=755 none /sbin/; mount -t tmpfs -o mode=755 none /run
		ln -s "$HOST/bin/osier" /sbin/mount.fuse.osier
		mkdir "$MNT"; trap 'umount -l "$MNT" 2> /dev/null || true' EXIT
		fstab() { printf '%s %s fuse.osier %s 0 0\n' "${STORE// /\\040}" "${MNT// /\\040}" "$1" > fstab; }
		options() { findmnt -no OPTIONS "$MNT" | tr , '\n' | grep -Ex 'r[ow]|nosuid|nodev|noexec|allow_other' | xargs; }
		`+script)
}

func TestMountHelper(t *testing.T) {
	withHelper(t, `
		mount -t fuse.osier "$STORE" "$MNT"; same "$(options)" "rw nosuid nodev"
		mkdir "$MNT/a"; echo x > "$MNT/a/f"; osier clone "$MNT/a" "$MNT/b"
		echo unsynced > "$MNT/last"; umount "$MNT"
		exec 7< "$STORE"; flock 7; sleep 1 & exec 7<&- # as if its daemon were slow to close it

		fstab defaults,nofail,x-systemd.requires=a,allow_other,allow_setuid,cache_size=64M,compression=zstd
		mount -T fstab -a; mount -T fstab -a
		same "$(options) $(info cache_bytes) $(cat "$MNT/last")" "rw nodev allow_other 67108864 unsynced"
		osier unmount "$MNT"

		mount -t fuse.osier -o ro,noexec "$STORE" "$MNT"; same "$(options)" "ro nosuid nodev noexec"
		kill -KILL "$(info pid)"; await fails stat -f "$MNT" > /dev/null; umount "$MNT"; unmounted

		refused 'no option "sync"' mount -t fuse.osier -o sync "$STORE" "$MNT"
		refused 'no option "foreground"' mount -t fuse.osier -o foreground "$STORE" "$MNT"
		refused "needs a value" mount -t fuse.osier -o size "$STORE" "$MNT"
		refused "512M" mount -t fuse.osier -o size=lots "$STORE" "$MNT"
		refused "at least 64 MiB" mount -f -t fuse.osier -o size=1 "$STORE" "$MNT"
		mount -fs -t fuse.osier -o unknown "$STORE" "$MNT"; unmounted`)
}

func TestForbiddingOptionsWin(t *testing.T) {
	withHelper(t, `
		for given in nosuid,nodev,allow_setuid,allow_devices allow_setuid,allow_devices,nosuid,nodev; do
			mount -t fuse.osier -o $given "$STORE" "$MNT"; same "$(options)" "rw nosuid nodev"; osier unmount "$MNT"
			/sbin/mount.fuse.osier "$STORE" "$MNT" -o $given; same "$(options)" "rw nosuid nodev"; osier unmount "$MNT"
		done
		/sbin/mount.fuse.osier "$STORE" "$MNT" -o ro,noexec,read_only=false,no_exec=false; same "$(options)" "ro nosuid nodev noexec"`)
}

func TestRemount(t *testing.T) {
	withHelper(t, `
		osier mount --allow-setuid --allow-other --cache-size 64M "$STORE" "$MNT"; mkdir "$MNT/a"; pid=$(info pid)
		exec 3> "$MNT/a/f"; echo unsynced >&3; refused "open for writing" mount -o remount,ro "$MNT"; exec 3>&-
		mount -o remount,ro "$MNT"; same "$(options)" "ro nodev allow_other"
		fails touch "$MNT/new"; refused "read-only file system" osier rm "$MNT/a"; refused "read-only" osier snapshot create "$MNT/a" s
		mount -o remount,rw,nosuid,noexec,cache_size=64M "$MNT"; same "$(options)" "rw nosuid nodev noexec allow_other"
		mkdir view; mount --bind "$MNT/a" view; mount -o remount,bind,ro view; fails touch view/new; umount view
		osier clone "$MNT/a" "$MNT/b"; echo last > "$MNT/last"
		refused "cache_size cannot be changed" mount -o remount,cache_size=1G "$MNT"
		mount -o remount,ro "$MNT"; kill -KILL $pid; await fails stat -f "$MNT" > /dev/null

		osier mount --read-only "$STORE" "$MNT"; same "$(cat "$MNT"/{b/f,last} | xargs)" "unsynced last"
		refused "opened read-only" mount -o remount,rw "$MNT"
		refused "allow_other cannot be changed" mount -o remount,allow_other "$MNT"`)
}

func TestFstabLineForAnOrdinaryUser(t *testing.T) {
	withHelper(t, `
		chown 65534 . "$MNT"; fstab user,noauto,exec; mount --bind fstab /etc/fstab
		nobody mount "$MNT"; same "$(options)" "rw nosuid nodev"
		nobody sh -c 'mkdir "$MNT/a" && osier clone "$MNT/a" "$MNT/b" && umount "$MNT"'
		unmounted; flock "$STORE" true; same "$(stat -c %u "$STORE")" 65534`)
}

func TestMountWithOnlyFuse3sHelper(t *testing.T) {
	withHelper(t, `
		rm /sbin/mount.fuse.osier; cp mount.fuse /sbin; ln -s "$HOST/bin/osier" /sbin/osier
		mount -t fuse.osier -o cache_size=64M "$STORE" "$MNT"
		same "$(options) $(info cache_bytes)" "rw nosuid nodev 67108864"
		echo x > "$MNT/f"; umount "$MNT"; flock "$STORE" true
		same "$(osier grep --store "$STORE" x f)" x
		refused "unknown command" osier grpe "$MNT" -o x`)
}

func TestSystemdHearsOnceTheMountServes(t *testing.T) {
	s := newSandbox(t)
	socket, err := net.ListenPacket("unixgram", s.Host+"/notify")
	noError(t, err)
	defer socket.Close()
	daemon := s.Start([]string{"NOTIFY_SOCKET=" + s.Host + "/notify"}, "mount", "--foreground", "--", s.Store, s.Mnt)
	message := make([]byte, 64)
	noError(t, socket.SetDeadline(time.Now().Add(time.Minute)))
	n, _, err := socket.ReadFrom(message)
	noError(t, err)
	s.Sh(`same "$1" READY=1; fails unmounted`, string(message[:n]))
	noError(t, daemon.Process.Signal(syscall.SIGTERM))
	noError(t, daemon.Wait())
}
