package tarball

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/acl"
)

const (
	blockBytes = 512
	// maxRegions fit in the 1 MiB that package tar allows their list.
	maxRegions = 20_000
)

var typeFlags = map[uint32]byte{
	syscall.S_IFREG: tar.TypeReg, syscall.S_IFDIR: tar.TypeDir, syscall.S_IFLNK: tar.TypeSymlink,
	syscall.S_IFIFO: tar.TypeFifo, syscall.S_IFCHR: tar.TypeChar, syscall.S_IFBLK: tar.TypeBlock, syscall.S_IFSOCK: tar.TypeFifo,
}

// FitRegions widens a file's regions, which are in order, to what a Writer can store.
// If they are too many it joins those that are closest.
func FitRegions(regions []Region, size int64) []Region {
	for gap := int64(0); gap == 0 || len(regions) > maxRegions; gap = max(2*gap, RegionAlign) {
		joined := regions[:0]
		for _, r := range regions {
			// GNU tar needs each region but the last to be whole blocks.
			r = Region{r.Start - r.Start%RegionAlign, min(r.End+padding(r.End), size)}
			if last := len(joined) - 1; last >= 0 && r.Start-joined[last].End <= gap {
				joined[last].End = r.End
			} else {
				joined = append(joined, r)
			}
		}
		regions = joined
	}
	return regions
}

func padding(n int64) int64 { return -n & (blockBytes - 1) }

// A Writer writes an archive in the POSIX format. Package tar cannot write holes.
type Writer struct {
	out     io.Writer
	private bool
	buffer  []byte
}

// NewWriter returns a Writer that stores holes as GNU tar does, or if the archive
// is private, in the records that only Read knows. Only those can have sockets.
func NewWriter(out io.Writer, private bool) *Writer {
	return &Writer{out, private, make([]byte, 256<<10)}
}

// A header is the fields of a ustar header, and the PAX records that go before it.
type header struct {
	name, link string
	flag       byte
	size       int64
	records    map[string]string
}

func joinPath(names []string) string { return strings.Join(append([]string{"."}, names...), "/") }

// Write adds a member. A file's Regions must be from FitRegions.
func (w *Writer) Write(m *Member) error {
	kind := m.Mode & syscall.S_IFMT
	h := header{name: joinPath(m.Path), link: m.Target, flag: typeFlags[kind], records: map[string]string{}}
	h.records["mtime"], h.records["atime"] = formatTime(m.Mtime), formatTime(m.Atime)
	var holes []byte
	switch {
	case m.LinkTo != nil:
		h.flag, h.link = tar.TypeLink, joinPath(m.LinkTo)
	case kind == syscall.S_IFDIR:
		h.name += "/"
	case kind == syscall.S_IFSOCK:
		h.records[socketRecord] = "1"
	case kind == syscall.S_IFREG:
		holes = w.describeRegions(&h, m)
	}
	h.addXattrs(m.Xattrs)
	if _, err := w.out.Write(append(h.append(w.buffer[:0], m), holes...)); err != nil || h.size == 0 {
		return err
	}
	want := h.size - int64(len(holes))
	// The plain Writer keeps Copy to our buffer, whose size suits whole chunks.
	n, err := io.CopyBuffer(struct{ io.Writer }{w.out}, io.LimitReader(m.Data, want), w.buffer)
	if err == nil && n < want {
		err = errors.New("it shrank while it was being read")
	}
	if err == nil {
		_, err = w.out.Write(make([]byte, padding(want)))
	}
	return err
}

