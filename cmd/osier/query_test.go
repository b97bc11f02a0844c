package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// oddTree makes the directory t, with all that a search or a copy can get wrong.
const oddTree = `
mkdir -p t/d/e t/empty 't/[x]'; cd t
seq 100000 > d/numbers; printf 'Alpha\n\nbeta gamma\nno newline' > d/e/text.h; : > d/nothing; echo dot > .hidden
printf 'binary\0alpha\n' > bin; ln d/e/text.h hard; ln -s d/numbers soft; ln -s nowhere dangling; mkfifo pipe
for name in $'new\nline' $'\e[31mred' $'\xff\xfe' é 'a b' -dash '[x]/*' 'back\slash' "$(printf 'n%.0s' $(seq 255))"; do echo alpha > "./$name"; done
truncate -s 5G sparse; printf alpha | dd of=sparse bs=1 seek=4294967290 conv=notrunc status=none
cd ..
`

func TestFindAndGrepPrintWhatTheUsualToolsDo(t *testing.T) {
	testkit.Bulky(t)
	mounted(t, "--zone-size", "100k").Sh(oddTree + `
		agree() { cmp <("${ours[@]}" 2> /dev/null | sort $1) <("${theirs[@]}" 2> /dev/null | sort $1) || { echo "${ours[*]}" >&2; return 1; }; }
		for locale in C C.UTF-8; do for glob in '*' '*.h' '?' '.*' '[a-e]*' '[!a-e]*' '[^d]' '[[:upper:][:punct:]]*' '[x]' '\[x]' '[[]x[]]' \
			'[x' '\*' '*\\*' '*e*e*' t '' $'*\n*' $'\xff*' '[]-]*'; do
			ours=(env LC_ALL=$locale osier find t --name "$glob" -z) theirs=(env LC_ALL=$locale find t -name "$glob" -print0); agree -z
		done; done
		for dir in t/ ./t/d "$MNT/t" t/soft t/d/numbers .; do ours=(osier find "$dir") theirs=(find "$dir"); agree ""; done

		truncate -s 300k t/sparse; echo alpha >> t/sparse
		for flags in -r -n -i -l -il -nF; do for pattern in alpha '^$' '' '9{4}7?$' 'a (b|g)|line$' $'dot\nbeta' '.'; do
			ours=(osier grep $flags -- "$pattern" t) theirs=(grep -r $([ $flags = -nF ] || printf %s -E) $flags -- "$pattern" t); agree ""
		done; done
		for top in t/ t/soft t/hard; do ours=(osier grep -n '^[9A]' $top) theirs=(grep -rEn '^[9A]' $top); agree ""; done
		ours=(osier grep -lz alpha t) theirs=(grep -rlZ alpha t); agree -z
		osier grep '^alpha' t 2>&1 > /dev/null | has "t/bin: binary file matches"
		status=0; osier grep absent t || status=$?; same $status 1
		refused "missing closing )" osier grep '(' t
		refused "no such file" osier grep x missing; refused "no such file" osier find missing > out; fails test -s out
		refused "not in an Osier mount" osier find $HOST`)
}

func TestDiffCommand(t *testing.T) {
	testkit.NeedTools(t, "script", "setfattr")
	mounted(t).Sh(oddTree + `
		osier clone t u; osier diff t u; same "$(osier diff --json t u)" "[]"
		differ() { local status=0; osier diff "$@" || status=$?; same $status 1; }
		echo more | tee -a u/hard u/$'\e[31mred' u/$'\xff\xfe' > /dev/null; rm -r u/empty u/soft; ln -s other u/soft; mkdir -p u/new/dir
		setfattr -n user.x u/bin; touch u/é; seq 100000 > u/d/numbers
		same "$(differ -z t u | tr '\0\t' ,:)" $'M:\e[31mred,M:bin,M:d/e/text.h,D:empty,M:hard,A:new,M:soft,M:\xff\xfe,'
		differ --json t u > $HOST/out; grep -qF '{"change":"M","path":"\udcff\udcfe"}' $HOST/out; same "$(tail -1 $HOST/out)" ]
		script -qec 'osier diff t u; osier find t; osier grep alpha t; osier du t/*; osier rm t/*red/x; true' /dev/null > $HOST/out
		grep -qF '"\x1b[31mred"' $HOST/out; grep -qF '"t/new\nline":alpha' $HOST/out; fails grep -q $'\e' $HOST/out
		same "$(differ t/hard u/hard)" $'M\t.'; osier diff t/soft t/d/numbers
		refused "missing" osier diff t missing; refused "not in an Osier mount" osier diff t $HOST`)
}

