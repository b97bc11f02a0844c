package tarball

import (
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
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/acl"
)

// RegionAlign divides the start of each region that a Writer stores.
const RegionAlign = 64 << 10

// ErrShrank says that a file had less data than its size. The Writer has made up the
// rest with zeros, so the archive can go on.
var ErrShrank = errors.New("it shrank while it was being read")

var typeFlags = map[uint32]byte{
	syscall.S_IFREG: typeFile, syscall.S_IFDIR: typeDir, syscall.S_IFLNK: typeSymlink,
	syscall.S_IFIFO: typeFIFO, syscall.S_IFCHR: typeChar, syscall.S_IFBLK: typeBlock, syscall.S_IFSOCK: typeFIFO,
}

// FitRegions widens a file's regions, which are in order, to what a Writer can store.
// If they are too many it joins those that are closest.
func FitRegions(regions []Region, size int64) []Region {
	for gap := int64(0); gap == 0 || len(regions) > maxRegions; gap = max(2*gap, RegionAlign) {
		joined := regions[:0]
		for _, r := range regions {
			// GNU tar needs each region but the last to be whole blocks.
			joined = appendRegion(joined, Region{r.Start - r.Start%RegionAlign, min(r.End+padding(r.End), size)}, gap)
		}
		regions = joined
	}
	return regions
}

// A Writer writes an archive in the pax format. The standard library's cannot write holes.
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

// A header is the fields of a ustar header, and the pax records that go before it.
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
	h.records["mtime"] = formatTime(m.Mtime)
	if !m.Atime.IsZero() {
		h.records["atime"] = formatTime(m.Atime)
	}
	var holes []byte
	switch {
	case m.LinkTo != nil:
		h.flag, h.link = typeLink, joinPath(m.LinkTo)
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
	if err == nil {
		err = w.writeZeros(want - n + padding(want))
	}
	if err == nil && n < want {
		return ErrShrank
	}
	return err
}

func (w *Writer) writeZeros(n int64) error {
	zeros := w.buffer[:min(n, int64(len(w.buffer)))]
	clear(zeros)
	for ; n > 0; n -= int64(len(zeros)) {
		if _, err := w.out.Write(zeros[:min(n, int64(len(zeros)))]); err != nil {
			return err
		}
	}
	return nil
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
	if !utf8.ValidString(h.records["path"]) || !utf8.ValidString(h.records["linkpath"]) || !utf8.ValidString(h.records["GNU.sparse.name"]) {
		h.records["hdrcharset"] = "BINARY" // Without it, bsdtar fails in converting them.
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
	b = (&header{name: "./PaxHeaders/entry", flag: typeExtended, size: int64(len(records))}).appendBlock(b, &Member{Mode: 0o644})
	return h.appendBlock(append(append(b, records...), make([]byte, padding(int64(len(records))))...), m)
}

func (h *header) appendBlock(out []byte, m *Member) []byte {
	var b block
	copy(b.bytes(nameField), h.name)
	b.setNumber(modeField, int64(m.Mode&0o7777))
	b.setNumber(uidField, int64(m.UID))
	b.setNumber(gidField, int64(m.GID))
	b.setNumber(sizeField, h.size)
	b.setNumber(mtimeField, m.Mtime.Unix())
	b[typeOffset] = h.flag
	copy(b.bytes(linkField), h.link)
	copy(b.bytes(magicField), "ustar\x0000")
	b.setNumber(majorField, int64(unix.Major(m.Device)))
	b.setNumber(minorField, int64(unix.Minor(m.Device)))
	// The checksum has six digits, a NUL and a space.
	sum, _ := b.checksums()
	b.setNumber(field{checksumField.start, checksumField.end - 1}, sum)
	b[checksumField.end-1] = ' '
	return append(out, b[:]...)
}

// Close ends the archive.
func (w *Writer) Close() error { return w.writeZeros(2 * blockBytes) }
