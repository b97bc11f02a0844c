package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// runPrelude starts the scripts that test "osier run". Inner shells get it through $PRELUDE.
const runPrelude = `
forks() { osier forks --json "$MNT" | sed -n 's/.*"path": *"\([^"]*\)".*/\1/p'; }
no_forks() { test -z "$(forks)"; }
status_of() { local status=0; "$@" || status=$?; echo $status; }
inside() { local script=$1; shift; osier run "$@" -- bash -c "$PRELUDE$script"; }
# A script waits at "pause", once it has said so, until another calls "resume".
pause() { touch "$HOST/paused"; await rm "$HOST/resumed" 2> /dev/null; }
paused() { await rm "$HOST/paused" 2> /dev/null; }
resume() { touch "$HOST/resumed"; }
export GIT_{AUTHOR,COMMITTER}_{NAME,EMAIL}=t GIT_CONFIG_GLOBAL=/dev/null
`

// runScript runs a script in a new mount. It runs alone, since it makes mount namespaces.
func runScript(t *testing.T, script string) {
	t.Helper()
	mountedAlone(t).Sh(`PRELUDE+=$1; eval "$1"; `+script, runPrelude)
}

// runScriptInNamespace is runScript in a mount namespace of its own, with shared mounts as systemd has
// them, and with a /dev/fuse that anyone may use. The script mounts for itself.
func runScriptInNamespace(t *testing.T, script string) {
	t.Helper()
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "unshare", "setpriv", "fusermount3")
	sandbox.ForMounts(t).Sh(`PRELUDE+=$1; unshare --mount bash -c "$PRELUDE"'
		mount --make-rshared /
		mount -t tmpfs -o mode=755 none /dev; mknod -m 666 /dev/null c 1 3; mknod -m 666 /dev/fuse c 10 229
		trap "cd /; umount -l \"\$MNT\" 2> /dev/null || true" EXIT
		'"$2"'
		cd /; await osier unmount "$MNT"'`, runPrelude, script)
}

func TestRunSeesAForkAtTheOriginsPath(t *testing.T) {
	testkit.NeedTools(t, "git")
	runScript(t, `
		mkdir -p a/d; echo old > a/d/f; ln -s "$MNT/a" $HOST/link; cd a/d
		same "$(inside 'echo new > "$MNT/a/d/f"; cat f; echo "$PWD"; pwd -P' --rm -C ..)" "new"$'\n'"$PWD"$'\n'"$PWD"
		same "$(cat f)" old
		same "$(cd /; osier run -C $HOST/link printenv PWD)" "$MNT/a"
		same "$(cd $HOST/link/d; osier run printenv PWD)" $HOST/link/d

		# DIR is the current directory, or the work tree around it, but not one around the mount.
		git init -q $HOST; osier run --rm touch ../real; rm ../real
		git init -q ..; osier run --rm touch ../forked; fails test -e ../forked
		no_forks

		refused "$HOST: not in an Osier mount" osier run -C $HOST touch $HOST/ran
		refused "missing: no such file" osier run -C missing touch $HOST/ran
		refused "f: not a directory" osier run -C f touch $HOST/ran
		refused "-C is empty" osier run -C "" touch $HOST/ran
		refused "usage: osier run" osier run --
		mkdir gone; (cd gone; rmdir ../gone; refused "pass -C" osier run touch $HOST/ran)
		remount --read-only; refused "read-only" osier run touch $HOST/ran
		fails test -e $HOST/ran`)
}

func TestRunKeepsOnlyAForkThatChanged(t *testing.T) {
	runScript(t, `
		mkdir a; cd a; echo old > f
		osier run cat f 2> $HOST/said > /dev/null; osier run sh -c 'touch f g; rm g' 2>> $HOST/said
		osier run --rm sh -c 'echo new > f' 2>> $HOST/said
		no_forks; same "$(cat $HOST/said)" ""

		same $(status_of osier run sh -c 'echo new > f; exit 3' 2> $HOST/said) 3
		remount; same "$(cat a/f "$(forks)/f" | xargs)" "old new"
		advice() { sed -n "s/^  to $1 [a-z]*: *//p" $HOST/said; }
		same "$(eval "$(advice see)" || true)" $'M\tf'
		eval "$(advice drop)"; no_forks`)
}

func TestRunKeepsAForkThatChangedThroughAMapping(t *testing.T) {
	testkit.NeedTools(t, "gcc")
	runScript(t, `
		gcc -x c -o $HOST/bin/scribble - <<< '
			#include <fcntl.h>
			#include <sys/mman.h>
			#include <unistd.h>
			int main(void) {
				int fd = open("f", O_RDWR);
				char *page = mmap(0, 4, PROT_WRITE, MAP_SHARED, fd, 0);
				close(fd);
				*page = 65;
			}'
		mkdir a; cd a; echo old > f
		osier run scribble 2> /dev/null; same "$(cat f "$(forks)/f" | xargs)" "old Ald"`)
}

