package main

import (
	"os"
	"os/exec"
	"testing"

	"github.com/osierfs/osier/internal/adopt"
	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// In the test binary, adopt runs the script $ADOPT_HOOK after each step, with the step as $1.
func init() {
	afterAdoptStep = func(step adopt.Step) {
		if script := os.Getenv("ADOPT_HOOK"); script != "" {
			hook := exec.Command("sh", "-c", script, "hook", string(step))
			hook.Dir, hook.Stderr = os.Getenv("HOST"), os.Stderr
			_ = hook.Run() // The test looks at what it has done.
		}
	}
}

// adoptPrelude gives a script a home of its own, and a systemctl that only takes notes. To that
// systemctl, systemd runs if the file $HOST/systemd exists.
const adoptPrelude = `
export HOME=$HOST/home GIT_CONFIG_NOSYSTEM=1; unset XDG_DATA_HOME XDG_CONFIG_HOME; DATA=$HOME/.local/share/osier
mkdir -p fake $HOME; PATH=$HOST/fake:$PATH
printf '#!/bin/sh\ntest -e $HOST/systemd && echo "$*" >> $HOST/systemd\n' > fake/systemctl; chmod +x fake/systemctl
unmountAll() { cd /; grep -F " $HOST/" /proc/self/mounts | tac | while read -r _ at _; do printf -v at %b "${at//\\/\\0}"
	osier unmount "$at" 2> /dev/null || fusermount3 -uz "$at" 2> /dev/null || umount -l "$at"; done || true; chmod -R u+rwX $HOST 2> /dev/null || true; }
trap unmountAll EXIT
small() { mkdir -p "$1/d"; echo one > "$1/f"; echo two > "$1/d/g"; }
# at STEP SCRIPT COMMAND... runs SCRIPT when the command comes to STEP.
at() { ADOPT_HOOK="[ \$1 != $1 ] || { $2; }" "${@:3}"; }
killedAt() { local status=0; { at $1 'kill -KILL $PPID' "${@:2}"; } 2> /dev/null || status=$?; same $status 137; }
isMount() { same "$(stat -fc %T "$1")" fuseblk; }
stores() { ls -A $DATA | wc -l; }
untouched() { same "$(stat -c %i $1)" $2; fails test -e $1.before-osier; same $(stores) 0; fails grep "$HOST/$1 " /proc/self/mounts; }
# Adds to a census what that leaves out: the numbers of links and devices, and attributes.
everything() { census "$1"; (cd "$1"; find . ! -type d -exec stat -c '%n %h %t:%T' {} + | sort; find . -print0 | sort -z | xargs -0 getfattr -hd -m - -e hex); }
repository() { small $1; git -C $1 init -q; find $1/[fd] -exec touch -d 2001-01-01 {} +; git -C $1 add .; git -C $1 -c user.name=t -c user.email=t@example.org commit -qm start; }
`

func adoptScript(t *testing.T, script string) {
	t.Helper()
	newSandbox(t).Sh(adoptPrelude + script)
}

// adoptAsUser runs asRoot, and then a script as an ordinary user who owns $HOST.
func adoptAsUser(t *testing.T, asRoot, script string) {
	t.Helper()
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "fusermount3", "unshare", "setpriv")
	sandbox.ForMounts(t).Sh(`unshare --mount bash -c "$PRELUDE"'
		mount -t tmpfs -o mode=755 none /dev; mknod -m 666 /dev/null c 1 3; mknod -m 666 /dev/urandom c 1 9
		mknod -m 666 /dev/fuse c 10 229; chown 65534 .
		'"$1"'
		setpriv --reuid=65534 --regid=65534 --groups=77 bash -c "$PRELUDE$0"' "$2"`, asRoot, adoptPrelude+script)
}

