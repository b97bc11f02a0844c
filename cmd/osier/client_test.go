package main

import "testing"

func TestCommandsOnAnUnmountedStore(t *testing.T) {
	newSandbox(t).Sh(`
		mkdir -p src/d; seq 50000 > src/d/f; echo needle > src/g; ln -s d src/link
		on() { osier "$@" --store "$STORE"; }
		refused "no such file" on du .; refused "no such file" on rm a; refused "no such file" on import none a; fails test -e "$STORE"
		on import src a; on clone a b; on snapshot create b s; on rm a/g /b/link
		refused "exists already" on import src a/; refused "missing: no such file" on clone missing x; refused "outside" on du ../a
		before=$(cat "$STORE"/osier.s* | cksum)
		same "$(on find . --name '[fg]' | sort | xargs) $(on grep needle / | xargs) $(on du a/link/ | xargs)" "./a/d/f ./b/d/f ./b/g /b/g:needle 1 288894 a/link/"
		same "$( (on diff a .snapshots/s || true) | xargs) $(on snapshot list . | cut -f1,2 | xargs) $(on grep -n ^50000 a/link)" "A g s b a/link/f:50000:50000"
		on info . | has "used"; on export .snapshots/s out; same "$(census out)" "$(census src)"; on export b/g - | tar xO | grep -q needle
		(on grep 1 . || true) | head -1 > /dev/null
		same "$(cat "$STORE"/osier.s* | cksum)" "$before"
		on snapshot restore a s; on snapshot delete . s; on gc .; osier check "$STORE" > /dev/null

		osier mount "$STORE" "$MNT"; same "$(census "$MNT/a")" "$(census src)"
		refused "it is mounted on $MNT" on du .`)
}
