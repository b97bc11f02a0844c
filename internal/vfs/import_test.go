package vfs

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/osierfs/osier/internal/tarball"
	"github.com/osierfs/osier/internal/testing/testkit"
)

type member struct {
	tar.Header
	data []byte
}

func fileMember(name string, data []byte) member {
	return member{tar.Header{Name: name, Mode: 0o644, Size: int64(len(data))}, data}
}

func otherMember(kind byte, name, link string) member {
	return member{Header: tar.Header{Typeflag: kind, Name: name, Linkname: link, Mode: 0o700}}
}

func archiveOf(t *testing.T, members ...member) []byte {
	var b bytes.Buffer
	w := tar.NewWriter(&b)
	for _, m := range members {
		check(t, w.WriteHeader(&m.Header))
		_, err := w.Write(m.data)
		check(t, err)
	}
	check(t, w.Close())
	return b.Bytes()
}

func (f *fixture) importTar(archive io.Reader) (Imported, error) {
	return f.Import(Entry{f.Root(), "in"}, archive, ImportOptions{UID: 5, GID: 6, Privileged: true})
}

func TestImportTakesEntriesInAnyOrder(t *testing.T) {
	for _, zoneBytes := range []int64{0, 1, 100_000} {
		f := newFixture(t, smallOptions())
		f.reopenWithZones(zoneBytes)
		importInAnyOrder(t, f)
	}
}

func importInAnyOrder(t *testing.T, f *fixture) {
	large := testkit.Noise(testkit.Rand(1), 300_000)
	sparse := append(make([]byte, 1<<20), "end"...)
	owned := fileMember("a/owned", []byte("x"))
	owned.Format, owned.Uid, owned.Gid, owned.Mode, owned.ModTime = tar.FormatPAX, 7, 8, 0o4755, time.Unix(-1e9, 123456789)
	owned.PAXRecords = map[string]string{"SCHILY.xattr.user.a%3Db": "\x00v", "SCHILY.xattr.user.empty": "", "SCHILY.xattr.com.apple.x": "y"}
	report, err := f.importTar(bytes.NewReader(archiveOf(t,
		fileMember("./a/b/replaced", large),
		fileMember("/c//large", large),
		owned,
		fileMember("a/b/replaced", []byte("later")),
		otherMember(tar.TypeLink, "a/link", "c/large"),
		otherMember(tar.TypeLink, "c/third", "a/link"),
		fileMember("c/large", sparse),
		otherMember(tar.TypeDir, "a/", ""),
		otherMember(tar.TypeSymlink, "a/soft", "../../outside"),
		otherMember(tar.TypeFifo, "pipe", ""),
		otherMember(tar.TypeDir, "./", ""),
	)))
	check(t, err)
	f.audit()
	f.wantZonesToFit()
	if report.Entries != 11 || report.DroppedXattrs != 1 {
		t.Errorf("report: %+v", report)
	}
	f.reopen()
	want := listing{
		"in":              describe(0o40700, 4, nil),
		"in/a":            describe(0o40700, 3, nil),
		"in/a/b":          describe(0o40755, 2, nil),
		"in/a/b/replaced": describe(0o100644, 1, []byte("later")),
		"in/a/link":       describe(0o100644, 2, large),
		"in/c/third":      "a link to in/a/link",
		"in/a/owned":      describe(0o104755, 1, []byte("x")) + `, map["user.a=b":"\x00v" "user.empty":""]`,
		"in/a/soft":       describe(0o120777, 1, []byte("../../outside")),
		"in/c":            describe(0o40755, 2, nil),
		"in/c/large":      describe(0o100644, 1, sparse),
		"in/pipe":         describe(0o10700, 1, nil),
	}
	if diff := f.listing().diff(want); diff != "" {
		t.Error(diff)
	}
	if a := f.attr(f.handle("in/a/owned")); a.UID != 7 || a.GID != 8 || !a.Mtime.Equal(owned.ModTime) {
		t.Errorf("attributes: %+v", a)
	}
	testkit.AtMost(t, "bytes stored for a file of zeros", f.attr(f.handle("in/c/large")).StoredBytes, 3)
	if _, err := f.importTar(bytes.NewReader(archiveOf(t))); !errors.Is(err, syscall.EEXIST) {
		t.Errorf("a second import: got %v", err)
	}
}