func TestAdoptKeepsEverything(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "setfattr", "setfacl", "perl", "setpriv")
	adoptScript(t, `
		small a; cd a; mkdir .forks adopted d/.snapshots; touch $'odd\n\xff'; ln f d/again; ln -s nowhere link
		mkfifo fifo; mknod null c 1 3; perl -MIO::Socket::UNIX -e 'IO::Socket::UNIX->new(Local => "socket", Listen => 1)'
		head -c 3000000 /dev/urandom > big; truncate -s 9M sparse; echo x >> sparse; chown 7:8 . big; chmod 4751 big; chmod 2775 .
		setfattr -n user.a -v 1 . f; setfattr -n trusted.b d; setfacl -m u:9:r,d:g:10:rx .; touch -d 1960-01-01T00:00:00.25 . f
		cd ..; before=$(everything a); inode=$(stat -c %i a); ln a/d/g outside
		osier adopt a/ > out 2> err; isMount a; rm outside
		same "$(everything a)" "$before"; same "$(everything a.before-osier)" "$before"; same $(stat -c %i a.before-osier) $inode
		test a/f -ef a/d/again; same "$(osier snapshot list a)" ""; same "$(nobody cat a/f)" one
		has "hard links outside the folder.*(1 in all)" err; has "no effect" err; has -F "yours to delete: $HOST/a.before-osier" out
		same "$(stat -c %a $DATA $DATA/* | xargs)" "700 700"; osier unmount a; osier check $DATA/*`)
}

func TestAdoptMountsAgain(t *testing.T) {
	adoptScript(t, `
		small a; refused "not an adopted folder" osier adopt --mount-only a
		osier adopt a; echo new > a/f; pid=$(MNT=a info pid)
		osier adopt a | has "mounted already"; same $(MNT=a info pid) $pid
		kill -KILL $pid; await fails stat -f a > /dev/null; (cd a.before-osier; osier adopt ../a) | has "mounted again"; echo new > a/f
		rm -r a.before-osier; osier unmount a; has 'osier adopt \.' a/*; same $(stat -c %a a) 555
		(cd a; osier adopt . 2>&1 | has -x "  cd $HOST/a"; cd .; same $(cat f) new)

		osier unmount a; chmod u+w a; touch a/stray; refused 'would hide "stray"' osier adopt a
		rm a/*; osier adopt a; same $(cat a/f) new
		osier unmount a; chmod u+w a; rm -r a; osier adopt a; same $(cat a/f) new
		osier unmount a; mv $DATA $DATA.away; refused "which is missing" osier adopt a; same $(stores) 0; mv -T $DATA.away $DATA
		mv a b; XDG_DATA_HOME=$HOST/other osier adopt --mount-only b; same $(cat b/f) new; same $(stores) 1`)
}

func TestAdoptAfreshKeepsTheEarlierStore(t *testing.T) {
	adoptScript(t, `
		small a; osier adopt a; echo work > a/f; first=$(echo $DATA/*); osier unmount a; chmod u+w a; rm -r a; mv a.before-osier a
		refused "not an adopted folder" osier adopt --mount-only a
		killedAt armed osier adopt a; osier adopt a 2>&1 | has -F "$first is from an earlier adoption"
		same $(cat a/f) one; same $(stores) 2; same $(osier export --store $first f - | tar -xO) work
		osier unmount a; osier adopt a; same $(cat a/f) one`)
}

func TestAdoptSurvivesAKillAtEachStep(t *testing.T) {
	adoptScript(t, `
		for step in surveyed imported verified reserved armed swapped committed mounted; do
			small $step; before=$(census $step); killedAt $step osier adopt $step
			[ "$(census $step)" = "$before" ] || { same "$(census $step.before-osier)" "$before"; has "are safe" $step/*; }
			osier adopt $step 2>&1 > out | fails grep .; has "is now an Osier mount" out; isMount $step
			same "$(census $step)" "$before"; same "$(census $step.before-osier)" "$before"; same "$(echo $step*)" "$step $step.before-osier"
			osier unmount $step; same $(stores) 1; rm -r $DATA/*
		done
		small a; small b; killedAt imported osier adopt a; osier adopt b; same $(stores) 1`)
}

