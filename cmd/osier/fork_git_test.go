package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// separationPrelude follows gitPrelude in the tests of forks whose origin has ties to other directories.
const separationPrelude = `
# works DIR requires a clean and sound work tree at DIR itself, and commits in it.
works() {
	same "$(git -C "$1" rev-parse --show-toplevel)" "$(realpath "$1")"; same "$(git -C "$1" status --porcelain)" ""
	echo x >> "$1/top"; git -C "$1" commit -qam "in $1"; git -C "$1" fsck --no-dangling 2>&1 | fails grep .
}
`

func TestForkOfALinkedWorkTreeHasItsOwnRepository(t *testing.T) {
	gitScript(t, separationPrelude+`repository a; git clone -q --bare a bare.git; repository "$HOST/elsewhere"
		git -C a worktree add -q ../w; git -C bare.git worktree add -q inner; git -C "$HOST/elsewhere" worktree add -q "$MNT/x"
		echo "gitdir: ../a/.git/worktrees/w" > w/.git
		echo x >> a/src/g; git -C a add src/g; git -C a bisect start; git -C a bisect bad
		mkdir "$HOST/hooks"; for hook in reference-transaction post-index-change fsmonitor; do
			printf '#!/bin/sh\ntouch "$HOST/ran"; exit 1\n' > "$HOST/hooks/$hook"; chmod +x "$HOST/hooks/$hook"; done
		n=0; for pair in "w a" "bare.git/inner bare.git" "x $HOST/elsewhere"; do
			read -r tree repo <<< "$pair"; n=$((n + 1)); fork=deeper/f$n; mkdir -p deeper
			echo x >> $tree/src/f; git -C $tree commit -qam "only on this branch"; echo staged > $tree/new; git -C $tree add new
			git -C "$repo" config core.hooksPath "$HOST/hooks"; git -C "$repo" config core.fsmonitor "$HOST/hooks/fsmonitor"
			before=$(census "$repo"; census $tree); osier fork $tree $fork; fails test -e "$HOST/ran"
			git -C $fork config --unset core.hooksPath; git -C $fork config --unset core.fsmonitor

			same "$(git -C $fork branch --show-current) $(git -C $fork status --porcelain)" "${tree##*/} A  new"
			same "$(git -C $fork worktree list | wc -l) $(git -C $fork for-each-ref refs/bisect)" "1 "
			git -C $fork commit -qm new; works $fork; git -C $fork branch -qD main; git -C $fork gc -q
			same "$(census "$repo"; census $tree)" "$before"
			rm -rf "$repo"; works $fork
		done`)
}

func TestForkBorrowsManyObjectsFromOutsideItsMount(t *testing.T) {
	gitScript(t, separationPrelude+`repository "$HOST/a"; git -C "$HOST/a" worktree add -q "$MNT/w"
		truncate -s 65M "$HOST/a/.git/objects/info/ballast"
		osier fork w b; same "$(cat b/.git/objects/info/alternates)" "$HOST/a/.git/objects"; works b
		same "$(git -C w log --oneline | wc -l)" 1
		git -C b repack -qad; rm -rf b/.git/objects/info/alternates "$HOST/a"; works b`)
}

func TestRepositoryThatRootForksStaysItsOwners(t *testing.T) {
	testkit.NeedRoot(t)
	gitScript(t, `repository a; repository "$HOST/a"; git -C a worktree add -q ../w; git -C "$HOST/a" worktree add -q "$MNT/x"
		osier fsmonitor --enable w; chown -R 65534 a w x "$HOST/a"
		for tree in w x; do osier fork $tree f$tree; same "$(find f$tree ! -uid 65534)" ""; done`)
}