// describeRegions sets the size, and returns what must come before the data.
func (w *Writer) describeRegions(h *header, m *Member) (list []byte) {
	for _, r := range m.Regions {
		h.size += r.End - r.Start
	}
	switch {
	case h.size == m.Size:
		return nil
	case w.private:
		list = strconv.AppendInt(nil, m.Size, 10)
		for _, r := range m.Regions {
			list = fmt.Appendf(list, ",%d,%d", r.Start, r.End)
		}
		h.records[sparseRecord] = string(list)
		return nil
	}
	// This is version 1.0 of GNU's format. A last, empty region sets the length.
	list = fmt.Appendln(nil, len(m.Regions)+1)
	for _, r := range append(slices.Clip(m.Regions), Region{m.Size, m.Size}) {
		list = fmt.Appendf(list, "%d\n%d\n", r.Start, r.End-r.Start)
	}
	list = append(list, make([]byte, padding(int64(len(list))))...)
	maps.Copy(h.records, map[string]string{
		"GNU.sparse.major": "1", "GNU.sparse.minor": "0", "GNU.sparse.name": h.name, "GNU.sparse.realsize": fmt.Sprint(m.Size),
	})
	// A reader that knows no holes must not take the packed form for the file.
	base := path.Base(h.name)
	h.name, h.size = "./GNUSparseFile.0/"+strings.ToValidUTF8(base[:min(len(base), 80)], ""), h.size+int64(len(list))
	return list
}

func (h *header) addXattrs(xattrs map[string][]byte) {
	for name, value := range xattrs {
		h.records[xattrKey(name)] = string(value)
		if kind, isACL := strings.CutPrefix(name, aclPrefix); isACL {
			if list, err := acl.Decode(value); err == nil && list != nil {
				h.records[aclRecord+kind] = list.String() // This is the one that tar --acls reads.
			}
		}
	}
}

// formatTime writes seconds as a decimal number, which before 1970 counts back.
func formatTime(t time.Time) string {
	seconds, nanos, sign := t.Unix(), t.Nanosecond(), ""
	if seconds < 0 && nanos > 0 {
		seconds, nanos, sign = -(seconds + 1), 1e9-nanos, "-"
	}
	return fmt.Sprintf("%s%d.%09d", sign, seconds, nanos)
}

// append encodes the header. What does not fit its field gets a record.
func (h *header) append(b []byte, m *Member) []byte {
	for key, text := range map[string]string{"path": h.name, "linkpath": h.link} {
		if len(text) > 100 {
			h.records[key] = text
		}
	}
	for key, n := range map[string]int64{"uid": int64(m.UID), "gid": int64(m.GID), "size": h.size} {
		if n >= 1<<21 && key != "size" || n >= 1<<33 {
			h.records[key] = strconv.FormatInt(n, 10)
		}
	}
	var records []byte
	for _, key := range slices.Sorted(maps.Keys(h.records)) {
		// A record starts with its length, which counts its own digits.
		length := len(key) + len(h.records[key]) + len(" =\n")
		length += len(strconv.Itoa(length + len(strconv.Itoa(length))))
		records = fmt.Appendf(records, "%d %s=%s\n", length, key, h.records[key])
	}
	b = (&header{name: "./PaxHeaders/entry", flag: tar.TypeXHeader, size: int64(len(records))}).appendBlock(b, &Member{Mode: 0o644})
	return h.appendBlock(append(append(b, records...), make([]byte, padding(int64(len(records))))...), m)
}

func (h *header) appendBlock(b []byte, m *Member) []byte {
	var block [blockBytes]byte
	octal := func(from, to int, n int64) {
		if n < 0 || n>>(3*(to-from-1)) > 0 {
			n = 0
		}
		for i := to - 2; i >= from; i, n = i-1, n>>3 {
			block[i] = '0' + byte(n&7)
		}
	}
	copy(block[:100], h.name)
	octal(100, 108, int64(m.Mode&0o7777))
	octal(108, 116, int64(m.UID))
	octal(116, 124, int64(m.GID))
	octal(124, 136, h.size)
	octal(136, 148, m.Mtime.Unix())
	copy(block[148:], "        ") // The checksum counts itself as spaces.
	block[156] = h.flag
	copy(block[157:257], h.link)
	copy(block[257:], "ustar\x0000")
	octal(329, 337, int64(unix.Major(m.Device)))
	octal(337, 345, int64(unix.Minor(m.Device)))
	var sum int64
	for _, c := range block {
		sum += int64(c)
	}
	octal(148, 155, sum)
	block[154] = 0
	return append(b, block[:]...)
}

// Close ends the archive.
func (w *Writer) Close() error {
	_, err := w.out.Write(make([]byte, 2*blockBytes))
	return err
}
