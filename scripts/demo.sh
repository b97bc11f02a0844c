#!/usr/bin/env bash
# Makes a git repository of a tree, adopts it, and times each way to get a copy that is ready for work.
# It works on a copy of the tree in a scratch folder.
#
#   scripts/demo.sh TREE
set -euo pipefail
export LC_ALL=C

[ -d "${1:-}" ] || { echo "usage: scripts/demo.sh TREE, where TREE is a folder" >&2; exit 2; }
tree=$(realpath "$1")
osier=${OSIER:-$(cd "$(dirname "$0")/.." && pwd)/bin/osier}
scratch=$(mktemp -d "${TMPDIR:-/var/tmp}/osier.XXXXXX")
project=$scratch/project
original=$project.before-osier

clean_up() {
	cd /
	"$osier" unmount "$project" 2>/dev/null || fusermount3 -uz "$project" 2>/dev/null || true
	chmod -R u+w "$scratch" 2>/dev/null || true
	rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT

export XDG_DATA_HOME=$scratch/data GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1

now() { echo "${EPOCHREALTIME/[.,]/}"; }
ms() { awk -v us="$1" 'BEGIN { printf "%.0f ms", us / 1e3 }'; }
row() { printf '  %-28s %12s %22s\n' "$@"; }
# clean COMMAND... runs git status by way of COMMAND, and requires it to find no change.
clean() {
	local changes
	changes=$("$@" status --porcelain)
	[ -z "$changes" ] || { echo "git status has found changes: $changes" >&2; exit 1; }
}

# copy_by WHAT COMMAND... times a command that prints the path of a copy, and then git status there.
copy_by() {
	local what=$1 started copy made
	shift
	sync -f "$scratch" # The last copy's writes must not slow this one.
	started=$(now)
	copy=$("$@")
	made=$(now)
	clean git -C "$copy"
	row "$what" "$(ms $((made - started)))" "$(ms $(($(now) - started)))"
}
worktree() { git -C "$original" worktree add -q --detach "$scratch/worktree" && echo "$scratch/worktree"; }
cp_a() { cp -a "$original" "$scratch/copy" && echo "$scratch/copy"; }

echo "Making a repository of $tree..."
cp -RH "$tree" "$project"
chmod -R u+w "$project"
rm -rf "$project/.git"
git -C "$project" init -q
git -C "$project" -c core.looseCompression=0 add -Af
git -C "$project" -c user.name=demo -c user.email=demo@example.org -c gc.auto=0 commit -qm Start
echo "It has $(git -C "$project" ls-files | wc -l) files, and takes $(du -sm "$project" | cut -f1) MiB."

started=$(now)
"$osier" adopt --no-systemd "$project" >/dev/null
printf '\nosier adopt took %s, once.\n\n' "$(ms $(($(now) - started)))"

cd "$project"
row "" "copy made" "git status answered"
copy_by "cp -a, on $(df --output=fstype "$scratch" | tail -n 1)" cp_a
copy_by "git worktree add" worktree
copy_by "osier fork" "$osier" fork .
if refusal=$("$osier" run -- true 2>&1); then
	started=$(now)
	clean "$osier" run --rm -- git
	row "osier run --rm" "" "$(ms $(($(now) - started)))"
else
	echo "$refusal"
fi

"$osier" snapshot create . >/dev/null
find . -mindepth 1 -maxdepth 1 -exec "$osier" rm {} +
started=$(now)
"$osier" undo >/dev/null 2>&1
took=$(($(now) - started))
clean git
diff -r --no-dereference -x .git "$original" .
printf '\nWith every file removed, .git too, osier undo brought them back in %s. diff -r agrees.\n' "$(ms $took)"