func TestExportKeepsEverything(t *testing.T) {
	testkit.Bulky(t)
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "setfattr", "setfacl", "xz", "zstd", "perl")
	mounted(t).Sh(oddTree + `
		setfattr -n user.k=%v -v 0x00ff0a t/hard; setfacl -m u:7:r t/bin; setfacl -d -m g:9:rx t/d; mknod t/null c 1 3
		chown 3000000:8 t/é; chmod 6755 t/é; chmod 500 t/d/e; touch -h -d '1960-02-03 04:05:06.123456789' t/soft t/d
		inventory() { (cd "$1"; find . -printf '%p %y %m %U %G %n %T@ %l\n' -type f -printf '%p %s\n' | sort; find . -type f -size -2M -exec cksum {} + | sort
			find . -print0 | sort -z | xargs -0 getfattr -h -d -m '^(user|system)' -e hex; stat -c %t:%T null
			dd if=sparse bs=1 skip=4294967290 count=5 status=none; test "$(stat -c %b sparse)" -lt 1000); }
		inventory t > $HOST/want; mkdir $HOST/out; setfacl -d -m u:11:rwx $HOST/out
		osier export t $HOST/out/folder; inventory $HOST/out/folder | diff $HOST/want -
		osier export t inside; inventory inside | diff $HOST/want -
		for name in t.tar t.tgz t.tar.zst t.tar.xz; do
			osier export t $HOST/out/$name; mkdir $HOST/$name
			tar -xpf $HOST/out/$name -C $HOST/$name --xattrs --xattrs-include='user.*' --acls --warning=no-timestamp
			inventory $HOST/$name | diff $HOST/want -
		done
		osier export t - | cmp - $HOST/out/t.tar; osier import $HOST/out/t.tgz back; osier diff t back
		osier export t/hard $HOST/out/file; cmp t/hard $HOST/out/file; same "$(osier export t/hard - | tar t)" ./hard

		perl -MIO::Socket::UNIX -e 'IO::Socket::UNIX->new(Local => "t/socket") or die'
		osier export t $HOST/out/socket; test -S $HOST/out/socket/socket
		osier export t - 2>&1 > /dev/null | has "left out 1 sockets"
		before=$(ls -A $HOST/out); ln -s $HOST/out/through $HOST/link
		for target in $HOST/out/folder $HOST/out/t.tar $HOST/out $HOST/link $HOST/link/ . /; do refused "never overwrites" osier export t $target; done
		refused "no such file" osier export missing $HOST/out/x; refused "no such file" osier export t $HOST/out/no/x
		refused "bzip2" osier export t $HOST/out/t.tar.bz2
		same "$(ls -A $HOST/out)" "$before"`)
}

func TestExportAtAnyDepth(t *testing.T) {
	mounted(t).Sh(`
		n=$(printf 'd%.0s' $(seq 200)); mkdir top; (cd top; echo x > f; for i in $(seq 30); do mkdir $n; ln f $n/; cd $n; done)
		osier export top $HOST/out; osier import $HOST/out back; osier diff top back
		same "$(stat -c %h $HOST/out/f) $(osier find top --name f | wc -l) $(osier grep x top | wc -l)" "31 31 31"`)
}

func TestReadersThatStallOrLeave(t *testing.T) {
	mounted(t).Sh(`
		mkdir a; seq 3000000 > a/0; for i in $(seq 6); do osier clone a a/$i; done; pid=$(info pid)
		sockets() { find /proc/$pid/fd -lname 'socket:*' 2> /dev/null | wc -l; }
		idle() { [ "$(sockets)" = 2 ]; } # the listener, and the line to the notifier

		before=$(info bytes_read)
		same "$( (osier grep -n 1 a || true) | head -1 | cut -d: -f2-)" 1:1; await idle
		same "$( (osier export a - || true) | head -c 12)" ./PaxHeaders; await idle
		test $(($(info bytes_read) - before)) -lt 100000000

		mkdir $HOST/out; set -m; osier export a $HOST/out/tree 2> $HOST/message & exporter=$!; set +m
		started() { [ -n "$(ls -A $HOST/out)" ]; }
		await started; kill -INT $exporter; fails wait $exporter
		grep -q interrupted $HOST/message; fails started; await idle

		mkfifo $HOST/pipe; exec 3<> $HOST/pipe; cd /
		osier grep 1 "$MNT/a" > $HOST/pipe 2> /dev/null 3<&- & reader=$!
		head -c 1 <&3 > /dev/null
		echo x > "$MNT/f"; osier clone "$MNT/a" "$MNT/b"; osier rm "$MNT/a"; osier gc "$MNT"; osier diff "$MNT/b" "$MNT/b"
		kill -TERM $pid; await osier check "$STORE" > /dev/null 2>&1
		exec 3<&-; fails wait $reader`)
}