func TestAdoptSurvivesAKillWhileGoingBack(t *testing.T) {
	adoptScript(t, `
		for step in swapped armed reserved; do
			small $step; before=$(census $step); rm -f back
			hook='if [ -e back ]; then [ $1 != '$step' ] || kill -KILL $PPID; elif [ $1 = committed ]; then touch back; kill $PPID; sleep 0.2; fi'
			status=0; { ADOPT_HOOK=$hook osier adopt $step; } 2> /dev/null || status=$?; same $status 137
			osier adopt $step; same "$(census $step)" "$before"; same "$(census $step.before-osier)" "$before"
			osier unmount $step; same $(stores) 1; rm -r $DATA/*
		done`)
}

func TestAdoptKeepsTheStoreOnceTheOriginalHasMoved(t *testing.T) {
	adoptScript(t, `
		small a; killedAt swapped osier adopt a; rm -r a.before-osier
		small b; killedAt swapped osier adopt b; rm b.before-osier/d/g
		small c; killedAt swapped osier adopt c; chmod u+w c; rm -r c c.before-osier
		osier adopt a; osier adopt b 2>&1 | has "original has changed.*b.before-osier/d "; osier adopt c
		same "$(cat [abc]/d/g | xargs)" "two two two"`)
}

func TestAdoptCleansUpOnASignal(t *testing.T) {
	adoptScript(t, `
		small a; inode=$(stat -c %i a); before=$(census a)
		for when in surveyed:INT imported:TERM reserved:HUP committed:TERM; do
			refused "left as it was" at ${when%:*} "kill -${when#*:} \$PPID; sleep 0.2" osier adopt a; untouched a $inode
		done
		same "$(census a)" "$before"`)
}

func TestAdoptNoticesChanges(t *testing.T) {
	testkit.NeedTools(t, "setfattr")
	adoptScript(t, `
		changed() { rm -rf a; small a; touch -d 2001-01-01 a/f; inode=$(stat -c %i a); sleep 0.02
			refused "$HOST/$3 changed while" at $1 "$2" osier adopt a; untouched a $inode; }
		changed surveyed 'rm a/d/g' a/d
		changed imported 'echo eno > a/f; touch -d 2001-01-01 a/f' a/f; same $(cat a/f) eno
		changed verified 'touch a/new' a
		changed armed 'cp -a a/d/g g; mv g a/d/g' a/d
		changed swapped 'echo late >> a.before-osier/d/g' a/d/g; has late a/d/g
		changed swapped 'setfattr -n user.x a.before-osier' a

		refused "a/stray changed while" at swapped 'chmod u+w a; echo kept > a/stray' osier adopt a
		same "$(cat a/f a.before-osier/* | xargs)" "one kept"; rm -r a.before-osier
		refused "file exists" at verified 'mkdir a.before-osier; touch a.before-osier/theirs' osier adopt a
		same $(ls a.before-osier) theirs; same $(stores) 0`)
}

func TestAdoptRefuses(t *testing.T) {
	adoptScript(t, `
		small a; inode=$(stat -c %i a)
		refused "no such file" osier adopt missing; refused "not a folder" osier adopt a/f
		refused "its own store" env XDG_DATA_HOME=$HOST/a/data osier adopt a; fails test -e a/data
		ln -s a/d link; refused "its own store" env XDG_DATA_HOME=$HOST/link osier adopt a; refused "its own store" osier adopt /
		refused "where stores are kept" osier adopt $DATA/x; refused "set one of them" env HOME= XDG_DATA_HOME=relative osier adopt a
		mkdir a.before-osier; refused "in the way" osier adopt a; rmdir a.before-osier
		touch a/.snapshots; refused "shows its snapshots" osier adopt a; rm a/.snapshots
		refused "holds this program" osier adopt bin
		long=$(printf %0250d 0); mkdir $long; refused "shorter name" osier adopt $long
		refused "locked by another program" flock a osier adopt a
		osier mount store a/d; refused "has a mount inside it, on $HOST/a/d" osier adopt a
		refused "is an Osier mount already" osier adopt a/d; mkdir a/d/e; refused "is in the Osier mount" osier adopt a/d/e; osier unmount a/d
		mv store a; osier mount a/store m; refused "holds the store" osier adopt a; osier unmount m; rm -r a/store
		untouched a $inode
		cd a; osier adopt .; refused "cd there again" osier adopt .`)
}