func TestRunPassesThroughStatusAndDescriptors(t *testing.T) {
	testkit.NeedTools(t, "perl")
	runScript(t, `
		mkdir a; cd a; touch plain; echo 'echo script "$@"' > script; chmod +x script
		same $(status_of osier run sh -c 'exit 7') 7
		same "$(status_of osier run no-such-command 2>&1 | xargs)" "osier run: no-such-command: command not found 127"
		same "$(status_of osier run ./plain 2>&1 | xargs)" "osier run: ./plain: permission denied 126"
		same $(PATH=.:$PATH status_of osier run plain 2> /dev/null) 126
		same "$(PATH=.:$PATH osier run script --rm "" -- x)" "script --rm  -- x"
		for signal in 2 3 9 11 13 15; do
			same $(perl -e 'system @ARGV; print $?' osier run perl -e "\$SIG{\$_} = 'DEFAULT' for qw(INT QUIT); kill $signal, \$\$; sleep 9") $signal
		done
		same "$(echo in | osier run cat)" in
		osier run sh -c 'echo three >&3; echo nine >&9' 3> $HOST/3 9> $HOST/9; same "$(cat $HOST/[39] | xargs)" "three nine"
		same "$(osier run ls /proc/self/fd)" "$(ls /proc/self/fd)"
		state() { "$@" sh -c 'ulimit -n; umask; grep -E "^(SigBlk|Cap|[UG]id|NoNewPrivs)" /proc/self/status; env | grep -v ^_= | sort'; }
		(ulimit -Sn 500; same "$(state osier run)" "$(state env)")
		same "$(trap '' HUP; osier run sh -c 'kill -HUP $$; echo alive')" alive

		for signal in HUP INT QUIT TERM USR1; do
			osier run perl -e "\$SIG{$signal} = sub { exit 5 }; open F, '>$HOST/paused'; sleep 60" & paused
			kill -$signal $!; status=0; wait $! || status=$?; same $status 5
		done
		no_forks`)
}

func TestRunWaitsForBackgroundProcesses(t *testing.T) {
	runScript(t, `
		mkdir a; cd a
		inside '{ pause; echo late > f; touch $HOST/done; } &> /dev/null &' 2> $HOST/said; paused
		grep -q "still be running" $HOST/said; refused "in use" osier rm ../a
		resume; await test -e $HOST/done; cd ..; await osier rm a 2> /dev/null
		remount; same "$(cat "$(forks)/f")" late; osier rm "$(forks)"

		mkdir a; cd a
		inside 'pause &> /dev/null &' 2> /dev/null; paused; test -d "$(forks)"; resume; await no_forks
		inside '{ pause; echo late > "$MNT/a/f" || touch $HOST/failed; } &> /dev/null &' --rm; paused
		no_forks; resume; await test -e $HOST/failed; same "$(ls)" ""`)
}

func TestKillingRunLosesAndLeaksNothing(t *testing.T) {
	runScript(t, `
		mkdir a; cd a
		killed() { osier run "${@:2}" -- bash -c "$PRELUDE$1" & paused; kill -KILL $!; wait $! 2> /dev/null || true; }
		idle() { osier clone --force "$MNT/a" "$MNT/b"; await osier clone --force "$MNT/b" "$MNT/a" 2> /dev/null; cd "$MNT/a"; }

		killed 'echo $$ > $HOST/pid; touch $HOST/paused; exec sleep 60'; await no_forks
		fails test -e /proc/$(cat $HOST/pid)/ns/mnt
		killed 'touch f $HOST/paused; exec sleep 60' --rm; await no_forks
		killed 'echo work > f; touch $HOST/paused; exec sleep 60'; idle
		same "$(cat "$(forks)/f")" work; osier rm "$(forks)"
		killed '{ pause; echo late > f; } & wait'; test -d "$(forks)"; resume; idle
		same "$(cat "$(forks)/f")" late; osier rm "$(forks)"

		# These kills fall all over the start and the end. Each command that has got to its work has a fork.
		mkdir $HOST/worked
		for i in $(seq 0 29); do
			osier run -- sh -c "echo $i > f && : > $HOST/worked/$i" 2> /dev/null &
			sleep 0.0$(printf %02d $i); kill -KILL $! 2> /dev/null || true; wait $! 2> /dev/null || true
		done
		idle; same "$(ls)" ""
		forks | while read -r fork; do cat "$fork/f"; done | sort > $HOST/kept
		same "$(ls $HOST/worked | comm -23 - $HOST/kept)" ""
		cd /; osier unmount "$MNT"; osier check "$STORE" > /dev/null`)
}

