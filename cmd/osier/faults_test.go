package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// spoil TEXT KIND flips a bit of some text, in the first file of that kind that holds it.
const spoil = `
spoil() {
	perl -e '$text = shift; for (@ARGV) { open F, "+<", $_ or die; local $/; $at = rindex <F>, $text;
		next if $at < 0; seek F, $at, 0; print F chr(ord($text) ^ 1); exit } die "$text is not stored"' "$1" "$STORE"/osier.$2*
}
damaged() { local status=0; osier check "$STORE" "$@" > $HOST/report || status=$?; same $status 1; }
`

func TestCheckNamesTheDamage(t *testing.T) {
	testkit.NeedTools(t, "perl")
	s := mounted(t, "--compression", "none")
	s.ExpectErrors = true
	s.Sh(spoil + `
		mkdir a; (seq 100000; echo needle-in-an-extent; seq 100000) > $'a/pre\ncious\xff'; echo needle-in-a-leaf > a/small
		osier clone a b
		refused "it is mounted on $MNT" osier check "$STORE"
		cd $HOST; osier unmount "$MNT"
		osier check "$STORE" | has "is sound: 6 entries"
		osier check --json "$STORE" | has '"sound": true'
		refused "no such file" osier check missing; fails test -e missing
		refused "neither empty nor an Osier store" osier check bin
		mkdir empty; refused "there is no store" osier check empty

		spoil needle-in-a-leaf slots; damaged; grep -q "nothing is lost" report
		spoil needle-in-an-extent slots; before=$(cat "$STORE"/* | cksum)
		damaged; grep -qF '"a/pre\ncious\xff"' report; grep -qF '"b/pre\ncious\xff"' report; fails grep -q small report
		damaged --json; grep -qF '"b/pre\ncious\udcff"' report
		same "$(cat "$STORE"/* | cksum)" "$before"

		osier mount "$STORE" "$MNT"; cd "$MNT"
		(cat a/pre* 2>&1 > /dev/null || true) | has "Input/output error"
		same "$(cat b/small)" needle-in-a-leaf
		grep -q "is damaged at byte" "$(osier info --json . | sed -n 's/.*"log": "\(.*\)",/\1/p')"
		rm a/pre* b/pre*; osier gc .; cd /; osier unmount "$MNT"; osier check "$STORE"`)
}

func TestOneSuperblockIsEnough(t *testing.T) {
	mounted(t).Sh(spoil + `
		echo kept > f; cd $HOST; osier unmount "$MNT"; rm "$STORE/osier.super-a"
		osier mount "$STORE" "$MNT" 2> warning; grep -q "nothing is lost.*osier.super-a" warning; same "$(cat "$MNT/f")" kept
		osier unmount "$MNT"; osier check "$STORE" > /dev/null
		truncate -s 10 "$STORE"/osier.super-?
		damaged; grep -q "cannot reach anything" report
		refused "osier.super-b is damaged" osier mount "$STORE" "$MNT"; refused "cannot reach anything" osier mount --salvage --read-only "$STORE" "$MNT"`)
}

func TestDamagedLogSaysHowToGetAtTheRest(t *testing.T) {
	testkit.NeedTools(t, "perl")
	mounted(t).Sh(spoil + `
		for name in first second third; do echo $name-contents > $name; sync $name; done
		cd $HOST; kill -KILL "$(info pid)"; await fails stat -f "$MNT" > /dev/null
		osier check "$STORE" | has "not unmounted cleanly"
		spoil second-contents journal; damaged; grep -q "osier.journal is damaged" report
		refused "--salvage --read-only" osier mount "$STORE" "$MNT"
		osier mount --salvage --read-only "$STORE" "$MNT"; same "$(cat "$MNT"/*)" first-contents; osier unmount "$MNT"
		refused "had been synced" osier mount "$STORE" "$MNT"
		osier mount --salvage "$STORE" "$MNT" 2> warning; grep -q "left out" warning; grep -q "left out" "$STORE/osier.log"
		echo new > "$MNT/new"; remount; same "$(cat * | xargs)" "first-contents new"
		cd /; osier unmount "$MNT"; osier check "$STORE"`)
}

// fillAndEmpty needs a mount with room for between 50 and 200 MiB.
const fillAndEmpty = `
	head -c 10M /dev/urandom > $HOST/kept; dd if=$HOST/kept of=kept bs=1M conv=fsync status=none
	mkdir small; head -c 20M /dev/urandom | split -b 10000 -a 4 - small/
	fill() { (dd if=/dev/urandom of=$1 bs=1M count=300 2>&1 || true) | has "No space left"; }
	fill filler; sync kept; test "$(stat -f -c %a .)" -lt 1000
	remount "$@"; cmp kept $HOST/kept
	rm -r small; fill more; test "$(stat -c %s more)" -gt 15000000
	osier rm filler more; osier gc .
	test "$(du -sm "$STORE" | cut -f1)" -le 76
	dd if=/dev/urandom of=again bs=1M count=30 conv=fsync status=none
	cd /; osier unmount "$MNT"; osier check "$STORE"`

func TestSizeCapsTheStore(t *testing.T) {
	testkit.Bulky(t)
	s := mounted(t, "--size", "128M")
	s.Sh(`refused "at least 64 MiB" osier mount $HOST/other $HOST/there --size 10M; same "$(info size_bytes)" 134217728
		(dd if=/dev/urandom of=filler bs=1M count=300 2>&1 || true) | has "No space left"; sync filler
		test "$(du -sk "$STORE" | cut -f1)" -le 131072 -a "$(stat -c %s filler)" -gt 70000000; rm filler`)
	s.Sh(fillAndEmpty, "--size", "128M")
}

func TestFullHost(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "unshare")
	sandbox.ForMounts(t).Sh(`mkdir "$STORE"; unshare --mount bash -c "$PRELUDE"'
		mount -t tmpfs -o size=20M none "$STORE"; refused "no space left" osier mount "$STORE" "$MNT"
		mount -o remount,size=128M "$STORE"
		trap "umount -l \"\$MNT\" 2> /dev/null || true" EXIT
		osier mount "$STORE" "$MNT"; cd "$MNT"
		'"$1"`, fillAndEmpty)
}

func TestClosedStoreCanBeMoved(t *testing.T) {
	testkit.Bulky(t)
	mounted(t).Sh(`
		osier import $HOST/bin a; seq 300000 > a/text; osier clone a b; truncate -s 1G b/sparse; echo x > gone; rm gone
		census . > $HOST/before; cd $HOST; osier unmount "$MNT"
		test "$(du -sm "$STORE" | cut -f1)" -le $((64 + $(du -sm bin | cut -f1)))
		cp -a "$STORE" copied; mkdir unpacked; tar -S -C "$STORE" -cf - . | tar -C unpacked -xf -; mv "$STORE" moved
		for STORE in copied unpacked moved; do
			osier check $STORE > /dev/null; osier mount $STORE "$MNT"
			census "$MNT" | cmp - before; echo more > "$MNT/more"; osier unmount "$MNT"; osier check $STORE > /dev/null
		done`)
}
