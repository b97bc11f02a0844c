package tarball

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// A patch is text to put at an offset in a header.
type patch struct {
	offset int
	text   string
}

var (
	gnuMagic = patch{magicField.start, "ustar  \x00"}
	noMagic  = patch{magicField.start, string(make([]byte, 8))}
	// starTimes are what marks a header as star's.
	starTimes = patch{starAtimeField.start, "00000000007 00000000007 "}
)

func padded(data string) []byte {
	return append([]byte(data), make([]byte, padding(int64(len(data))))...)
}

// headerOf returns a ustar header for 1:2 with mode 0644 and mtime 3, unless patches say otherwise.
func headerOf(flag byte, name string, size int, patches ...patch) []byte {
	var b block
	base := fmt.Sprintf("0000644\x000000001\x000000002\x00%011o\x0000000000003\x00", size)
	for _, p := range append([]patch{{0, name}, {modeField.start, base}, {magicField.start, "ustar\x0000"}}, patches...) {
		copy(b[p.offset:], p.text)
	}
	b[typeOffset] = flag
	sum, _ := b.checksums()
	b.setNumber(checksumField, sum)
	return b[:]
}

func entry(flag byte, name, data string, patches ...patch) []byte {
	return append(headerOf(flag, name, len(data), patches...), padded(data)...)
}

// records returns the data of a pax header from texts such as "key=value".
func records(texts ...string) (data string) {
	for _, text := range texts {
		length := len(text) + 2
		for length != len(text)+2+len(strconv.Itoa(length)) {
			length++
		}
		data += fmt.Sprintf("%d %s\n", length, text)
	}
	return data
}

func extended(texts ...string) []byte { return entry(typeExtended, "x", records(texts...)) }

func archiveOf(entries ...[]byte) []byte {
	return append(slices.Concat(entries...), make([]byte, 2*blockBytes)...)
}

// A readMember is a member with the data of its regions.
type readMember struct {
	*Member
	data string
}

func (m readMember) String() string {
	text := fmt.Sprintf("%s %o %d:%d %d", strings.Join(m.Path, "/"), m.Mode, m.UID, m.GID, m.Mtime.UnixNano())
	if m.LinkTo != nil {
		return strings.Join(m.Path, "/") + " = " + strings.Join(m.LinkTo, "/")
	}
	return strings.TrimSpace(text + " " + m.Target + m.data)
}

func readAll(archive []byte) (members []readMember, omitted Omissions, _ error) {
	err := Read(bytes.NewReader(archive), &omitted, func(m *Member) error {
		data, err := io.ReadAll(m.Data)
		members = append(members, readMember{m, string(data)})
		return err
	})
	return members, omitted, err
}

func readOne(t *testing.T, archive []byte) (readMember, Omissions) {
	t.Helper()
	members, omitted, err := readAll(archive)
	testkit.Check(t, err)
	if len(members) != 1 {
		t.Fatalf("got %v", members)
	}
	return members[0], omitted
}

// sparseSamples all have a file "f" of 1 TiB, with 512 times "a" at 4096 and "bc" at 1<<33.
func sparseSamples() map[string][]byte {
	const first, second = "00000010000\x0000000001000\x00", "\x80\x00\x00\x00\x00\x00\x00\x02\x00\x00\x00\x0000000000002\x00"
	const empty = "00000000000\x0000000000000\x00"
	const size = "\x80\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00"
	data := strings.Repeat("a", 512) + "bc"
	return map[string][]byte{
		"old GNU":  archiveOf(headerOf('S', "f", len(data), gnuMagic, patch{386, strings.Repeat(empty, 3) + first}, patch{482, "\x01" + size}), padded(second), padded(data)),
		"old star": archiveOf(entry('S', "f", data, starTimes, patch{356, first + second}, patch{452, size})),
		"star":     archiveOf(headerOf('S', "f", len(data), starTimes, patch{452, size}), padded(first+second), padded(data)),
		"pax 0.0": archiveOf(extended("GNU.sparse.size=1099511627776", "GNU.sparse.numblocks=2", "GNU.sparse.offset=4096",
			"GNU.sparse.numbytes=512", "GNU.sparse.offset=8589934592", "GNU.sparse.numbytes=2"), entry('0', "f", data)),
		"pax 0.1": archiveOf(extended("GNU.sparse.size=1099511627776", "GNU.sparse.numblocks=3", "GNU.sparse.name=f", "path=packed",
			"GNU.sparse.map=4096,512,8589934592,2,1099511627776,0"), entry('0', "packed", data)),
		"pax 1.0": archiveOf(extended("GNU.sparse.major=1", "GNU.sparse.minor=0", "GNU.sparse.name=f", "GNU.sparse.realsize=1099511627776"),
			entry('0', "packed", string(padded("3\n0\n0\n4096\n512\n8589934592\n2\n"))+data)),
		"ours": archiveOf(extended("OSIER.sparse=1099511627776,4096,4608,8589934592,8589934594"), entry('0', "f", data)),
	}
}