func TestTheNextDaemonSettlesForks(t *testing.T) {
	runScriptInNamespace(t, `
		for signal in KILL TERM; do
			osier mount "$STORE" "$MNT"; mkdir -p "$MNT/a"; runs=()
			after='touch $HOST/paused; await test -e $HOST/over; fails touch "$MNT/a/escaped"'
			inside "echo work > f; sync f; $after" -C "$MNT/a" 2> $HOST/said & paused; runs+=($!)
			inside "echo junk > f; sync f; $after" -C "$MNT/a" --rm 2> /dev/null & paused; runs+=($!)
			inside "$after" -C "$MNT" 2> /dev/null & paused; runs+=($!)
			same $(forks | wc -l) 3
			refused 'the mount is busy: "a" in the mount is in use by "osier run"' osier unmount "$MNT"

			kill -$signal "$(info pid)"; await fails osier info "$MNT" > /dev/null; await osier mount "$STORE" "$MNT"
			same "$(cat "$(forks)/f")" work; osier rm "$(forks)"
			touch $HOST/over
			for run in ${runs[*]}; do status=0; wait $run || status=$?; same $status 2; done
			grep -q "when the store is next mounted" $HOST/said; same "$(ls "$MNT/a")" ""
			rm $HOST/over; osier unmount "$MNT"
		done
		osier mount "$STORE" "$MNT"`)
}

func TestCommandsOutsideARunCannotExposeTheOrigin(t *testing.T) {
	runScript(t, `
		mkdir -p top/a/d other; echo 1 > top/a/d/f; osier snapshot create top/a of-a; osier snapshot create top of-top
		echo 2 > top/a/d/f
		inside 'pause; same "$(cat "$MNT/top/a/d/f")" 2; echo 3 > "$MNT/top/a/d/f"' -C top/a --rm & paused
		for command in "rm top/a" "rm top" "clone --force other top/a" "snapshot restore top of-top"; do
			refused '"top/a" in the mount is in use by "osier run"' osier $command
		done
		refused "in use" osier rm "$(forks)"
		for command in "mv top/a moved" "mv top moved" "rm -r top/a" "mv -T other top/a"; do
			{ $command 2>&1 || true; } | has busy
		done
		osier snapshot restore top/a of-a; osier rm top/a/d other; osier undo top/a &> /dev/null
		resume; wait $!; same "$(cat top/a/d/f)" 1; mv top moved; mv moved top

		osier snapshot create . all; echo 2 > top/a/d/f
		inside 'pause; same "$(cat "$MNT/top/a/d/f")" 2; echo 3 > "$MNT/top/a/d/f"' --rm & paused
		osier snapshot restore . all
		resume; wait $!; same "$(cat top/a/d/f)" 1; osier rm top`)
}

// commandsInARun uses osier inside a run of the current directory, which has the file f.
const commandsInARun = `
	echo old > f; ls -A > $HOST/listing
	inside '
		same "$(ls -A)" "$(cat $HOST/listing)"
		echo one > f; osier snapshot create . s; same "$(cat "$MNT/.snapshots/s/f")" one
		echo two > f; osier snapshot restore . s; same "$(cat f)" one
		rm f; osier undo &> /dev/null; same "$(cat f)" one; osier snapshot delete . s
		mkdir d; osier clone d e; osier rm d; same "$(cat "$(osier fork .)/f")" one; osier rm "$(forks | tail -n 1)"
		inside "same \$(cat f) one; echo inner > f; inside \"same \\\$(cat f) inner; rm f\" --rm; test -e f" 2> /dev/null
		same "$(cat f "$(forks | tail -n 1)/f" | xargs)" "one inner"' 2> $HOST/said || { cat $HOST/said; false; }
	same "$(cat f)" old; same $(forks | wc -l) 2
	forks | while read -r fork; do same "$(ls -A "$fork" | xargs)" "e f"; fails test -e "$fork/.forks"; osier rm "$fork"; done
	osier run true; no_forks; rm f
`

func TestCommandsWorkInsideARun(t *testing.T) {
	runScript(t, commandsInARun+"mkdir a; cd a"+commandsInARun)
}

