package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// richSource makes $HOST/src with something of all that an archive can hold.
const richSource = `
	mkdir -p $HOST/src/d; pushd $HOST/src > /dev/null
	seq 9000 > d/text; ln d/text hard; ln -s d/text soft; mkfifo pipe; mknod null c 1 3; echo é > é; chown 70000:8 é; chmod 4755 é
	for at in 5 70 71 300 301 9000; do echo $at | dd of=sparse bs=4096 seek=$at conv=notrunc status=none; done; truncate -s 40M sparse
	setfattr -n user.plain -v 0x00ff0a hard; setfattr -n user.empty hard; setfattr -h -n trusted.t -v v soft
	setfacl -m u:daemon:r,g:70001:rw hard; setfacl -d -m g:9:rx d
	popd > /dev/null
	# Lists a tree without the times of directories, which some archives only imply.
	inventory() { (cd "$1"; find . -mindepth 1 -printf '%p %y %m %U %G %n %l\n' ! -type d -printf '%p %s %T@\n' | sort
		find . -type f -exec cksum {} + | sort; find . -type c -exec stat -c '%n %t:%T' {} +
		find . -print0 | sort -z | xargs -0 getfattr -h -d -m '^(user|system|trusted)' -e hex); }
	# agree ARCHIVE COMMAND... requires an import to give, silently, what COMMAND unpacks.
	agree() {
		local archive=$1; shift; rm -rf $HOST/judged; mkdir $HOST/judged; "$@" -xpf $archive --numeric-owner -C $HOST/judged
		same "$(osier import $archive in 2>&1)" ""; diff <(inventory $HOST/judged) <(inventory in); osier rm in
	}
	gnu() { tar --acls --xattrs --xattrs-include='*' "$@"; }
`

func needArchivers(t *testing.T) {
	testkit.Bulky(t)
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "tar", "bsdtar", "setfattr", "setfacl")
}

func TestImportAgreesWithGNUTar(t *testing.T) {
	needArchivers(t)
	testkit.NeedTools(t, "git")
	mounted(t).Sh(richSource + `
		a=$HOST/archive
		for flags in "-H v7 --exclude=pipe --exclude=null --exclude=sparse" "-H ustar --exclude=sparse" "-H oldgnu -S" "-H gnu -S -V label -g $HOST/list" \
			"-H pax --sparse-version="{0.0,0.1}" --acls" "-H pax -S --acls --xattrs --xattrs-include=*" "-H pax -S --pax-option=gid=5,comment=x"; do
			(set -f; tar $flags -cf $a -C $HOST/src .); agree $a gnu
		done

		mkdir -p $HOST/later/hard; echo file > $HOST/later/soft; tar -Scf $a -C $HOST/src .; tar -rf $a -C $HOST/later .; agree $a gnu
		cd $HOST/later; git init -q; git add .; git -c user.name=a -c user.email=a@b commit -qm a; git archive HEAD > $a; cd "$MNT"; agree $a gnu`)
}

func TestImportAgreesWithBsdtar(t *testing.T) {
	needArchivers(t)
	mounted(t).Sh(richSource + `
		export LC_ALL=C.UTF-8; a=$HOST/archive
		for flags in --format={pax,paxr} "--format="{ustar,gnutar}" --exclude=sparse" "--format=pax --options=xattrheader=LIBARCHIVE"; do
			bsdtar $flags -cf $a -C $HOST/src .; agree $a bsdtar
		done
		# bsdtar is no judge of this name: it unpacks a second attribute, whose name is still escaped.
		setfattr -n 'user.é =%' -v odd $HOST/src/d
		for compressor in gzip bzip2 xz lzma zstd lz4; do
			bsdtar --$compressor --format=pax -cf - -C $HOST/src . | osier import - in 2> $HOST/message
			same "$(cat $HOST/message)" ""; diff <(inventory $HOST/src) <(inventory in); osier rm in
		done`)
}

func TestBothTarsUnpackAnExport(t *testing.T) {
	needArchivers(t)
	mounted(t).Sh(richSource + `
		touch $HOST/src/$'\xff'$(seq -s- 50); export LC_ALL=C.UTF-8; osier import $HOST/src t; osier export t $HOST/t.tar
		for judge in gnu bsdtar; do agree $HOST/t.tar $judge; diff <(inventory $HOST/src) <(inventory $HOST/judged); done`)
}

func TestImportSkipsTheHolesOfAnArchive(t *testing.T) {
	mounted(t).Sh(`
		echo start > $HOST/image; echo end | dd of=$HOST/image bs=1G seek=4000 status=none
		for format in gnu pax; do
			tar -H $format -Scf - -C $HOST image | osier import - $format
			same "$(head -c 5 $format/image) $(tail -c 4 $format/image) $(stat -c %s $format/image)" "start end 4294967296004"
		done`)
}

