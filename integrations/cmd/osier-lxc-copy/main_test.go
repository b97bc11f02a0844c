package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestMain(m *testing.M) { sandbox.Main(m, "osier-lxc-copy", main) }

// prelude defines "container DIR ROOT", which makes one whose host name is "host".
const prelude = `
	osier mount "$STORE" "$MNT"; cd "$MNT"
	container() {
		mkdir -p "$1" "$2"/{etc,var/lib/{dbus,dhcp}}
		echo host > "$2/etc/hostname"; printf '127.0.0.1 localhost\n127.0.1.1 host host.example ghost\n' > "$2/etc/hosts"
		printf '%032d\n' 7 | tee "$2/etc/machine-id" > "$2/var/lib/dbus/machine-id"; chmod 444 "$2/etc/machine-id"
		touch "$2/var/lib/dhcp/dhclient.eth0.leases"
		printf '# a comment\nlxc.rootfs.path = dir:%s\nlxc.uts.name = host\nlxc.net.0.type = veth\nlxc.net.0.hwaddr = 00:16:3e:00:00:01\n' "$2" > "$1/config"
	}
	setting() { sed -n "s/^$2 = //p" "$1"; }
`

func sh(t *testing.T, script string) {
	t.Helper()
	sandbox.ForMounts(t).Sh(prelude + script)
}

func TestCopyHasItsOwnIdentity(t *testing.T) {
	sh(t, `container a "$MNT/a/rootfs"; head -c 4M /dev/urandom > a/rootfs/data; chmod 750 a; mkdir a/snaps; sync .
		printf 'lxc.net.0.ipv4.address = 10.0.3.7/24\nlxc.net.0.ipv4.gateway = auto\nlxc.net.0.veth.pair = va\nlxc.net.1.hwaddr = 00:16:3e:xx:xx:xx\n' >> a/config
		before=$(census a) written=$(info bytes_written)
		osier-lxc-copy -P . -n a -N b -s 2> "$HOST/warnings"
		[ $(($(info bytes_written) - written)) -lt 1000000 ]
		same "$(census a)" "$before"; cmp {a,b}/rootfs/data; same "$(ls -A . b | xargs) $(stat -c %a b)" ".: a b b: config rootfs 750"
		same "$(head -3 b/config)" "# a comment
lxc.rootfs.path = dir:$MNT/b/rootfs
lxc.uts.name = b"
		setting b/config lxc.net.0.hwaddr | grep -E '^00:16:3e(:[0-9a-f]{2}){3}$' | has -v 00:00:01
		same "$(setting b/config lxc.net.1.hwaddr)" 00:16:3e:xx:xx:xx
		same "$(grep -c '^# lxc.net.0' b/config)" 3; has 10.0.3.7 "$HOST/warnings"
		same "$(cat b/rootfs/etc/{hostname,hosts} | xargs)" "b 127.0.0.1 localhost 127.0.1.1 b b.example ghost"
		fails cmp -s {a,b}/rootfs/etc/machine-id; cmp b/rootfs/{etc,var/lib/dbus}/machine-id
		same "$(stat -c '%a %s' b/rootfs/etc/machine-id) $(ls b/rootfs/var/lib/dhcp)" "444 33 "

		osier-lxc-copy -P . -n b -N c -K -M
		same "$(grep -v rootfs.path c/config)" "$(grep -v rootfs.path b/config)"; cmp {b,c}/rootfs/etc/hostname`)
}

