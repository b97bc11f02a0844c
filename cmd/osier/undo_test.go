package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestUnnamedSnapshots(t *testing.T) {
	mounted(t).Sh(`
		mkdir p; cd p; for i in $(seq 10); do osier snapshot create .; done > $HOST/names
		sort -cu $HOST/names; osier snapshot list | cut -f1 | cmp - $HOST/names
		same "$(osier snapshot create . named)" ""
		for i in $(seq 8); do osier snapshot create . & done | sort -u | wc -l | has -x 8
		same "$(osier snapshot list --json | grep -c '"kind": "manual"')" 19
		cd /; osier unmount "$MNT"; name=$(osier snapshot create --store "$STORE" p)
		osier snapshot list --store "$STORE" | tail -1 | has "^$name	p	"`)
}

func TestUndo(t *testing.T) {
	mounted(t).Sh(`
		mkdir -p "it's here/src/deep"; cd "it's here"; echo 1 > src/f; ln src/f link
		refused "no snapshot of this directory" osier undo
		osier snapshot create . > /dev/null; refused "nothing to undo" osier undo
		rm -rf src; osier undo > /dev/null 2> $HOST/said; same "$(cat src/f)" 1; has -F "$PWD is back at" $HOST/said

		echo 2 > link; osier snapshot create . two; echo 3 > src/f; osier snapshot create . three; echo 4 > src/f
		ls "$MNT/.snapshots" > /dev/null; cd src/deep
		refused "but there is of \"$MNT/it's here\"" osier undo .
		forward=$(osier undo); same "$(cat ../f)" 3; same "$(cat "$MNT/.snapshots/${forward##* }/link")" 4
		osier undo; same "$(cat ../f)" 2; osier undo; same "$(cat ../f)" 1; refused "nothing to undo" osier undo
		echo later > work; (cd /; sh -c "$forward"); same "$(cat ../f ../../link | xargs)" "4 4"
		fails test -e work; same "$(cat "$MNT"/.snapshots/*/src/deep/work)" later
		remount; mv "it's here" renamed; osier undo renamed; same "$(cat renamed/link)" 3
		same "$(osier snapshot list --json | grep -c '"kind": "undo"') $(ls .snapshots | wc -l)" "6 9"

		refused "read-only" osier undo .snapshots/two; refused "not a directory" osier undo renamed/link
		(mkdir renamed/gone; cd renamed/gone; rmdir ../gone; fails osier undo)
		mkdir other; echo mine > other/f; osier snapshot restore other "${forward##* }"; same "$(cat other/link .snapshots/*/f | xargs)" "4 mine"
		cd /; osier unmount "$MNT"
		forward=$(cd $HOST; osier undo --store "the, store" renamed); same "$(osier grep --store "$STORE" . renamed/link)" 2
		sh -c "$forward"; same "$(osier grep --store "$STORE" . renamed/link)" 3; osier check "$STORE"`)
}

func TestUndoOfARemovedDirectoryInAFullStore(t *testing.T) {
	mounted(t, "--size", "64M").Sh(`
		mkdir p; echo 1 > p/f; osier snapshot create p; rm -r p; refused "make it again" osier undo p
		mkdir p; fails dd if=/dev/urandom of=p/big bs=1M; osier undo p; same "$(ls p)" f`)
}

func TestUndoStaysWithinAForkOrAWorkTree(t *testing.T) {
	mounted(t).Sh(`
		mkdir -p plain repo/{.git,src}; echo 1 > f; osier snapshot create . top; echo 2 > f
		unlisted=$(osier fork .); osier fork plain named
		(cd repo/src; refused "but there is of \"$MNT\"" osier undo)
		(cd named; refused "but there is of \"$MNT\"" osier undo)
		(cd "$unlisted"; refused "take them with" osier undo; osier snapshot create .; echo 3 > f; cd plain; osier undo)
		same "$(cat f "$unlisted/f" | xargs)" "2 2"; same "$(osier log "$unlisted/f" | cut -f3 | xargs)" "M A"
		(cd plain; osier undo); same "$(cat f "$unlisted/f" | xargs) $(ls | xargs)" "1 2 f plain repo"
		osier forks | has -F "$unlisted"`)
}

func TestUndoIgnoresWhatGitStatusRewrites(t *testing.T) {
	testkit.NeedTools(t, "git")
	mounted(t).Sh(`
		export GIT_CONFIG_GLOBAL=/dev/null
		refresh() { cp .git/index $HOST/index; touch -d @$RANDOM same*; git status > /dev/null; fails cmp -s .git/index $HOST/index; }
		for form in "sha1 2" "sha1 4" "sha256 2" "sha256 4"; do
			set -- $form; git init -q --object-format=$1 "$MNT/$1-$2"; cd "$MNT/$1-$2"
			touch same same$(seq -s '' 90) staged intended; git add .; git rm -q --cached intended; git add -N intended
			git update-index --index-version $2; git config core.untrackedCache true
			for n in 1 2 3; do echo $n > f; osier snapshot create . > /dev/null; done
			refresh; osier undo; same "$(cat f)" 2; refresh; osier undo; same "$(cat f)" 1
			git rm -q --cached staged; osier undo; same "$(git ls-files staged)" staged
			refresh; refused "nothing to undo" osier undo
		done`)
}

func TestHistoryCommandsHaveOnlyTheirCallersAuthority(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p jail/{sub,secret}; echo 1 > jail/sub/f; echo key > jail/secret/f; osier snapshot create . whole; echo 2 > jail/sub/f
		given jail rw 'refused "take them with" osier undo; same "$(osier log sub/f)" ""'
		osier snapshot create jail own; echo 3 > jail/sub/f
		given jail ro 'refused read-only osier undo; same "$(osier log sub/f | cut -f1,4)" "own	$MNT/.snapshots/own/sub/f"'
		boxed 'mount -t tmpfs none jail/secret; refused "mount point" osier undo jail
			refused "hides a part" osier log jail; same "$(osier log jail/sub/f | cut -f1 | xargs)" "own whole"'
		boxed 'mount -t tmpfs none .snapshots/own/secret; refused "hides a part" osier undo jail; refused "hides a part" osier log jail/secret/f'
		mkdir other; boxed 'mount --bind jail/sub other; cd other; refused "but there is of \"$MNT/jail\"" osier undo'
		same "$(cat jail/sub/f)" 3
		given jail rw 'cd sub; forward=$(osier undo); same "$(cat f)" 2; sh -c "$forward"; same "$(cat f)" 3'`)
}