func TestImportOfZip(t *testing.T) {
	testkit.NeedTools(t, "zip", "bsdtar")
	mounted(t).Sh(makeSource + `
		rm $HOST/src/pipe; find $HOST/src -exec touch -h -d '2001-02-03 04:05:06' {} +
		entries() { census "$1" | grep -av '^\. '; }; entries $HOST/src > $HOST/want
		for flags in -0 -6 "-Z bzip2" -X -fz; do
			(cd $HOST/src; export TZ=Asia/Tokyo; rm -f ../a.zip; zip -qry $flags ../a.zip .; osier import - "$MNT/in" < ../a.zip)
			entries in | diff $HOST/want -; osier rm in
		done
		refused "zip archive" osier import <(cat $HOST/a.zip) in
		head -c 100000 $HOST/a.zip > $HOST/bad; refused "cut off" osier import $HOST/bad in
		zip -qj0 $HOST/one.zip $HOST/src/noise; printf garbage | dd of=$HOST/one.zip bs=1 seek=1000 conv=notrunc status=none
		refused checksum osier import $HOST/one.zip in
		zip -qj -P secret $HOST/locked.zip $HOST/src/noise; refused encrypted osier import $HOST/locked.zip in
		(cd $HOST/src/d; bsdtar --format zip -cPf $HOST/escape.zip ../none); refused "outside the target" osier import $HOST/escape.zip in
		same "$(ls -A)" ""
		chmod 4755 $HOST/src/none; zip -qj $HOST/setuid.zip $HOST/src/none
		osier import $HOST/setuid.zip in 2>&1 | has "left out 1 setuid"; same "$(stat -c %a in/none)" 755`)
}

func TestImportNamesWhatItDoesNotRead(t *testing.T) {
	testkit.NeedTools(t, "bsdtar", "gzip")
	mounted(t).Sh(`
		echo x > $HOST/f
		for pair in 7z:--format=7zip cpio:--format=newc ISO:--format=iso9660 "ar archive:--format=ar" lzip:--lzip .Z:-Z; do
			bsdtar ${pair#*:} -cf $HOST/a -C $HOST f; refused "${pair%:*}" osier import $HOST/a in
		done
		bsdtar --format=newc -czf $HOST/a -C $HOST f; refused cpio osier import $HOST/a in
		tar -cz -C $HOST f | gzip > $HOST/a; refused "compressed twice" osier import $HOST/a in`)
}

func TestImportUnderAMemoryCap(t *testing.T) {
	testkit.Bulky(t) // The race detector cannot start under the cap.
	testkit.NeedTools(t, "zstd")
	mounted(t).Sh(`
		echo x > $HOST/f; tar -c -C $HOST f | zstd --long=31 > $HOST/wide
		(ulimit -v 3000000; refused "more than this process can get" osier import $HOST/wide in)
		osier import $HOST/wide in; cmp in/f $HOST/f`)
}

func TestImportListsWhatItLeavesOut(t *testing.T) {
	testkit.NeedTools(t, "gzip")
	mounted(t).Sh(`
		cd $HOST; touch 1 2 3 4 5 6 7; tar -H pax --pax-option=SCHILY.xattr.com.apple.provenance:=x -czf a ?; printf signed >> a
		osier import a "$MNT/in" 2> message; same "$(ls "$MNT/in" | wc -l)" 7
		{
			echo "osier import: left out 6 bytes that follow the compressed data"
			echo "osier import: left out 7 extended attributes that need root, or that Linux does not have"
			printf '  "%d": "com.apple.provenance"\n' 1 2 3 4 5; echo "  and 2 more"
		} | diff - message`)
}

func TestExportListsAttributesThatTheHostRefuses(t *testing.T) {
	testkit.NeedTools(t, "setfattr")
	mounted(t).Sh(`
		mkdir t; echo x > t/f; value=$(head -c 60000 /dev/zero | tr '\0' v); for i in $(seq 20); do setfattr -n user.$i -v $value t/f; done
		osier export t $HOST/out 2> $HOST/message; cmp t/f $HOST/out/f
		omitted=$(sed -n 's/.*left out \([0-9]*\) extended.*/\1/p' $HOST/message)
		same $((${omitted:-0} + $(getfattr --absolute-names $HOST/out/f | grep -c ^user || true))) 20
		osier export t - | osier import - back; osier diff t back`)
}

func TestASlashAfterAHostPathMeansADirectory(t *testing.T) {
	mounted(t).Sh(`
		mkdir d; echo x > d/f; osier export d $HOST/d.tar
		refused "not a directory" osier import $HOST/d.tar/ in
		osier export d $HOST/out.tar/; cmp d/f $HOST/out.tar/f; osier import $HOST/out.tar/ in; cmp d/f in/f
		before=$(ls -A $HOST)
		for target in $HOST/new/ $HOST/new.tar/; do refused "not a directory" osier export d/f $target; done
		same "$(ls -A $HOST)" "$before"`)
}
