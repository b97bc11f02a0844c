package tarball

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/acl"
	"github.com/osierfs/osier/internal/testing/testkit"
)

var plainFile = entry('0', "f", "x")

func TestHeadersOfEveryDialect(t *testing.T) {
	long := strings.Repeat("long/", 50) + "name"
	signed := (*block)(entry('0', "\xff", ""))
	_, sum := signed.checksums()
	signed.setNumber(checksumField, sum)
	for name, c := range map[string]struct {
		archive []byte
		want    string
	}{
		"v7": {archiveOf(entry(0, "d/", "", noMagic), entry(0, "d/f", "x", noMagic, patch{100, "   755 \x00"}, patch{345, "junk"})),
			"[d 40644 1:2 3000000000 d/f 100755 1:2 3000000000 x]"},
		"a slash after a file's name": {archiveOf(entry('0', "d/", ""), entry('0', "f/", "x")), "[d 40644 1:2 3000000000 f 100644 1:2 3000000000 x]"},
		"a signed checksum":           {archiveOf(signed[:]), "[\xff 100644 1:2 3000000000]"},
		"ustar's prefix":              {archiveOf(entry('7', "f", "x", patch{345, "a/b"})), "[a/b/f 100644 1:2 3000000000 x]"},
		"star's prefix":               {archiveOf(entry('0', "f", "", patch{345, "a"}, starTimes)), "[a/f 100644 1:2 3000000000]"},
		"old Go's prefix":             {archiveOf(entry('0', "f", "", gnuMagic, patch{345, "a"})), "[a/f 100644 1:2 3000000000]"},
		"GNU's times are no prefix":   {archiveOf(entry('0', "f", "", gnuMagic, patch{345, "00000000007"})), "[f 100644 1:2 3000000000]"},
		"GNU's large numbers": {archiveOf(entry('0', "f", "", gnuMagic, patch{108, "\x80\x00\x00\x00\xff\xff\xff\xfe"}, patch{136, strings.Repeat("\xff", 12)})),
			"[f 100644 4294967294:2 -1000000000]"},
		"GNU's long names, label and listings": {
			archiveOf(entry('V', "label", ""), entry('D', "d", "Yf\x00\x00"), entry('K', "@", long+"\x00"), entry('L', "@", long+"\x00"), entry('2', "cut", "")),
			"[d 40644 1:2 3000000000 " + long + " 120644 1:2 3000000000 " + long + "]"},
		"sizes with no data": {archiveOf(headerOf('5', "d", 4096), headerOf('1', "l", 9, patch{157, "./f"}), headerOf('6', "p", 1)),
			"[d 40644 1:2 3000000000 l = f p 10644 1:2 3000000000]"},
		"pax": {archiveOf(extended("path=a=b\nc", "uid=3000000", "mtime=-1.25", "size=2", "hdrcharset=BINARY"), headerOf('0', "f", 0), padded("xy"), plainFile),
			"[a=b\nc 100644 3000000:2 -1250000000 xy f 100644 1:2 3000000000 x]"},
		"Solaris's pax, padded": {archiveOf(entry('X', "x", records("mtime=5.1234567899")+"\x00\x00"), plainFile), "[f 100644 1:2 5123456789 x]"},
		"git's comment":         {archiveOf(entry('g', "pax_global_header", records("comment=0123abcd")), plainFile), "[f 100644 1:2 3000000000 x]"},
		"global headers": {
			archiveOf(entry('g', "g", records("uid=7", "mtime=9")), plainFile, extended("uid=8", "mtime="), plainFile,
				entry('g', "g", records("gid=6", "uid=")), plainFile),
			"[f 100644 7:2 9000000000 x f 100644 8:2 3000000000 x f 100644 1:6 9000000000 x]"},
		"one end block": {slices.Concat(plainFile, make([]byte, blockBytes)), "[f 100644 1:2 3000000000 x]"},
		"no member":     {archiveOf(), "[]"},
	} {
		members, omitted, err := readAll(c.archive)
		if got := fmt.Sprint(members); err != nil || got != c.want || omitted != nil {
			t.Errorf("%s: got %q, left out %v: %v", name, got, omitted, err)
		}
	}
}

func TestLargeDeviceNumbers(t *testing.T) {
	for _, vendor := range []string{"SCHILY", "SUN"} {
		m, _ := readOne(t, archiveOf(extended(vendor+".devmajor=4095", vendor+".devminor=1048575"), entry('4', "disk", "")))
		if m.Device != unix.Mkdev(4095, 1048575) {
			t.Errorf("%s: got %#x", vendor, m.Device)
		}
	}
}

