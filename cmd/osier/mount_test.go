package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestMountLifecycle(t *testing.T) {
	newSandbox(t).Sh(`
		osier mount --cache-size 64m "$STORE" "$MNT" --compression zstd
		same "$(stat -c %a "$STORE") $(info cache_bytes) $(info format_version)" "700 67108864 1"
		osier info "$MNT" | has -F "$STORE"
		seq 100000 > "$MNT/f"
		refused "$STORE: the store is already in use: it is mounted on $MNT" osier mount "$STORE" again
		refused "mounted on it already" osier mount other "$MNT"
		(cd "$MNT"; refused busy osier unmount .)
		mkdir "$MNT/d"; refused "no Osier store is mounted" osier unmount "$MNT/d"

		ln -s "$MNT" link; osier unmount link/; unmounted
		refused "no Osier store is mounted" osier unmount "$MNT"
		osier mount "the, store" link --compression none 7>&1 | cat
		seq 100000 | cmp - "$MNT/f"
		test "$(info used_bytes)" -gt 0 -a "$(info bytes_read)" -gt 0`)
}

func TestMountRefusesBadRequests(t *testing.T) {
	newSandbox(t).Sh(`
		mkdir docs; echo mine > docs/notes
		refused '"notes"' osier mount docs "$MNT"; same "$(ls -A docs)" notes
		refused "not a directory" osier mount docs/notes "$MNT"
		refused "not a directory" osier mount "$STORE" docs/notes
		refused "within" osier mount "$MNT/store" "$MNT"
		refused "512M" osier mount "$STORE" "$MNT" --cache-size lots
		refused "at least 1 MiB" osier mount "$STORE" "$MNT" --cache-size 64
		refused "none, fast or zstd" osier mount "$STORE" "$MNT" --compression best
		refused "usage: osier mount STORE DIR" osier mount "$STORE"
		refused "empty" osier mount "" "$MNT"
		refused "unknown command" osier frob
		fails test -e "$STORE"; unmounted
		osier version | has "store format 1"`)
}

func TestSameCommandRecoversFromAKill(t *testing.T) {
	mounted(t).Sh(`
		head -c 5M /dev/urandom > $HOST/f; mkdir a; dd if=$HOST/f of=a/f bs=64k conv=fsync status=none
		osier clone a b; cd /; kill -KILL "$(info pid)"
		await fails stat -f "$MNT" > /dev/null
		refused "daemon has died" osier clone "$MNT/a" "$MNT/c"
		osier mount "$STORE" "$MNT"
		cmp "$MNT/a/f" $HOST/f; cmp "$MNT/b/f" $HOST/f

		kill -KILL "$(info pid)"; await fails stat -f "$MNT" > /dev/null
		osier unmount "$MNT"; unmounted`)
}

func TestTermUnmountsCleanlyEvenIfBusy(t *testing.T) {
	newSandbox(t).Sh(`
		osier mount --foreground "$STORE" "$MNT" 2> log & daemon=$!
		await fails unmounted
		exec 3> "$MNT/f"; echo unsynced >&3
		kill -TERM $daemon; wait $daemon; unmounted; exec 3>&-
		grep -q unmounted log
		osier mount "$STORE" "$MNT"; same "$(cat "$MNT/f")" unsynced`)
}

func TestTermUnmountsAnIdleMountWithoutAnError(t *testing.T) {
	mounted(t).Sh(`
		seq 500 | xargs touch; cd /; kill -TERM "$(info pid)"; await grep -q unmounted "$STORE/osier.log"; unmounted`)
}

func TestUnmountFreesTheHostsDisk(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "unshare")
	sandbox.ForMounts(t).Sh(`mkdir "$STORE"; unshare --mount bash -c "$PRELUDE"'
		trap "umount -l \"\$MNT\" 2> /dev/null || true" EXIT
		mount -t tmpfs none "$STORE"; osier mount "$STORE" "$MNT"
		head -c 60M /dev/urandom | split -b 16K -a 3 - "$MNT/" # A large daemon is slow to end.
		osier unmount "$MNT"; umount "$STORE"'`)
}

func TestIdleDaemonSleeps(t *testing.T) {
	mounted(t).Sh(`
		seq 100000 > f; cat f > /dev/null; pid=$(info pid)
		wakeups() { cat /proc/$pid/task/*/status | awk '/ctxt_switches/ { n += $2 } END { print n }'; }
		quiet() { local before=$(wakeups); sleep 1; [ "$(wakeups)" = "$before" ]; }
		await quiet`)
}

// inNamespace runs a script with a /dev of its own, so that it may choose what
// /dev/fuse is like without touching the machine's.
func inNamespace(t *testing.T, script string) {
	t.Helper()
	sandbox.ForMounts(t).Sh(`unshare --mount bash -c "$PRELUDE"'
		mount -t tmpfs -o mode=755 none /dev; mknod -m 666 /dev/null c 1 3
		'"$1"`, script)
}

func TestOrdinaryUser(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "fusermount3", "unshare", "setpriv")
	inNamespace(t, `
		chown 65534 .; mkdir src; echo x > src/f; chmod 4755 src/f; touch message; chmod 666 message
		refused "install the fuse3 package" nobody osier mount "$STORE" "$MNT"
		mknod -m 600 /dev/fuse c 10 229
		refused "mode 0666" nobody osier mount "$STORE" "$MNT"
		chmod 666 /dev/fuse
		refused "fusermount3 is not on PATH" nobody env PATH=$HOST/bin osier mount "$STORE" "$MNT"

		trap 'umount -l "$MNT" 2> /dev/null || true' EXIT
		nobody bash -c "$PRELUDE"'
			osier mount "$STORE" "$MNT"; cd "$MNT"
			osier import ../src a; osier clone a b; echo y >> b/f; osier rm a
			same "$(stat -c "%u %a" b/f)" "65534 755"
			unshare --user --map-root-user --mount --net sh -c "osier clone b c && osier rm c"; fails grep WARN "$STORE/osier.log"
			refused busy osier unmount "$MNT"
			remount; same "$(cat b/f | xargs)" "x y"
			cd /; kill -KILL "$(info pid)"; await fails stat -f "$MNT" > /dev/null
			osier mount "$STORE" "$MNT"; echo z > "$MNT/last"'
		osier unmount "$MNT"; unmounted
		nobody bash -c "$PRELUDE"'osier mount "$STORE" "$MNT"; same "$(cat "$MNT/last")" z; osier unmount "$MNT"'`)
}

func TestOtherUsers(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "setpriv")
	mounted(t, "--allow-other").Sh(`
		mkdir -m 700 secret; echo x > secret/f; mkdir -m 777 open
		fails nobody cat secret/f
		refused "only the mount's owner and root" nobody osier rm secret
		refused "only the mount's owner and root" nobody osier import $HOST/bin open/in
		same "$(ls open) $(cat secret/f)" " x"

		for change in 'echo y >> $0' 'truncate -s 1 $0' ': > $0'; do
			echo xx > open/f; chmod 6777 open/f; nobody sh -c "$change" open/f
			same "$(stat --cached=always -c %a open/f) $(stat --cached=never -c %a open/f)" "777 777"
		done
		chmod 6777 open/f; echo root >> open/f; same "$(stat -c %a open/f)" 6777
		chown 7 open/f; same "$(stat -c %a open/f)" 777`)
}