func TestFilesThatTheConfigurationNames(t *testing.T) {
	sh(t, `ln -s "$MNT" "$HOST/lxc"; a=$HOST/lxc/a; b=$MNT/b; container a "$a/rootfs"; mkdir a/{conf.d,hooks,logs}
		echo 'lxc.net.1.hwaddr = 00:16:3e:00:00:02' > a/conf.d/net.conf
		printf 'lxc.net.2.hwaddr = 00:16:3e:00:00:03\nlxc.uts.name = shared\n' > "$HOST/shared.conf"
		echo "/srv $a/rootfs/srv none bind 0 0" > a/fstab
		printf '#!/bin/sh\necho "$LXC_SRC_NAME $*" > "$LXC_ROOTFS_MOUNT/hooked"\n' > a/hooks/clone; chmod +x a/hooks/clone
		cat >> a/config <<-END
			lxc.include = $a/conf.d/
			lxc.include = $HOST/shared.conf
			lxc.mount.fstab = $a/fstab
			lxc.mount.entry = x mnt overlay lowerdir=$a/lower,upperdir=$a/up,workdir=$a/work 0 0
			lxc.hook.clone = $a/hooks/clone first
			lxc.log.file = $a/logs/log
		END
		osier-lxc-copy -P "$MNT" -n a -N b -- extra 2> "$HOST/warnings"
		has "both containers have lxc.net.2.hwaddr" "$HOST/warnings"
		has -v 00:00:02 b/conf.d/net.conf; same "$(setting b/config lxc.include | head -1)" "$b/conf.d"
		same "$(tail -1 b/config)" "lxc.uts.name = b"; has "= shared" "$HOST/shared.conf"
		same "$(cat b/fstab)" "/srv ${b// /\\040}/rootfs/srv none bind 0 0"
		setting b/config lxc.mount.entry | has -F "lowerdir=$a/lower,upperdir=${b// /\\040}/up,"
		same "$(setting b/config lxc.hook.clone)" "$b/hooks/clone first"; test -x b/hooks/clone
		same "$(cat b/rootfs/hooked)" "a first b lxc clone extra"
		same "$(setting b/config lxc.log.file)" "$b/logs/log"; test -d b/logs`)
}

func TestOnlyTheRootInOsier(t *testing.T) {
	sh(t, `lxc=$HOST/lxc; container "$lxc/a" "$MNT/roots/a"; container "$lxc/n" "$MNT/n/fs"
		copy() { osier-lxc-copy -P "$lxc" -n $1 -N $2 "${@:4}"; same "$(setting "$lxc/$2/config" lxc.rootfs.path) $(cat "$3/etc/hostname")" "dir:$MNT/$3 $2"; }
		copy a b roots/b
		copy n m m/fs
		copy a c else/where --rootfs else/where
		container "$lxc/l" "$MNT/linked"; ln -s "$MNT/linked" "$lxc/l/rootfs"; sed -i "s#dir:.*#$lxc/l/rootfs#" "$lxc/l/config"
		copy l k k
		mkdir "$HOST/other"; osier-lxc-copy -P "$lxc" -p "$HOST/other" -n a -N d; test -f "$HOST/other/d/config"
		same "$(find . "$lxc" -name '.*partial')" ""`)
}

func TestRefusalsLeaveNothing(t *testing.T) {
	sh(t, `container a "$MNT/a/rootfs"; container taken "$MNT/taken/rootfs"; container plain "$HOST/root"; mkdir "$HOST/lxc"
		container hooked "$MNT/hooked/rootfs"; echo "lxc.hook.clone = /bin/false" >> hooked/config
		container layered "$MNT/layered/rootfs"; echo "lxc.rootfs.path = overlay:/a:/b" >> layered/config
		container looped "$MNT/looped/rootfs"; echo "lxc.include = $MNT/looped/config" >> looped/config
		before=$(find . "$HOST/lxc" | sort)
		copy() { refused "$1" osier-lxc-copy -P . "${@:2}"; }
		copy usage -n a
		copy "go after --" -n a -N b c
		copy 'no container "none"' -n none -N b
		copy "exists already" -n a -N taken
		copy "exists already" -n a -N a
		copy "exists already" -n a -N b --rootfs taken/rootfs
		copy "cannot name" -n a -N ../b
		copy "not in an Osier mount" -n plain -N b
		copy "must be a directory" -n layered -N b
		copy "includes itself" -n looped -N b
		copy "the clone hook" -n hooked -N b
		copy "the clone hook" -n hooked -N b --rootfs new/root
		copy --rootfs -n a -N b -p "$HOST/lxc"
		copy inside -n a -N b -p a/rootfs/etc
		same "$(find . "$HOST/lxc" | sort)" "$before"
		container "$HOST/lxc/r" "$MNT/r"; remount --read-only; copy "clone $MNT/r $MNT/b: read-only file system" -P "$HOST/lxc" -n r -N b; remount

		echo 'lxc.hook.clone = /bin/sh -c "kill -KILL $PPID"' >> a/config
		fails osier-lxc-copy -P . -n a -N b; fails test -e b
		sed -i '$d' a/config; osier-lxc-copy -P . -n a -N b; same "$(find . -name '.*partial')" ""`)
}