func TestAttributesOfEveryDialect(t *testing.T) {
	const text = "user::rw-,user:7:r--,group::r--,mask::r--,other::---"
	list, err := acl.Parse(text)
	testkit.Check(t, err)
	value := string(list.Encode())
	both := map[string]string{aclPrefix + "access": value, aclPrefix + "default": value}
	for name, c := range map[string]struct {
		headers []byte
		want    map[string]string
	}{
		"GNU tar": {extended("SCHILY.xattr.user.a%3Db%253D%20=\x00\n", "SCHILY.xattr.user.empty=", "RHT.security.selinux=label"),
			map[string]string{"user.a=b%3D%20": "\x00\n", "user.empty": "", "security.selinux": "label\x00"}},
		"libarchive": {extended("LIBARCHIVE.xattr.user.%C3%A9%20+=eA", "SCHILY.xattr.user.%C3%A9%20+=x", "LIBARCHIVE.xattr.user.old=eQ=="),
			map[string]string{"user.é +": "x", "user.old": "y"}},
		"global":         {entry('g', "g", records("SCHILY.xattr.user.all=x")), map[string]string{"user.all": "x"}},
		"star":           {extended("SCHILY.acl.access="+text, "SCHILY.acl.default="+text), both},
		"Solaris":        {entry('A', "f", "1000012\x00"+text+",default"+strings.ReplaceAll(text, ",", ",default")+"\x00"), both},
		"text and value": {extended("SCHILY.acl.access=user:stranger:r--", "SCHILY.xattr."+aclPrefix+"access="+value, "SCHILY.acl.default="+text), both},
	} {
		m, omitted := readOne(t, archiveOf(c.headers, entry('5', "f", "")))
		if !maps.EqualFunc(m.Xattrs, c.want, func(got []byte, want string) bool { return string(got) == want }) || omitted != nil {
			t.Errorf("%s: got %q, left out %v", name, m.Xattrs, omitted)
		}
	}
}

func TestWhatCannotBeKeptIsReportedOnce(t *testing.T) {
	fork := strings.Repeat("r", maxRecordsBytes+1)
	list, err := acl.Parse("u::r,u:65:r,g::r,m::r,o::r")
	testkit.Check(t, err)
	unmapped := strings.Replace(string(list.Encode()), "A\x00\x00\x00", "\xff\xff\xff\xff", 1)
	for _, c := range []struct {
		before, after []byte
		kind, example string
	}{
		{before: extended("SCHILY.xattr.fork="+fork, "LIBARCHIVE.xattr.fork="+fork), kind: LargeXattrs, example: `"f": "fork"`},
		{before: extended("LIBARCHIVE.xattr.user.x=!"), kind: MalformedXattrs, example: `"f": "user.x"`},
		{before: extended("SCHILY.acl.access=nonsense"), kind: MalformedXattrs, example: `"f": "system.posix_acl_access"`},
		{before: extended("SCHILY.acl.access=u::r,u:no-such-user:r,g::r,m::r,o::r"), kind: unknownNames, example: `"f": "no-such-user"`},
		{before: extended(xattrKey(aclPrefix+"access") + "=" + unmapped), kind: unknownNames, example: `"f": "4294967295"`},
		{before: extended("SCHILY.acl.ace=owner@:rw::allow"), kind: foreignHeaders, example: `"f": "SCHILY.acl.ace"`},
		{before: entry('A', "f", "3000001\x00owner@:rw::allow\x00"), kind: foreignHeaders, example: `"f": "SCHILY.acl.ace"`},
		{before: extended("SCHILY.fflags=nodump"), kind: foreignHeaders, example: `"f": "SCHILY.fflags"`},
		{before: entry('g', "g", records("VENDOR.x=y")), kind: foreignHeaders, example: `".": "VENDOR.x"`},
		{before: extended("uid=4294967296"), kind: foreignOwners, example: `"f": "4294967296"`},
		{after: entry('E', "/dev/null/a.hdr", "x"), kind: foreignHeaders, example: `"f": "a Solaris attribute file"`},
		{after: archiveOf(archiveOf(), plainFile), kind: trailingData, example: `"f"`},
	} {
		m, omitted := readOne(t, archiveOf(c.before, plainFile, c.after))
		if want := (Omissions{{c.kind, 1, []string{c.example}}}); fmt.Sprint(omitted) != fmt.Sprint(want) || m.data != "x" {
			t.Errorf("got %v, want %v", omitted, want)
		}
	}
}