func TestRunAsAnOrdinaryUser(t *testing.T) {
	runScriptInNamespace(t, `
		chown 65534 .; script=$(cat <<'END'
		osier mount "$STORE" "$MNT"; cd "$MNT"
		`+commandsInARun+"mkdir a; cd a"+commandsInARun+`
		state() { "$@" grep -E '^(Cap|[UG]id|NoNewPrivs)' /proc/self/status; }
		same "$(state osier run)" "$(state env)"
		inside 'fails umount "$MNT/a"; echo x > f; chmod 0 f; fails cat f' --rm
		osier run sh -c 'touch $HOST/paused; exec sleep 60' & paused; kill -KILL $!; await no_forks

		# In a user namespace whose limit is zero, no further one can be made.
		unshare --user --map-current-user --keep-caps bash -c "$PRELUDE"'
			echo 0 > /proc/sys/user/max_user_namespaces
			refused "raise user.max_user_namespaces" setpriv --inh-caps=-all osier run touch ran'
		# A user without a name in its own namespace may make none either.
		refused "AppArmor profile" unshare --user osier run touch ran
		same "$(ls)" ""; no_forks
END
		); nobody bash -c "$PRELUDE$script"`)
}

func TestRunAsRoot(t *testing.T) {
	runScriptInNamespace(t, `
		osier mount "$STORE" "$MNT"; cd "$MNT"; mkdir a; cd a
		inside 'touch f; chown 7:7 f; mkdir m; mount -t tmpfs none m; pause' --rm & paused
		same $(grep -c "$HOST" /proc/self/mounts) 1
		same "$(ls)" ""; resume; wait $!
		same "$(osier run readlink /proc/self/ns/user)" "$(readlink /proc/self/ns/user)"

		# Root without the right to mount gets a user namespace, and in that the powers that it had.
		remount --allow-other; cd a
		limited() { setpriv --bounding-set=-sys_admin,-net_raw "$@"; }
		same "$(limited osier run grep ^Cap /proc/self/status)" "$(limited grep ^Cap /proc/self/status)"
		limited osier run --rm sh -c 'touch f; chown 7:7 f; chmod 0 f; cat f'

		# From another network namespace, the lease goes through the mount.
		unshare --net osier run true; no_forks
		unshare --net osier run sh -c 'touch $HOST/paused; exec sleep 60' & paused; kill -KILL $!; await no_forks`)
}

func TestRunSeesTheMountsInsideItsDirectory(t *testing.T) {
	runScriptInNamespace(t, `
		osier mount "$STORE" "$MNT"; cd "$MNT"; mkdir -p a/{cache,d,alias}; cd a; echo old > d/f; touch file
		mount -t tmpfs none cache; mkdir cache/deep; mount -t tmpfs none cache/deep; echo deep > cache/deep/f
		echo host > $HOST/file; mount --bind $HOST/file file; mount --bind d alias
		for dir in . ..; do
			inside 'same "$(cat cache/deep/f file alias/f | xargs)" "deep host old"; echo real > cache/f
				echo new > alias/f; same "$(cat d/f)" new
				inside "same \$(cat cache/deep/f) deep" --rm' --rm -C $dir
			same "$(cat cache/f d/f | xargs)" "real old"; rm cache/f
		done
		umount -R cache file alias`)
}

func TestGitInARun(t *testing.T) {
	testkit.NeedTools(t, "git")
	runScript(t, `
		git init -qb main a; echo 1 > a/f; git -C a add f; git -C a commit -qm start; git -C a worktree add -q ../w
		cd w; before=$(git rev-parse HEAD)
		osier run true; no_forks
		osier run git commit -qm more --allow-empty 2> /dev/null
		same "$(git rev-parse HEAD)" $before; same "$(git -C "$(forks)" log -1 --format=%s)" more

		cd ../a; osier fsmonitor --enable > /dev/null; git status > /dev/null
		inside 'git status > /dev/null; echo 2 > f; touch g; same "$(git status --porcelain 2>&1 | xargs)" "M f ?? g"' --rm
		same "$(git status --porcelain)" ""

		# An index that is only refreshed is no change, and one that stages something else is.
		osier rm "$(forks)"; touch -d '1 hour ago' f
		osier run sh -c 'before=$(cksum .git/index); git status > /dev/null; test "$(cksum .git/index)" != "$before"'; no_forks
		osier run git rm -q --cached f 2> /dev/null; same "$(git -C "$(forks)" ls-files)" ""`)
}

func TestRunSaysWhenItsForkIsOutOfReach(t *testing.T) {
	runScriptInNamespace(t, `
		osier mount "$STORE" "$MNT"; mkdir "$MNT/a" box
		unshare --mount bash -c "$PRELUDE"'mount --bind "$MNT/a" box; umount -l "$MNT"; cd box
			refused "give the sandbox the top of the mount" osier run touch ran'
		no_forks; same "$(ls "$MNT/a")" ""`)
}

func TestMovingTheForkOfARunKeepsIt(t *testing.T) {
	runScript(t, `
		mkdir a; inside 'echo work > f; pause; echo more >> f' --rm -C a 2> $HOST/said & paused
		mv "$(forks)" rescued; resume; wait $!
		same "$(xargs < rescued/f) $(forks)" "work more $MNT/rescued"; has "has been moved" $HOST/said`)
}