func TestSymlinksDoNotLeadOutOfTheRoot(t *testing.T) {
	sh(t, `container a "$MNT/a/rootfs"; container "$HOST/x" "$HOST/outside"; before=$(census "$HOST/outside")
		ln -sf "$HOST/outside/etc/hostname" a/rootfs/etc/hostname
		rm -r a/rootfs/var; ln -s "$HOST/outside/var" a/rootfs/var
		rm a/rootfs/etc/hosts; mkfifo a/rootfs/etc/{hosts,sysconfig}
		osier-lxc-copy -P . -n a -N b
		same "$(census "$HOST/outside")" "$before"; fails cmp -s {a,b}/rootfs/etc/machine-id`)
}

func TestLXCStartsTheCopy(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "lxc-start", "busybox")
	sh(t, `remount --allow-other --allow-setuid --allow-devices; ln -s "$MNT" "$HOST/lxc"; mkdir "$HOST/pivot"
		container a "$HOST/lxc/a/rootfs"; mkdir a/rootfs/{dev,proc,sys}; furnish a/rootfs
		printf 'lxc.net.0.name = eth0\nlxc.mount.auto = proc sys\nlxc.rootfs.mount = %s\n' "$HOST/pivot" >> a/config
		name=osier-test-$$; osier-lxc-copy -P "$HOST/lxc" -n a -N $name
		same "$(lxc-ls -P "$HOST/lxc" | xargs)" "a $name"
		timeout 60 unshare --net lxc-start -P "$HOST/lxc" -n $name -F -- \
			/bin/busybox sh -c '(busybox hostname; busybox cat /sys/class/net/eth0/address) > /seen' < /dev/null
		same "$(xargs < $name/rootfs/seen)" "$name $(setting $name/config lxc.net.0.hwaddr)"; fails test -e a/rootfs/seen`)
}

// The copy needs room for its clone, its configuration and its identity, so it can be refused at any of those.
func TestFullStoreLeavesNothing(t *testing.T) {
	sh(t, `remount --size 64M; container a "$MNT/a/rootfs"; container "$HOST/lxc/r" "$MNT/r"
		printf '#!/bin/sh\ncat /dev/urandom >> "$FILL" 2> /dev/null; exit $STATUS\n' > "$HOST/hook"; chmod +x "$HOST/hook"
		for config in a/config "$HOST/lxc/r/config"; do echo "lxc.hook.clone = $HOST/hook" >> "$config"; done
		export FILL=$MNT/fill STATUS=1; touch fill; before=$(find . "$HOST/lxc" | sort)
		for place in "-P . -n a" "-P $HOST/lxc -n r" "-P . -n a --rootfs deep/er/root"; do
			: > fill; refused "the clone hook" osier-lxc-copy $place -N b
			fails dd if=/dev/urandom bs=4k >> fill; refused "no space left" osier-lxc-copy $place -N b
			same "$(find . "$HOST/lxc" | sort)" "$before"
		done

		# What a kill has left is cleared on a full store too, and makes room for the copy.
		: > fill; mkdir -p .b.osier-partial/rootfs; fails cat /dev/urandom > .b.osier-partial/rootfs/fill
		FILL=/dev/full STATUS=0 osier-lxc-copy -P . -n a -N b; same "$(cat b/rootfs/etc/hostname) $(find . -name '.*partial')" "b "`)
}

func TestRootThatAKillLeftInView(t *testing.T) {
	sh(t, `lxc=$HOST/lxc; container "$lxc/a" "$MNT/a"; osier-lxc-copy -P "$lxc" -n a -N b
		mv "$lxc/b" "$lxc/.b.osier-partial" # as a kill between the two renames leaves it
		echo mine > b/work; refused "copy that was killed" osier-lxc-copy -P "$lxc" -n a -N b; same "$(cat b/work)" mine
		osier rm b; osier-lxc-copy -P "$lxc" -n a -N b; same "$(ls -A "$lxc" | xargs)" "a b"

		# The root is taken back if the container cannot get its name.
		echo "lxc.hook.clone = /bin/mkdir $lxc/c" >> "$lxc/a/config"; echo "lxc.hook.version = 1" >> "$lxc/a/config"
		refused "file exists" osier-lxc-copy -P "$lxc" -n a -N c; same "$(ls -A . | xargs) $(ls -A "$lxc" | xargs)" "a b a b c"`)
}

// This program imports package mountcall too, but only osier may run a plain command as it starts.
func TestOsiersPlainCommandsAreNotRun(t *testing.T) {
	sh(t, `mkdir a; refused usage osier-lxc-copy clone a b; refused usage osier-lxc-copy rm a; same "$(ls)" a`)
}