func TestRefusalsAreShortAndNameTheCause(t *testing.T) {
	var crowd []string
	for i := range maxRecordsBytes/maxXattrBytes + 1 {
		crowd = append(crowd, string(extended(fmt.Sprintf("SCHILY.xattr.user.%d=%s", i, strings.Repeat("v", maxXattrBytes)))))
	}
	wide := strings.Repeat("\xff", 100_000)
	for _, c := range []struct {
		message string
		headers []byte
	}{
		{"a path has 8000000000 bytes", headerOf('L', "@", 8e9)},
		{"a path has 7999999984 bytes", append(headerOf('x', "x", 8e9+1), "8000000001 path="...)},
		{"outside the target", extended("path=../" + wide)},
		{"NUL", extended("path=a\x00b")},
		{"more than 16 MiB of attributes", []byte(strings.Join(crowd, ""))},
		{"mtime is not a valid number", extended("mtime=soon")},
		{"size is negative", extended("size=-1")},
		{"device number", slices.Concat(extended("SCHILY.devmajor=4096"), entry('3', "tty", ""))},
		{"multi-volume", entry('M', "f", "rest")},
		{"multi-volume", entry('g', "g", records("GNU.volume.filename=f"))},
		{"sparse format", extended("GNU.sparse.major=2")},
		{"list of holes", extended("GNU.sparse.size=9", "GNU.sparse.map=5,1,0,0")},
		{"list of holes", extended("GNU.sparse.size=9", "GNU.sparse.map=9,1")},
		{"list of holes", extended("GNU.sparse.size=9", "GNU.sparse.map=0,2")},
		{"not valid tar at its start", entry('x', "x", "99 path=f\n")},
		{"not valid tar at its start", make([]byte, 4096)},
		{`not valid tar after "f"`, slices.Concat(plainFile, make([]byte, blockBytes))},
	} {
		_, _, err := readAll(archiveOf(c.headers, plainFile))
		if err == nil || !strings.Contains(err.Error(), c.message) || len(err.Error()) > 2000 {
			t.Errorf("got %.300v, want %q", err, c.message)
		}
	}
}

func TestEverySparseFormat(t *testing.T) {
	for format, archive := range sparseSamples() {
		m, omitted := readOne(t, archive)
		want := []Region{{4096, 4608}, {1 << 33, 1<<33 + 2}}
		if m.Path[0] != "f" || m.Size != 1<<40 || !slices.Equal(m.Regions, want) || m.data != strings.Repeat("a", 512)+"bc" || omitted != nil {
			t.Errorf("%s: %q has %d bytes in %v, left out %v", format, m.Path, m.Size, m.Regions, omitted)
		}
		for length := 0; length <= len(archive)-2*blockBytes; length += 7 {
			if _, _, err := readAll(archive[:length]); err == nil || !strings.Contains(err.Error(), "cut off") {
				t.Fatalf("%s cut to %d: got %v", format, length, err)
			}
		}
	}
}

func TestLargeSparseMapsStoreNoHole(t *testing.T) {
	const count = 100_000
	var regions []Region
	for i := range int64(count) {
		regions = append(regions, Region{i << 24, i<<24 + blockBytes})
	}
	if fitted := FitRegions(slices.Clone(regions), count<<24); !slices.Equal(fitted, regions) {
		t.Fatalf("%d regions are left", len(fitted))
	}
	for _, private := range []bool{false, true} {
		in, out := io.Pipe()
		go func() {
			w := NewWriter(out, private)
			err := w.Write(&Member{Path: []string{"f"}, Mode: syscall.S_IFREG, Size: count << 24, Regions: regions, Data: rand.NewChaCha8([32]byte{})})
			out.CloseWithError(errors.Join(err, w.Close()))
		}()
		var got []Region
		testkit.Check(t, Read(in, new(Omissions), func(m *Member) error {
			got = m.Regions
			return nil
		}))
		if !slices.Equal(got, regions) {
			t.Errorf("got %d regions", len(got))
		}
	}
}

func TestAlignRegionsKeepsTheContents(t *testing.T) {
	testkit.Seeds(t, 50, func(t *testing.T, rng *rand.Rand) {
		const size, align = 400, 16
		want, m := make([]byte, size), &Member{}
		var stored []byte
		for at := rng.Int64N(40); at < size-20; at += rng.Int64N(40) {
			data := testkit.Noise(rng, 1+rng.IntN(20))
			m.Regions = append(m.Regions, Region{at, at + int64(len(data))})
			stored = append(stored, data...)
			at += int64(copy(want[at:], data))
		}
		m.Data = iotest.HalfReader(bytes.NewReader(stored))
		m.AlignRegions(align)
		got, end := make([]byte, size), int64(0)
		for _, r := range m.Regions {
			if _, err := io.ReadFull(m.Data, got[r.Start:r.End]); err != nil || r.Start%align != 0 || r.Start < end {
				t.Fatalf("%v: %v", m.Regions, err)
			}
			end = r.End
		}
		if !bytes.Equal(got, want) {
			t.Errorf("got %x, want %x", got, want)
		}
	})
}
