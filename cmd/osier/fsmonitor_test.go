package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// gitPrelude starts each script that uses git.
const gitPrelude = `
unset $(compgen -e | grep ^GIT_)
export GIT_CONFIG_NOSYSTEM=1 GIT_CONFIG_GLOBAL=$HOST/gitconfig
[ -e "$HOST/gitconfig" ] || printf '%s\n' '[user]' name=t email=t@example.org '[init]' defaultBranch=main \
	'[protocol "file"]' allow=always '[gc]' auto=0 '[maintenance]' auto=false '[core]' fsync=none > "$HOST/gitconfig"
# repository DIR [FLAG...] makes one with a commit. Its files are old, so that none is racily clean.
repository() {
	git init -q "${@:2}" "$1"; mkdir -p "$1/src/deep/er"
	for f in top src/f src/g src/deep/f src/deep/er/f; do echo $f > "$1/$f"; done; echo build/ > "$1/.gitignore"
	find "$1" -name .git -prune -o -exec touch -d @1000000000 {} +
	git -C "$1" add -A; git -C "$1" commit -qm start
}
# agree [FLAG...] requires the monitor to hide nothing. The plain git writes no index, so it repairs nothing.
agree() {
	local want; want=$(git --no-optional-locks -c core.fsmonitor=false -c core.untrackedCache=false status --porcelain "$@")
	same "$(git status --porcelain "$@")" "$want"
}
# counted NAME prints the sum of one of git's counters in the last traced command.
traced() { rm -f "$HOST/trace"; GIT_TRACE2_PERF=$HOST/trace "$@"; }
counted() { sed -n "s,.*[. ]$1:\([0-9]*\)\$,\1,p" "$HOST/trace" | { sum=0; while read -r n; do sum=$((sum + n)); done; echo $sum; }; }
`

// gitScript runs a script that uses git in a new mount.
func gitScript(t *testing.T, script string) {
	t.Helper()
	testkit.NeedTools(t, "git")
	mounted(t).Sh(gitPrelude + script)
}

func TestMonitorIsEnabledAndDisabled(t *testing.T) {
	gitScript(t, `repository a; cd a/src; settings() { git config --local --list | sort; }
		before=$(settings); osier fsmonitor --enable; enabled=$(settings)
		same "$(git config core.fsmonitorHookVersion) $(git config core.untrackedCache)" "2 true"
		osier fsmonitor --enable ..; same "$(settings)" "$enabled"
		for _ in 1 2; do osier fsmonitor --disable; same "$(settings)" "$before"; done
		fails grep -qa -e UNTR -e FSMN ../.git/index

		# What the repository had stays, and so does what has been changed since.
		git config core.untrackedCache true; git config core.fsmonitor false; before=$(settings)
		osier fsmonitor --enable; osier fsmonitor --disable; same "$(settings)" "$before"
		osier fsmonitor --enable; git config core.fsmonitor theirs; osier fsmonitor --disable
		same "$(git config core.fsmonitor)" theirs; before=$(settings)
		refused 'another monitor, "theirs"' osier fsmonitor --enable; same "$(settings)" "$before"

		# Changes and conflicts are no obstacle.
		git config --unset core.fsmonitor; echo x >> f; git stash -q; echo y >> f; git commit -qam y; fails git stash pop -q; rm g
		osier fsmonitor --enable; agree

		cd "$MNT"; git init -q empty; GIT_DIR=$MNT/a/.git osier fsmonitor --enable empty; git -C empty config core.fsmonitor | has osier
		refused "not in a git work tree" osier fsmonitor --enable
		refused "missing: no such file" osier fsmonitor --disable missing
		refused "either --enable or --disable" osier fsmonitor a
		refused "either --enable or --disable" osier fsmonitor --enable --disable a
		repository "$HOST/outside"; refused "osier adopt" osier fsmonitor --enable "$HOST/outside"`)
}

func TestMonitorFindsItsProgram(t *testing.T) {
	gitScript(t, `repository a; cd a; odd="$HOST/it's \$odd; \"dir\""; mkdir "$odd"; ln "$HOST/bin/osier" "$odd"
		"$odd/osier" fsmonitor --enable; git=$(command -v git)
		lstats() { traced env PATH="$1" "$git" status 2> "$HOST/message" > /dev/null; same "$(cat "$HOST/message")" ""; counted refresh/sum_lstat; }
		same "$(lstats /nowhere)" 0
		rm "$odd/osier"; same "$(lstats "$HOST/bin")" 0; same "$(lstats /nowhere)" 6`)
}

