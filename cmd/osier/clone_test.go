package main

import "testing"

func TestCloneIsACopyThatChangesAlone(t *testing.T) {
	mounted(t).Sh(`
		mkdir -p a/d; echo one > a/d/f; ln -s d/f a/link; chmod 750 a/d; touch -d 2001-02-03 a/d/f
		head -c 3M /dev/urandom > a/big; census a > $HOST/a
		osier clone a b; census b | cmp - $HOST/a
		echo two >> b/d/f; printf XY | dd of=b/big bs=1 seek=2000000 conv=notrunc status=none; rm b/link
		census b > $HOST/b; remount
		census a | cmp - $HOST/a; census b | cmp - $HOST/b
		same "$(find . -printf '%i\n' | sort | uniq -d)" ""`)
}

func TestCloneTakesOrdinaryPaths(t *testing.T) {
	mounted(t).Sh(`
		mkdir -p a/d; echo x > a/d/f; ln -s a link; ln -s "$MNT/a" $HOST/way-in
		osier clone a/ slash/; osier clone a/d/f file; osier clone link link2; osier clone link/ followed
		osier clone $HOST/way-in/d/.. $HOST/way-in/../outside; (cd a/d; osier clone .. inside)
		osier clone . whole; osier clone -- a $'-odd\n\xff'
		same "$(cat {slash,followed,outside,a/d/inside,whole/a,./$'-odd\n\xff'}/d/f file | xargs)" "x x x x x x x"
		same "$(readlink link2)" a; fails test -e a/d/inside/d/inside; fails test -e whole/whole`)
}

func TestCommandsReplaceNamesUnderRunningPrograms(t *testing.T) {
	mounted(t).Sh(`
		mkdir a b; echo new > a/f; echo old > b/f; echo old > b/only; cat b/*; fails test -e c
		exec 3<> b/f
		osier clone a c; same "$(cat c/f) $(stat -c %h .)" "new 5"
		osier clone --force a b; same "$(ls b) $(cat b/f)" "f new"
		same "$(cat <&3)" old; echo more >&3; same "$(cat /dev/fd/3 | xargs) $(cat b/f)" "old more new"

		exec 4< c/f; cd c; osier rm ../c ../a/f
		same "$(cat <&4) $(ls "$MNT" | xargs) $(ls "$MNT/a")" "new a b "; fails touch late`)
}

func TestBadCommandsChangeNothing(t *testing.T) {
	mounted(t).Sh(`
		mkdir a b; echo x > a/f; ln -s "$MNT/a" $HOST/link; census . > $HOST/before
		refused "missing: no such file" osier clone missing c
		refused "nowhere/c: no such file" osier clone a nowhere/c
		refused "a/f/c: not a directory" osier clone b a/f/c
		refused "--force" osier clone a b
		refused "are the same" osier clone --force a ./a
		refused "too long" osier clone a "$(printf 'n%.0s' $(seq 256))"
		refused "$HOST/out: not in an Osier mount" osier clone a $HOST/out
		refused "$HOST/bin: not in an Osier mount" osier clone $HOST/bin c
		refused "missing: no such file" osier rm a missing b
		refused "not in an Osier mount" osier rm $HOST/link
		refused "top of the mount" osier rm "$MNT"
		refused "does not end in a name" osier rm a/..
		refused "not in an Osier mount" osier info $HOST

		osier mount $HOST/store2 $HOST/mnt2; trap 'osier unmount $HOST/mnt2' EXIT
		refused "not in the same mount as a" osier clone a $HOST/mnt2/c
		census . | cmp - $HOST/before`)
}

func TestRemovedSpaceReturnsToTheHost(t *testing.T) {
	mounted(t).Sh(`
		mkdir a; for i in 1 2 3 4; do head -c 20M /dev/urandom > a/$i; done; cp a/2 $HOST/kept
		osier clone a/2 kept; osier rm a
		small() { [ "$(du -sm "$STORE" | cut -f1)" -lt 74 ]; }
		await small || await small
		remount; cmp kept $HOST/kept`)
}

func TestFilesBehaveAsOnTheHost(t *testing.T) {
	mounted(t).Sh(`
		work() {
			mkdir -p p/sub q; seq 50000 > p/f; truncate -s 100000 p/f; truncate -s 300000 p/f; echo tail >> p/f
			exec 3> p/sub/open; mv p/sub q/moved; echo late >&3; exec 3>&-
			cp -p p/f q/g; mv -n q/g p/f; mv q/g p/h; ln -s nowhere q/link; mkfifo q/pipe; chmod 1700 q
			exec 3<> gone; rm gone; seq 30000 >&3; cp /dev/fd/3 from-unlinked; exec 3>&-
			fails rmdir q; fails mv q q/moved/under; fails mkdir p; sync p/f p
			find . -exec touch -h -d '1969-07-20 20:17:40.123456789' {} +
		}
		mkdir here $HOST/there; (cd here; work); (cd $HOST/there; work)
		remount; diff <(census here) <(census $HOST/there)
		test "$(stat -f -c %a .)" -gt 0`)
}

func TestPlainCommandsEndBeforeTheLibrariesStart(t *testing.T) {
	mounted(t).Sh(`
		early() { GODEBUG=inittrace=1 "$@" 2>$HOST/inits; has '^init syscall ' $HOST/inits; fails has '^init os ' $HOST/inits; }
		mkdir a; echo text > a/file; ln -s a link
		early osier clone a "$MNT/b c"; same "$(cat "b c/file")" text
		early osier rm "b c"; early osier rm link
		refused empty osier rm ""; (cd a; for path in . .. ./ ../a/.; do refused "does not end in a name" osier rm $path; done)
		same "$(find . -mindepth 1 | xargs)" "./a ./a/file"`)
}

func TestASlashMeansADirectory(t *testing.T) {
	mounted(t).Sh(`
		mkdir d e; echo only > d/copy; echo x > f; ln -s d link; census . > $HOST/before
		refusals() {
			refused "source is not one" osier clone "$@" --force f d/; refused "source is not one" osier clone "$@" f new/
			for command in "clone --force e f/" "clone --force e link/" "clone f/ g" "rm f/" "rm link/" "rm e f//" "du f/" "info f/" "gc f/" \
				"find f/" "grep x f/" "diff f/ f" "export f/ $HOST/out" "snapshot create f/ s" "snapshot list f/"; do
				refused "/: not a directory" osier $command "$@"
			done
		}
		refusals; cd /; osier unmount "$MNT"; refusals --store "$STORE"; osier mount "$STORE" "$MNT"; cd "$MNT"
		census . | cmp - $HOST/before
		osier clone --force d/ e/; osier clone d new/; osier rm d/; same "$(cat e/copy new/copy | xargs)" "only only"`)
}