func TestForkKeepsItsSubmodulesApart(t *testing.T) {
	gitScript(t, separationPrelude+`repository leaf; repository sub; git -C sub submodule -q add ../leaf leaf; git -C sub commit -qm leaf
		repository a; git -C a submodule -q add ../sub "lib/the #sub"; git -C a commit -qm sub; git -C a worktree add -q ../w
		for tree in a w; do git -C $tree submodule -q update --init --recursive; done
		echo "gitdir: $MNT/a/.git/modules/lib/the #sub" > "a/lib/the #sub/.git"
		git -C "a/lib/the #sub" config core.worktree "$MNT/a/lib/the #sub"
		before=$(census a; census w)
		for tree in a w; do
			osier fork $tree f; mv f moved; osier fork "$tree/lib/the #sub" s
			for inner in "moved/lib/the #sub/leaf" s/leaf; do works "$inner"; git -C "$inner/.." commit -qam leaf; works "$inner/.."; done
			git -C moved commit -qam sub; works moved; osier rm moved s
		done
		same "$(census a; census w)" "$before"`)
}

func TestForkOfAMainWorkTreeLeavesTheOthersAlone(t *testing.T) {
	gitScript(t, separationPrelude+`repository a; git -C a worktree add -q ../w; git -C a worktree add -q build/nested
		git clone -q --bare a bare.git; git -C bare.git worktree add -q ../x
		before=$(census a; census w; census x); osier fork a b; osier fork bare.git fork.git
		same "$(git -C b worktree list --porcelain | sed -n 's/^worktree //p')" "$MNT/b"$'\n'"$MNT/b/build/nested"
		works b/build/nested; same "$(git -C b log --oneline nested | wc -l)" 2
		git -C b worktree repair; fails git -C b worktree remove ../w; fails git -C fork.git worktree remove ../x
		git -C b worktree remove build/nested; git -C b checkout -q w; works b
		same "$(census a; census w; census x)" "$before"`)
}

func TestForkFollowsNoOtherPathToItsOrigin(t *testing.T) {
	gitScript(t, separationPrelude+`mkdir deeper; repository lender
		try() { echo "$1"; rm -rf a a.git deeper/b; repository a; eval "$1"; before=$(census a/; census a.git)
			osier fork a deeper/b; works deeper/b; same "$(census a/; census a.git)" "$before"; }
		census() { [ ! -e "$1" ] || find "$1" -type f -exec cksum {} + | sort; }
		try 'git -C a config core.worktree "$MNT/a"'
		try 'git -C a config extensions.worktreeConfig true; git -C a config --worktree core.worktree ../../a'
		try 'git -C a init -q --separate-git-dir=../a.git'
		try 'mv a/.git a.git; ln -s "$MNT/a.git" a/.git'
		try 'mkdir a/build; git -C a init -q --separate-git-dir=build/git'
		try 'echo ../../../lender/.git/objects > a/.git/objects/info/alternates; git -C a fetch -q ../lender main:lent; git -C a repack -qadl'
		try 'mkdir -p a.git/logs; for e in refs objects config logs/refs; do mv a/.git/$e a.git/$e; done
			for e in refs packed-refs objects config logs/refs; do ln -s "$MNT/a.git/$e" a/.git/$e; done'
		try 'touch a/.git/index.lock'
		# What is not a repository is copied as it is.
		mkdir broken; echo "gitdir: /nowhere" > broken/.git; osier fork broken c; cmp broken/.git c/.git`)
}

func TestForkOfALinkedWorkTreeWithReftables(t *testing.T) {
	s := mounted(t)
	if _, err := s.Run(gitPrelude + `repository a --ref-format=reftable`); err != nil {
		t.Skip("git has reftables from 2.45 on")
	}
	s.Sh(gitPrelude + separationPrelude + `git -C a worktree add -q ../w; git -C a worktree add -q --detach ../x
		for tree in w x; do
			works $tree; before=$(census a); osier fork $tree f$tree
			same "$(git -C f$tree rev-parse HEAD --symbolic-full-name HEAD)" "$(git -C $tree rev-parse HEAD --symbolic-full-name HEAD)"
			works f$tree; same "$(census a)" "$before"
		done`)
}