func TestAdoptWithOtherMounts(t *testing.T) {
	testkit.NeedRoot(t)
	adoptScript(t, `
		small a; inode=$(stat -c %i a); mkdir b; mount --bind b a/d
		refused "has a mount inside it" osier adopt a; refused "is a mount point" osier adopt a/d; umount a/d
		refused "has a mount inside it" at verified 'mount --bind a/d a/d' osier adopt a; umount a/d

		mount -t tmpfs -o size=80M none $DATA; head -c 20M /dev/urandom > a/big
		refused "too little room" osier adopt a; untouched a $inode; truncate -s 10M a/big
		refused "run out of room" at surveyed "fallocate -l 60M $DATA/filler" osier adopt a; rm $DATA/filler; untouched a $inode
		osier adopt a 2>&1 | has "a reboot will erase the store"`)
}

func TestAdoptRefusesWhatTheStoreWouldLack(t *testing.T) {
	testkit.NeedTools(t, "setfattr")
	s := newSandbox(t)
	if _, err := s.Run(`mkdir a; touch a/f; setfattr -n gnu.x a/f`); err != nil {
		t.Skip("only ext4 has attributes that Osier does not")
	}
	s.Sh(adoptPrelude + `inode=$(stat -c %i a); refused '"f": "gnu.x"' osier adopt a; untouched a $inode`)
}

func TestAdoptOddNames(t *testing.T) {
	adoptScript(t, `
		export XDG_DATA_HOME=$HOST/$'the, "data"\n\xfe'; touch systemd
		for name in "it's 100% \$odd" $'-new\nline\\\xff'; do
			small "./$name"; ln -sfn -- "$name" link; osier adopt link// > /dev/null; isMount link/; osier unmount link
			osier adopt -- "$name" > /dev/null; echo new > link/f; osier adopt link > out
			(eval "$(sed '1,/^To leave/d' out)"); same "$(cat link/f "./$name.before-osier/f" | xargs)" "new one"; fails isMount link/
		done`)
}

func TestTwoAdoptsTakeTurns(t *testing.T) {
	adoptScript(t, `
		small a; mkfifo go; at imported 'touch paused; cat go' osier adopt a > first & await test -e paused
		refused "locked by another program" env XDG_DATA_HOME=$HOST/other osier adopt a
		osier adopt a > second 2> err & await has -s waiting err; : > go; wait
		has "is now" first; has "mounted already" second; same $(stores) 1; same $(cat a/f) one

		small b; rm paused err; at swapped 'touch paused; cat go' osier adopt b & first=$!; await test -e paused
		XDG_DATA_HOME=$HOST/other osier adopt b 2> err & second=$!; await has -s waiting err; : > go; wait $first; wait $second
		same $(stores) 2; same $(cat b/f) one`)
}

func TestAdoptWarnsOfProgramsInTheFolder(t *testing.T) {
	adoptScript(t, `
		small a; small another; cp "$(command -v sleep)" a/sleep; asleep() { has -x sleep /proc/$1/comm; }
		sleep 60 < a/f & reader=$!; (cd a/d; exec sleep 60) & standing=$!; a/sleep 60 & mapper=$!; sleep 60 < another/f & other=$!
		trap "kill $reader $standing $mapper $other; unmountAll" EXIT; for pid in $reader $standing $mapper; do await asleep $pid; done
		cd a/d; osier adopt .. 2> $HOST/err; refused "set aside: cd to $HOST/a/d" osier undo; cd $HOST
		same "$(grep -F '(pid' err | sort)" "$(sort <<< "  sleep (pid $reader) has a file open
  sleep (pid $standing) has its working directory there
  sleep (pid $mapper) has a file open")"
		has -x "  cd $HOST/a/d" err
		killedAt swapped osier adopt another; osier adopt another 2>&1 | has "(pid $other)"`)
}