func TestMonitorInDoubtAnswersEverything(t *testing.T) {
	gitScript(t, `repository a; cd a; osier fsmonitor --enable
		hook() { osier fsmonitor --hook -- "$@" 2>&1 | tr '\0' '\n'; }
		for token in "" 1234567 -x osier/sound//junk; do same "$(hook 2 "$token" | tail -n +2)" /; done
		token=$(hook 2 "$(hook 2 "" | head -1)" | sed -n 1p); same "$(hook 2 "$token" | tail -n +2)" ""
		echo x >> src/f; git commit -qam more; same "$(hook 2 "$token" | tail -n +2)" src/f
		for version in 1 3; do same "$(hook $version "$token" || echo failed)" failed; done

		cp -a . "$HOST/outside"; cd "$HOST/outside"; same "$(hook 2 "$token" | tail -n +2)" /
		for f in one two; do echo $f >> top; touch src/$f; agree 2> "$HOST/message"; same "$(cat "$HOST/message")" ""; done
		osier fsmonitor --disable; fails git config core.fsmonitor`)
}

// These are the changes of which git, told the obvious path, would not check all that it must.
func TestMonitorOutdatesAllThatGitHasCached(t *testing.T) {
	gitScript(t, `repository sub; repository a; git -C a submodule -q add ../sub sub; git -C a commit -qm sub
		mkdir a/empty; osier clone a/src other; touch other/deep/er/untracked; osier fsmonitor --enable a
		try() { echo "$1"; osier clone a b; (cd b; git status > /dev/null; eval "$1"; agree); osier rm b; }
		try 'osier clone --force ../other src'
		try 'mv src ../away; mv ../other src; agree; mv src ../other; mv ../away src'
		try 'touch src/deep/er/u; agree; mv src ../gone; git add top; mkdir -p src/deep/er'
		try 'osier clone --force ../other top; agree; osier clone --force ../other/f src'
		try 'mv src moved; ln -s moved src'
		try 'echo x >> sub/top; agree; osier clone --force top sub'
		try 'touch src/deep/er/u; agree; echo u > src/.gitignore; agree; echo v > src/.gitignore'
		try 'git init -q empty; agree; rm -r empty/.git'
		try 'touch "src/git~1"'
		try 'echo x > src/new; git add -A; git stash -q; agree; git stash pop -q; rm src/new'
		try 'git rm -q top; git commit -qm less; agree; git checkout -q HEAD^; rm top'
		# The command that is told "everything" stores the new token, but reads no directory.
		cd a; touch src/deep/er/u; remount; cd a; git add top; git update-index --refresh; agree`)
}

func TestMonitorReportsMountsInTheWorkTree(t *testing.T) {
	testkit.NeedRoot(t)
	gitScript(t, `repository a; cd a; osier fsmonitor --enable; cp -a src "$HOST/src"; echo x >> "$HOST/src/f"
		mount --bind "$HOST/src" src; trap 'umount "$MNT/a/src"' EXIT
		agree; agree; cp -p "$HOST/src/g" "$HOST/src/deep/f"; touch "$HOST/src/deep/er/u"
		traced agree; same "$(counted query/trivial-response)" 0
		git add -A; agree; umount src; trap - EXIT; agree; git status --porcelain | has '^AD src/deep/er/u'`)
}

func TestGitLooksAtNothingInAFreshFork(t *testing.T) {
	gitScript(t, `repository "$HOST/a"; osier import "$HOST/a" a # Every entry of the index is now out of date.
		osier fsmonitor --enable a; osier fork a b; osier fork b c
		for fork in b c; do
			same "$(traced git -C $fork status --porcelain)" ""; has fsm_hook "$HOST/trace"; has opendir "$HOST/trace"
			same "$(counted query/trivial-response) $(counted refresh/sum_lstat) $(counted preload/sum_lstat) $(counted opendir)" "0 0 0 0"
		done
		echo x >> b/top; same "$(traced git -C b status --porcelain)" " M top"
		same "$(counted refresh/sum_lstat) $(counted opendir)" "1 1"; git -C b fsck
		# After a remount, two commands bring the index up to date again.
		remount; for _ in 1 2 3; do traced git -C a status > /dev/null; done; same "$(counted refresh/sum_lstat) $(counted opendir)" "0 0"`)
}
