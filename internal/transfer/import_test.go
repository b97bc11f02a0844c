package transfer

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
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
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
		testkit.Check(t, w.WriteHeader(&m.Header))
		_, err := w.Write(m.data)
		testkit.Check(t, err)
	}
	testkit.Check(t, w.Close())
	return b.Bytes()
}

func importTar(f *vfskit.Fixture, archive io.Reader) (Imported, error) {
	return Import(f.Volume, vfs.Entry{Dir: f.Root(), Name: "in"}, archive, ImportOptions{UID: 5, GID: 6, Privileged: true})
}

func TestImportTakesEntriesInAnyOrder(t *testing.T) {
	for _, zoneBytes := range []int64{0, 1, 100_000} {
		f := vfskit.New(t, vfskit.SmallOptions())
		f.ReopenWithZones(zoneBytes)
		importInAnyOrder(t, f)
	}
}

func importInAnyOrder(t *testing.T, f *vfskit.Fixture) {
	large := testkit.Noise(testkit.Rand(1), 300_000)
	sparse := append(make([]byte, 1<<20), "end"...)
	owned := fileMember("a/owned", []byte("x"))
	owned.Format, owned.Uid, owned.Gid, owned.Mode, owned.ModTime = tar.FormatPAX, 7, 8, 0o4755, time.Unix(-1e9, 123456789)
	owned.PAXRecords = map[string]string{"SCHILY.xattr.user.a%3Db": "\x00v", "SCHILY.xattr.user.empty": "", "SCHILY.xattr.com.apple.x": "y"}
	report, err := importTar(f, bytes.NewReader(archiveOf(t,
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
	testkit.Check(t, err)
	f.WantSound()
	if report.Entries != 11 || report.DroppedXattrs != 1 {
		t.Errorf("report: %+v", report)
	}
	f.Reopen()
	want := vfskit.Listing{
		"in":              vfskit.Describe(0o40700, 4, nil),
		"in/a":            vfskit.Describe(0o40700, 3, nil),
		"in/a/b":          vfskit.Describe(0o40755, 2, nil),
		"in/a/b/replaced": vfskit.Describe(0o100644, 1, []byte("later")),
		"in/a/link":       vfskit.Describe(0o100644, 2, large),
		"in/c/third":      "a link to in/a/link",
		"in/a/owned":      vfskit.Describe(0o104755, 1, []byte("x")) + `, map["user.a=b":"\x00v" "user.empty":""]`,
		"in/a/soft":       vfskit.Describe(0o120777, 1, []byte("../../outside")),
		"in/c":            vfskit.Describe(0o40755, 2, nil),
		"in/c/large":      vfskit.Describe(0o100644, 1, sparse),
		"in/pipe":         vfskit.Describe(0o10700, 1, nil),
	}
	if diff := f.Listing().Diff(want); diff != "" {
		t.Error(diff)
	}
	if a := f.Attr(f.Handle("in/a/owned")); a.UID != 7 || a.GID != 8 || !a.Mtime.Equal(owned.ModTime) {
		t.Errorf("attributes: %+v", a)
	}
	testkit.AtMost(t, "bytes stored for a file of zeros", f.Attr(f.Handle("in/c/large")).StoredBytes, 3)
	if _, err := importTar(f, bytes.NewReader(archiveOf(t))); !errors.Is(err, syscall.EEXIST) {
		t.Errorf("a second import: got %v", err)
	}
}

// wantRefused requires an import to fail with a message, and to leave nothing.
func wantRefused(f *vfskit.Fixture, archive io.Reader, message string) {
	f.T.Helper()
	if _, err := importTar(f, archive); err == nil || !strings.Contains(err.Error(), message) {
		f.T.Errorf("got %v, want %q", err, message)
	}
	if keys := f.CountKeys(); keys != vfskit.EmptyKeys {
		f.T.Fatalf("%d keys are left", keys)
	}
}

func TestImportOfACutOffArchiveLeavesNothing(t *testing.T) {
	f := vfskit.New(t, vfskit.SmallOptions())
	whole := archiveOf(t, fileMember("d/small", []byte("x")), otherMember(tar.TypeLink, "link", "d/small"), fileMember(strings.Repeat("long/", 60)+"name", nil),
		fileMember("d/large", testkit.Noise(testkit.Rand(1), 70_000)))
	for length := 0; length < len(whole)-512; length += 256 {
		wantRefused(f, bytes.NewReader(whole[:length]), "cut off")
	}
	wantRefused(f, io.MultiReader(bytes.NewReader(whole), iotest.ErrReader(errors.New("bad checksum"))), "bad checksum")
	f.Quiesce()
	testkit.AtMost(t, "bytes used", f.CurrentUsage().UsedBytes, 128<<10)
}

func TestImportRefusesWhatIsMalformedOrLeadsOutside(t *testing.T) {
	f := vfskit.New(t, vfskit.SmallOptions())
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
		wantRefused(f, bytes.NewReader(archiveOf(t, append([]member{first}, c.members...)...)), c.message)
	}
	garbled := archiveOf(t, first, fileMember("second", nil))
	garbled[1024+3] ^= 1
	wantRefused(f, bytes.NewReader(garbled), `not valid tar after "first"`)
	wantRefused(f, strings.NewReader(strings.Repeat("just some text\n", 100)), "not valid tar at its start")
}

func TestImportOfManyDirectoriesAndLinks(t *testing.T) {
	testkit.Bulky(t)
	f, rng := vfskit.New(t, vfskit.SmallOptions()), testkit.Rand(1)
	var members []member
	name := func() string { return fmt.Sprintf("%d/%d/%d/f", rng.IntN(12), rng.IntN(12), rng.IntN(12)) }
	for range 3000 {
		members = append(members, fileMember(name(), testkit.Noise(rng, rng.IntN(400))))
		if rng.IntN(2) == 0 {
			members = append(members, otherMember(tar.TypeLink, name(), members[rng.IntN(len(members))].Name))
		}
	}
	_, err := importTar(f, bytes.NewReader(archiveOf(t, members...)))
	testkit.Check(t, err)
	f.WantSound()
	want := map[string][]byte{}
	for _, m := range members {
		if m.Typeflag == tar.TypeLink {
			m.data = want[m.Linkname]
		}
		want[m.Name] = m.data
	}
	for name, data := range want {
		f.WantFile("in/"+name, data)
	}
	f.ReleaseHeld()
	testkit.AtMost(t, "handles left", len(f.Root().Descendants(1)), 0)
}

func TestImportReplacesFilesAndEmptyDirectoriesWithEachOther(t *testing.T) {
	f := vfskit.New(t, vfskit.SmallOptions())
	large := testkit.Noise(testkit.Rand(1), 200_000)
	dir := func(name string) member { return otherMember(tar.TypeDir, name, "") }
	testkit.Check(t, vfskit.ErrorOf(importTar(f, bytes.NewReader(archiveOf(t,
		fileMember("a", large), otherMember(tar.TypeLink, "link", "a"), dir("a"), fileMember("a/f", nil),
		otherMember(tar.TypeSymlink, "b", "a"), dir("b"),
		dir("c").with(map[string]string{"SCHILY.xattr.user.x": "y"}), fileMember("c", large),
		dir("d"), otherMember(tar.TypeLink, "d", "link"),
	)))))
	f.WantSound()
	want := vfskit.Listing{
		"in":      vfskit.Describe(0o40755, 4, nil),
		"in/a":    vfskit.Describe(0o40700, 2, nil),
		"in/a/f":  vfskit.Describe(0o100644, 1, nil),
		"in/b":    vfskit.Describe(0o40700, 2, nil),
		"in/c":    vfskit.Describe(0o100644, 1, large),
		"in/d":    vfskit.Describe(0o100644, 2, large),
		"in/link": "a link to in/d",
	}
	if diff := f.Listing().Diff(want); diff != "" {
		t.Error(diff)
	}
}

func TestImportOwnsWhatHasNoOwner(t *testing.T) {
	f := vfskit.New(t, vfskit.SmallOptions())
	m := fileMember("f", nil)
	m.Mode, m.Uid, m.Gid = 0o4755, tarball.NoID, 9
	testkit.Check(t, vfskit.ErrorOf(importTar(f, bytes.NewReader(archiveOf(t, m)))))
	if a := f.Attr(f.Handle("in/f")); a.UID != 5 || a.GID != 9 || a.Mode != syscall.S_IFREG|0o755 {
		t.Errorf("attributes: %+v", a)
	}
}

func TestImportRefusesALongPathBeforeMakingAnyOfIt(t *testing.T) {
	f := vfskit.New(t, vfskit.SmallOptions())
	testkit.Check(t, f.Build(f.Entry("in"), 0, 0, func(builder *vfs.Builder) error {
		im := &importer{builder: builder}
		err := im.load(&tarball.Member{Path: strings.Split(strings.Repeat("a", vfs.MaxPathBytes/2+1), ""), Mode: syscall.S_IFIFO})
		testkit.WantError(t, "load", err, syscall.ENAMETOOLONG)
		return nil
	}))
	testkit.AtMost(t, "directories made", len(f.Listing())-1, 0)
}
