package main

import "testing"

func TestQuotaCommand(t *testing.T) {
	mounted(t).Sh(`cd "$MNT"; mkdir a big; head -c 3M /dev/zero > big/f; head -c 2M /dev/zero > a/f
		same "$(osier quota a)" "2 MiB used, and no quota"; osier quota --json a | has '"limit_bytes": null'
		osier quota a 4M; mv a q; remount; same "$(osier quota q)" "2 MiB used of 4 MiB"
		exceeds() { fails bash -c "$1 2> '$HOST/message'"; has -i 'quota exceeded' "$HOST/message"; same "$(ls q)" f; }
		exceeds 'mv big q'; exceeds 'ln big/f q/g'; exceeds 'truncate -s 5M q/f'; exceeds 'fallocate -l 5M q/f'
		exceeds 'osier clone big q/c'; exceeds 'osier clone --force big/f q/g'; exceeds 'osier fork big q/c'; exceeds 'osier import big q/i'
		ln q/f outside; exceeds 'dd if=/dev/zero of=outside bs=1M count=5 conv=notrunc'; same "$(osier du q | cut -f2)" $((4 << 20))

		osier quota q 1K 2>&1 | has 'holds 4 MiB already'; mv q/f q/g; echo x 1<> q/g; truncate -s 1M q/g; rm q/g
		osier quota q none; mv big q
		refused 'write a size' osier quota q lots; refused 'not a directory' osier quota outside 1M
		osier snapshot create q s; refused 'read-only' osier quota .snapshots/s 1M
		cd /; osier unmount "$MNT"; osier quota --store "$STORE" q 1M 2>/dev/null; refused 'quota' osier clone --store "$STORE" outside q/o`)
}
