package main

import "testing"

func TestForkCommand(t *testing.T) {
	mounted(t).Sh(`cd "$MNT"; mkdir -p a/d in; echo old > a/d/f; fails test -e .forks; osier info | fails has features
		same "$(osier fork a in/b)" "$MNT/in/b"; fork=$(cd a/d; osier fork ..); same "$(dirname "$fork")" "$MNT/.forks"
		echo new > "$fork/d/f"; same "$(cat a/d/f in/b/d/f | xargs)" "old old"; same "$(ls -A | xargs)" "a in"
		top=$(osier fork .); same "$(ls -A "$top" | xargs)" "a in"; osier info | has 'features  *forks, tags'
		forks() { osier forks | cut -f1,2 | sed "s|$MNT||g; s|/.forks/[a-z2-7]*|AREA|" | xargs; }
		same "$(forks)" "/in/b /a AREA /a AREA"

		mv a moved; mv in out; remount; same "$(forks)" "/out/b /moved AREA /moved AREA"
		osier forks --json out | has -F "\"origin\": \"$MNT/moved\""
		rm -r out/b; osier rm "$top"; same "$(forks)" "AREA /moved"; rm -r moved; same "$(forks)" "AREA /moved"

		refused "exists already" osier fork out "$fork"; refused "not a directory" osier fork "$fork/d/f"
		refused "no such file" osier fork out missing/x; refused "not in an Osier mount" osier fork "$HOST"
		cd /; osier unmount "$MNT"; osier check "$STORE"
		same "$(osier fork --store "$STORE" out copy)" /copy; osier forks --store "$STORE" | has -P '^/copy\t/out\t'`)
}

func TestForksOutOfReachAreNotListed(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p jail/a private; osier fork private; osier fork jail/a; osier quota jail 1M
		given jail ro 'refused "read-only file system" osier fork a; refused "right to change" osier quota a 1K'
		given jail rw '
			same "$(osier fork a b)" $VIEW/b; same "$(osier forks | cut -f2 | xargs)" "$VIEW/a $VIEW/a"
			refused "right to change a directory above" osier quota . none; osier quota a 1K'
		same "$(osier forks | wc -l) $(osier quota jail)" "3 0 B used of 1 MiB"`)
}

func TestGitIndexStaysValid(t *testing.T) {
	mounted(t).Sh(`cd "$MNT"; git init -q a; mkdir a/src; seq 9 > a/src/f; seq 5 > a/g; ln a/g a/src/linked; touch -d '1 hour ago' a/g a/src/f
		git -C a add .; osier clone a b; osier fork b c; osier snapshot create c s; echo x >> a/src/f
		same "$(git -C a diff-files --name-only)" src/f; osier snapshot restore a s; remount
		for dir in a b c; do same "$(git -C $dir diff-files --name-only)" ""; done
		same "$(stat -c %i {a,b,c}/{g,src,src/f} | sort -u | wc -l)" 9`)
}