// wantRefused requires an import to fail with a message, and to leave nothing.
func (f *fixture) wantRefused(archive io.Reader, message string) {
	f.t.Helper()
	if _, err := f.importTar(archive); err == nil || !strings.Contains(err.Error(), message) {
		f.t.Errorf("got %v, want %q", err, message)
	}
	if keys := f.keys(); keys != emptyKeys {
		f.t.Fatalf("%d keys are left", keys)
	}
}

func TestImportOfACutOffArchiveLeavesNothing(t *testing.T) {
	f := newFixture(t, smallOptions())
	whole := archiveOf(t, fileMember("d/small", []byte("x")), otherMember(tar.TypeLink, "link", "d/small"), fileMember(strings.Repeat("long/", 60)+"name", nil),
		fileMember("d/large", testkit.Noise(testkit.Rand(1), 70_000)))
	for length := 0; length < len(whole)-512; length += 256 {
		f.wantRefused(bytes.NewReader(whole[:length]), "cut off")
	}
	f.wantRefused(io.MultiReader(bytes.NewReader(whole), iotest.ErrReader(errors.New("bad checksum"))), "bad checksum")
	f.settle()
	testkit.AtMost(t, "bytes used", f.usage().UsedBytes, 128<<10)
}

func TestImportRefusesWhatIsMalformedOrLeadsOutside(t *testing.T) {
	f := newFixture(t, smallOptions())
	first := fileMember("first", []byte("x"))
	for _, c := range []struct {
		message string
		members []member
	}{
		{"outside the target", []member{fileMember("../escape", nil)}},
		{"outside the target", []member{fileMember("a/../../escape", nil)}},
		{"outside the target", []member{otherMember(tar.TypeLink, "link", "../escape")}},
		{"not a directory", []member{otherMember(tar.TypeSymlink, "up", ".."), fileMember("up/escape", nil)}},
		{"not a directory", []member{fileMember("first/under", nil)}},
		{"a directory of that name", []member{fileMember("d/f", nil), otherMember(tar.TypeSymlink, "d", "/")}},
		{"a directory of that name", []member{fileMember(".", nil)}},
		{"no earlier file", []member{otherMember(tar.TypeLink, "link", "missing")}},
		{"name too long", []member{fileMember(strings.Repeat("n", 256), nil)}},
		{"name too long", []member{fileMember(strings.Repeat(strings.Repeat("n", 200)+"/", 200)+"f", nil)}},
		{"no earlier file", []member{fileMember("d/f", nil), otherMember(tar.TypeLink, "link", "d")}},
		{"not a directory", []member{otherMember(tar.TypeDir, "first/under", "")}},
		{"symlink's target", []member{otherMember(tar.TypeSymlink, "link", "")}},
		{"symlink's target", []member{otherMember(tar.TypeSymlink, "link", strings.Repeat("t", 4096))}},
		{"not supported", []member{otherMember('Q', "odd", "")}},
	} {
		f.wantRefused(bytes.NewReader(archiveOf(t, append([]member{first}, c.members...)...)), c.message)
	}
	garbled := archiveOf(t, first, fileMember("second", nil))
	garbled[1024+3] ^= 1
	f.wantRefused(bytes.NewReader(garbled), `not valid tar after "first"`)
	f.wantRefused(strings.NewReader(strings.Repeat("just some text\n", 100)), "not valid tar at its start")
}

func TestImportOfManyDirectoriesAndLinks(t *testing.T) {
	testkit.Bulky(t)
	f, rng := newFixture(t, smallOptions()), testkit.Rand(1)
	var members []member
	name := func() string { return fmt.Sprintf("%d/%d/%d/f", rng.IntN(12), rng.IntN(12), rng.IntN(12)) }
	for range 3000 {
		members = append(members, fileMember(name(), testkit.Noise(rng, rng.IntN(400))))
		if rng.IntN(2) == 0 {
			members = append(members, otherMember(tar.TypeLink, name(), members[rng.IntN(len(members))].Name))
		}
	}
	_, err := f.importTar(bytes.NewReader(archiveOf(t, members...)))
	check(t, err)
	f.audit()
	want := map[string][]byte{}
	for _, m := range members {
		if m.Typeflag == tar.TypeLink {
			m.data = want[m.Linkname]
		}
		want[m.Name] = m.data
	}
	for name, data := range want {
		f.wantFile("in/"+name, data)
	}
	f.release()
	testkit.AtMost(t, "handles left", len(f.handles.byEntry), 0)
}

