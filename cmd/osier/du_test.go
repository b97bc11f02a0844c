package main

import "testing"

func TestDuExclusiveIsOneFigureForAllPaths(t *testing.T) {
	mounted(t).Sh(`
		mib() { echo $((($(osier du --exclusive "$@") + 2**19) / 2**20)); }
		mkdir a; head -c 4M /dev/urandom > a/shared; head -c 8M /dev/zero | tr '\0' x > a/same
		osier clone a b; head -c 1M /dev/urandom > b/own; ln -s b/own link
		osier snapshot create b s; head -c 2M /dev/urandom > b/later
		same "$(mib a) $(mib b) $(mib b/later) $(mib link) $(mib .snapshots/s) $(mib b .snapshots/s b/later) $(mib .)" "0 2 2 0 0 3 2"
		same "$(osier du --exclusive --json b/later | tr -d ' \n')" '{"paths":["b/later"],"bytes":'$(osier du --exclusive b/later)'}'
		refused "nowhere: no such file" osier du --exclusive a nowhere b
		refused "not in an Osier mount" osier du --exclusive a $HOST

		osier gc .; before=$(info used_bytes); figure=$(osier du --exclusive a b .snapshots)
		cd /; osier unmount "$MNT"
		same "$(osier du --exclusive --store "$STORE" a b .snapshots) $(mib --store "$STORE" . b/later)" "$figure 2"
		osier mount "$STORE" "$MNT"; cd "$MNT"
		osier rm a b; osier snapshot delete . s; osier gc .
		off=$((before - $(info used_bytes) - figure)); test ${off#-} -lt 65536`)
}