func TestAdoptArrangesTheMountAtLogin(t *testing.T) {
	adoptScript(t, `
		small plain; osier adopt plain | has "After a reboot"; fails test -e $HOME/.config
		touch systemd; small quiet; osier adopt --no-systemd quiet | has "After a reboot"; fails test -e $HOME/.config
		export XDG_CONFIG_HOME=$HOST/config; small 'a 1%$"é'; killedAt mounted osier adopt a*; osier adopt a*é | has "at login"
		unit=$(echo config/systemd/user/*); same "$(grep -v show-environment systemd)" "--user enable ${unit##*/}"
		has -xF "ExecStart=\"$HOST/bin/osier\" adopt --mount-only -- \"$HOST/"'a 1%%$$\x22\xc3\xa9"' $unit
		has -xF "Environment=\"XDG_DATA_HOME=$HOME/.local/share\"" $unit

		osier unmount a*é; mv a*é b; osier adopt b; has -F "$HOST/b\"" $unit; same $(grep -c enable systemd) 1
		rm $unit; osier adopt b | has "After a reboot"; fails test -e $unit
		echo 'test $2 != enable' >> fake/systemctl; small c; osier adopt c 2>&1 | has "will not be mounted at login"
		isMount c; same "$(ls config/systemd/user)" ""`)
}

func TestAdoptPreparesGit(t *testing.T) {
	testkit.NeedTools(t, "git")
	adoptScript(t, `
		for r in a b c; do repository $r; printf '#!/bin/sh\ntouch $HOST/hooked\n' > $r/.git/hooks/post-index-change; chmod +x $r/.git/hooks/*; done
		fresh() { same "$(git -C $1 -c core.fsmonitor= diff-files --name-only)" ""; }
		vouched() { same "$(git -C $1 ls-files -f | xargs)" "h d/g h f"; }
		osier adopt a | has "Git asks Osier"; fresh a; vouched a; fails git -C a.before-osier config core.fsmonitor
		osier unmount a; osier adopt a; vouched a
		git -C b config core.fsmonitor .git/hooks/post-index-change; osier adopt b; fresh b; same $(git -C b config core.fsmonitor) .git/hooks/post-index-change
		osier adopt c/d; fails git -C c config core.fsmonitor; fails test -e hooked
		git -C c worktree add -q ../w; osier adopt w; fails git -C c config core.fsmonitor
		osier fsmonitor --disable a; osier unmount a; osier adopt a; fails git -C a config core.fsmonitor
		repository e; echo junk > e/.git/index; osier adopt e 2>&1 | has "git"; isMount e`)
}

func TestAdoptAsAnOrdinaryUser(t *testing.T) {
	testkit.NeedTools(t, "git", "setfattr")
	adoptAsUser(t, `mkdir -p theirs fixed/a; touch theirs/f; chown 65534 theirs fixed/a`, `
		refused "theirs/f belongs to the user 0" osier adopt theirs; refused "cannot be moved aside" osier adopt fixed/a
		repository a; inode=$(stat -c %i a); chgrp 77 a/f
		chmod 0 a/f; refused "a/f cannot be read" osier adopt a; chmod 644 a/f
		chmod 0 a/d; refused "a/d cannot be read" osier adopt a; chmod 555 a/d
		refused "fusermount3 is not on PATH" env PATH=$HOST/bin osier adopt a
		printf '#!/bin/sh\necho not today; exit 1\n' > fake/fusermount3; chmod +x fake/fusermount3
		refused "not today" osier adopt a; rm fake/fusermount3; untouched a $inode

		touch systemd; osier adopt a > out; isMount a; same $(stat -c %g a/f) 77; echo new > a/new
		osier unmount a; fails touch a/stray; chmod u+w a; osier adopt a
		kill -KILL $(MNT=a info pid); await fails stat -f a > /dev/null; osier adopt a; osier unmount a; fails touch a/stray; osier adopt a
		work() { everything a | grep -v '^./.git\| ./.git'; }; before=$(work)
		(cd a; eval "$(sed '1,/^To leave/d' ../out)")
		fails isMount a; same "$(work)" "$before"; same $(stores) 0; same "$(ls $HOME/.config/systemd/user)" ""; has disable systemd
		fails git -C a config core.fsmonitor; same "$(git -C a status --porcelain)" "?? new"`)
}