func TestImportKeepsLittleInMemory(t *testing.T) {
	f := newFixture(t, realOptions())
	im := f.newImporter(ImportOptions{})
	for i := range 2000 {
		path := []string{fmt.Sprint(i % 2), fmt.Sprint(i % 6), fmt.Sprint(i)}
		if i >= 1000 {
			path[1] = fmt.Sprint(i)
		}
		check(t, im.load(&tarball.Member{Path: path, Mode: syscall.S_IFIFO}))
		if len(im.toRelease)+len(im.dirty) > 50 {
			t.Fatalf("%d handles and %d records after %d entries", len(im.toRelease), len(im.dirty), i)
		}
	}
	check(t, im.finish(nil))
}

func TestImportReplacesFilesAndEmptyDirectoriesWithEachOther(t *testing.T) {
	f := newFixture(t, smallOptions())
	large := testkit.Noise(testkit.Rand(1), 200_000)
	dir := func(name string) member { return otherMember(tar.TypeDir, name, "") }
	check(t, failure(f.importTar(bytes.NewReader(archiveOf(t,
		fileMember("a", large), otherMember(tar.TypeLink, "link", "a"), dir("a"), fileMember("a/f", nil),
		otherMember(tar.TypeSymlink, "b", "a"), dir("b"),
		dir("c").with(map[string]string{"SCHILY.xattr.user.x": "y"}), fileMember("c", large),
		dir("d"), otherMember(tar.TypeLink, "d", "link"),
	)))))
	f.audit()
	want := listing{
		"in":      describe(0o40755, 4, nil),
		"in/a":    describe(0o40700, 2, nil),
		"in/a/f":  describe(0o100644, 1, nil),
		"in/b":    describe(0o40700, 2, nil),
		"in/c":    describe(0o100644, 1, large),
		"in/d":    describe(0o100644, 2, large),
		"in/link": "a link to in/d",
	}
	if diff := f.listing().diff(want); diff != "" {
		t.Error(diff)
	}
}

func TestImportOwnsWhatHasNoOwner(t *testing.T) {
	f := newFixture(t, smallOptions())
	m := fileMember("f", nil)
	m.Mode, m.Uid, m.Gid = 0o4755, tarball.NoID, 9
	check(t, failure(f.importTar(bytes.NewReader(archiveOf(t, m)))))
	if a := f.attr(f.handle("in/f")); a.UID != 5 || a.GID != 9 || a.Mode != syscall.S_IFREG|0o755 {
		t.Errorf("attributes: %+v", a)
	}
}

func TestImportRefusesALongPathBeforeMakingAnyOfIt(t *testing.T) {
	f := newFixture(t, smallOptions())
	im := f.newImporter(ImportOptions{})
	err := im.load(&tarball.Member{Path: strings.Split(strings.Repeat("a", MaxPathBytes/2+1), ""), Mode: syscall.S_IFIFO})
	testkit.WantError(t, "load", err, syscall.ENAMETOOLONG)
	testkit.AtMost(t, "directories made", len(im.path)-1, 0)
	check(t, im.finish(nil))
}

func TestImportOfASparseFileKeepsLittleInMemory(t *testing.T) {
	f := newFixture(t, realOptions())
	im := f.newImporter(ImportOptions{})
	const count, regionBytes = 2000, 4096
	data := testkit.Noise(testkit.Rand(1), count*regionBytes)
	var mostBytes int
	m := &tarball.Member{Path: []string{"f"}, Mode: syscall.S_IFREG, Size: count << 30}
	m.Data = io.TeeReader(bytes.NewReader(data), onEachWrite(func() { mostBytes = max(mostBytes, im.batch.Bytes()) }))
	for i := range int64(count) {
		m.Regions = append(m.Regions, tarball.Region{Start: i << 30, End: i<<30 + regionBytes})
	}
	check(t, im.finish(im.load(m)))
	testkit.AtMost(t, "bytes in the batch", mostBytes, maxImportBatchBytes)
}

type onEachWrite func()

func (w onEachWrite) Write(p []byte) (int, error) {
	w()
	return len(p), nil
}
