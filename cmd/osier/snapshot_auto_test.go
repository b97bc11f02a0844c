package main

import "testing"

func TestAutomaticSnapshots(t *testing.T) {
	mounted(t).Sh(`
		holds() { [ "$(cat .snapshots/*-auto/f 2> /dev/null | xargs)" = "$1" ]; }
		mkdir p; echo 1 > p/f; same "$(osier snapshot auto p)" off
		osier snapshot auto p --every 90m; holds 1; same "$(cd p; osier snapshot auto)" "every 1h30m, keep 1h30m"
		rm p/f; osier undo p; osier snapshot list --json | has '"kind": "auto"'
		refused "at least as long" osier snapshot auto p --keep 1m; refused "shortest interval" osier snapshot auto p --every 1ns
		refused "cannot go with" osier snapshot auto p --off --keep 1h; refused "as in 30s" osier snapshot auto p --every 0
		refused "read-only" osier snapshot auto .snapshots/*-auto --every 1m

		osier snapshot auto p --every 20ms --keep 7d --json | has '"keep_seconds": 604800'
		mv p q; remount; same "$(osier snapshot auto q)" "every 20ms, keep 7d"
		echo 2 > new; mv new q/f; await holds "1 2"
		osier snapshot auto q --keep 20ms; await holds 2
		remount --read-only; same "$(osier snapshot auto q)" "every 20ms, keep 20ms"; await has read-only "$STORE/osier.log"
		cd /; osier unmount "$MNT"; osier snapshot auto --store "$STORE" q --off
		same "$(osier snapshot auto --store "$STORE" q) $(osier snapshot list --store "$STORE" | wc -l)" "off 2"; osier check "$STORE"`)
}

func TestAutomaticSnapshotsAndMounts(t *testing.T) {
	runWithNamespaces(t, `
		mkdir -p p/d; echo 1 > p/d/f; osier snapshot auto p --every 1h; first=$(echo .snapshots/*)
		given p ro 'refused read-only osier snapshot auto . --every 1s; refused read-only osier snapshot auto . --off; osier snapshot auto .'
		boxed 'mount -t tmpfs none p/d; refused "hides a part" osier snapshot auto p --every 1s'

		mount -t tmpfs none $first/d; trap 'umount "$MNT/$first/d" 2> /dev/null || true' EXIT
		holds() { [ "$(cat .snapshots/*/f 2> /dev/null | xargs)" = "$1" ]; }
		osier snapshot auto p --every 20ms --keep 20ms; echo 2 > p/f; await holds 2; echo 3 > p/f; await holds 3
		mountpoint -q $first/d; umount $first/d; await test ! -e $first`)
}

func TestPeriods(t *testing.T) {
	for text, want := range map[string]string{
		"30s": "30s", "60s": "1m", "10m": "10m", "1h": "1h", "1h30m": "1h30m", "0.5s": "500ms", "24h": "1d", "1d12h": "36h", "1.5d": "36h",
		"": "", "0": "", "5": "", "-1m": "", "d": "", "2d-1h": "", "NaNd": "", "1000000d": "",
	} {
		var p period
		if err := p.Set(text); (err != nil) != (want == "") || err == nil && p.String() != want {
			t.Errorf("%q: got %v and %v, want %q", text, p, err, want)
		}
	}
}
