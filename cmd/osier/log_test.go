package main

import "testing"

func TestLog(t *testing.T) {
	mounted(t).Sh(`
		changes() { osier log "$@" | cut -f1,3 | tr '\t' : | xargs; }
		mkdir -p p/a/b; osier snapshot create p before
		echo 1 > p/a/b/f; ln -s b p/a/link; osier snapshot create . one
		touch p/a/b/f p/other; osier snapshot create p same
		echo 2 > p/a/b/f; osier snapshot create p/a/b two
		mv p/a/b $HOST; echo file > p/a/b; osier snapshot create p gone
		rm p/a/b; mv $HOST/b p/a; osier snapshot create p/a back
		mkdir q; echo other > q/f; osier snapshot create q unrelated

		want="back:A gone:D two:M one:A"; same "$(changes p/a/b/f)" "$want"; same "$(changes p/a/link/f)" "$want"
		same "$(osier log p/a/b/f | cut -f4 | grep . | xargs -d '\n' cat | xargs)" "2 2 1"
		same "$(changes p/a/link)" one:A; same "$(cd p/a/b; changes .)" "back:M gone:M two:M one:M before:A"
		osier log --json p/a/b/f | has -F "\"path\": \"$MNT/.snapshots/two/f\""
		osier rm p; same "$(changes p/a/b/f)" "$want"; same "$(cd /; changes "$MNT/p//a/./b/f")" "$want"

		mv q renamed; same "$(changes renamed/f)" unrelated:A
		touch new; same "$(osier log --json new)" "[]"; osier log new 2>&1 | has "in no snapshot"
		refused "never/f: there is no such file or directory, now or in any snapshot" osier log never/f
		refused "no such file" osier log never/../new; refused "not in an Osier mount" osier log $HOST/missing
		refused "never changes" osier log .snapshots/one/p
		cd /; osier unmount "$MNT"; same "$(changes --store "$STORE" p/a/b/f)" "$want"
		same "$(osier grep --store "$STORE" . "$(osier log --store "$STORE" p/a/b/f | tail -1 | cut -f4)")" 1`)
}
