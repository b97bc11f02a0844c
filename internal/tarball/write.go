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

// RegionAlign is the alignment of the start of each region that a Writer stores.
const RegionAlign = 64 << 10

// ErrShrank says that a file had less data than its size. The Writer has filled in the
// rest with zeros, so the archive can go on.
var ErrShrank = errors.New("it shrank while it was being read")

var typeFlags = map[uint32]byte{
	syscall.S_IFREG: typeFile, syscall.S_IFDIR: typeDir, syscall.S_IFLNK: typeSymlink,
	syscall.S_IFIFO: typeFIFO, syscall.S_IFCHR: typeChar, syscall.S_IFBLK: typeBlock, syscall.S_IFSOCK: typeFIFO,
}

// FitRegions widens a file's regions, which must be in order, to what a Writer can store. If there are
// too many, it merges those that are closest. It reuses the memory of regions.
func FitRegions(regions []Region, size int64) []Region {
	var gap int64
	for {
		joined := regions[:0]
		for _, r := range regions {
			// GNU tar needs each region but the last to be whole blocks.
			joined = appendRegion(joined, Region{r.Start - r.Start%RegionAlign, min(r.End+padding(r.End), size)}, gap)
		}
		regions = joined
		if len(regions) <= maxRegions {
			return regions
		}
		gap = max(2*gap, RegionAlign)
	}
}

// A Writer writes an archive in the pax format. The standard library's cannot write holes.
type Writer struct {
	out     io.Writer
	private bool
	buffer  []byte
}

// NewWriter returns a Writer. It stores holes as GNU tar does, unless the archive is private: then it
// uses our own records, which only Read knows. Only a private archive may be given sockets.
func NewWriter(out io.Writer, private bool) *Writer {
	return &Writer{out: out, private: private, buffer: make([]byte, 256<<10)}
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
	var mapData []byte
	switch {
	case m.LinkTo != nil:
		h.flag, h.link = typeLink, joinPath(m.LinkTo)
	case kind == syscall.S_IFDIR:
		h.name += "/"
	case kind == syscall.S_IFSOCK:
		h.records[socketRecord] = "1"
	case kind == syscall.S_IFREG:
		mapData = w.describeRegions(&h, m)
	}
	h.addXattrs(m.Xattrs)
	if _, err := w.out.Write(append(h.append(w.buffer[:0], m), mapData...)); err != nil {
		return err
	}
	if h.size == 0 {
		return nil
	}
	want := h.size - int64(len(mapData))
	// Hiding any ReadFrom makes CopyBuffer use our buffer, whose size suits whole chunks.
	n, err := io.CopyBuffer(struct{ io.Writer }{w.out}, io.LimitReader(m.Data, want), w.buffer)
	if err != nil {
		return err
	}
	if err := w.writeZeros(want - n + padding(want)); err != nil {
		return err
	}
	if n < want {
		return ErrShrank
	}
	return nil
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

// describeRegions sets a file's size in its header, and adds the records for any holes. It returns the
// sparse map, if that is to go before the data.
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
	// This is GNU's sparse format 1.0. A last, empty region marks the file's size.
	list = fmt.Appendln(nil, len(m.Regions)+1)
	for _, r := range append(slices.Clip(m.Regions), Region{m.Size, m.Size}) {
		list = fmt.Appendf(list, "%d\n%d\n", r.Start, r.End-r.Start)
	}
	list = append(list, make([]byte, padding(int64(len(list))))...)
	maps.Copy(h.records, map[string]string{
		"GNU.sparse.major": "1", "GNU.sparse.minor": "0", "GNU.sparse.name": h.name, "GNU.sparse.realsize": fmt.Sprint(m.Size),
	})
	// A reader that does not know this format would extract the map and the packed data. Give it
	// another name for those, short enough for the name field, as GNU tar does.
	const maxBaseBytes = 80
	base := path.Base(h.name)
	h.name = "./GNUSparseFile.0/" + strings.ToValidUTF8(base[:min(len(base), maxBaseBytes)], "")
	h.size += int64(len(list))
	return list
}

func (h *header) addXattrs(xattrs map[string][]byte) {
	for name, value := range xattrs {
		h.records[xattrKey(name)] = string(value)
		if kind, isACL := strings.CutPrefix(name, aclPrefix); isACL {
			if list, err := acl.Decode(value); err == nil && list != nil {
				h.records[aclRecord+kind] = list.String() // tar --acls reads only this text form.
			}
		}
	}
}

// formatTime returns a time as decimal seconds. Before 1970 the fraction counts backwards too,
// unlike that of a time.Time.
func formatTime(t time.Time) string {
	seconds, nanos := t.Unix(), t.Nanosecond()
	if seconds < 0 && nanos > 0 {
		return fmt.Sprintf("-%d.%09d", -(seconds + 1), 1e9-nanos)
	}
	return fmt.Sprintf("%d.%09d", seconds, nanos)
}

// append appends a member's pax header and its ustar header to b. A value that does not fit its ustar
// field gets a pax record.
func (h *header) append(b []byte, m *Member) []byte {
	if len(h.name) > nameField.end-nameField.start {
		h.records["path"] = h.name
	}
	if len(h.link) > linkField.end-linkField.start {
		h.records["linkpath"] = h.link
	}
	if !utf8.ValidString(h.records["path"]) || !utf8.ValidString(h.records["linkpath"]) || !utf8.ValidString(h.records["GNU.sparse.name"]) {
		h.records["hdrcharset"] = "BINARY" // Without it, bsdtar fails when it converts these names.
	}
	h.addIfTooLarge("uid", uidField, int64(m.UID))
	h.addIfTooLarge("gid", gidField, int64(m.GID))
	h.addIfTooLarge("size", sizeField, h.size)
	var records []byte
	for _, key := range slices.Sorted(maps.Keys(h.records)) {
		// A record starts with its length, which counts its own digits.
		length := len(key) + len(h.records[key]) + len(" =\n")
		length += len(strconv.Itoa(length + len(strconv.Itoa(length))))
		records = fmt.Appendf(records, "%d %s=%s\n", length, key, h.records[key])
	}
	paxHeader := header{name: "./PaxHeaders/entry", flag: typeExtended, size: int64(len(records))}
	b = paxHeader.appendBlock(b, &Member{Mode: 0o644})
	b = append(b, records...)
	b = append(b, make([]byte, padding(paxHeader.size))...)
	return h.appendBlock(b, m)
}

// addIfTooLarge adds a record for a number that has too many octal digits for its field.
func (h *header) addIfTooLarge(key string, f field, n int64) {
	digits := f.end - f.start - 1 // A NUL follows them.
	if n >= 1<<(3*digits) {
		h.records[key] = strconv.FormatInt(n, 10)
	}
}

// appendBlock appends the ustar header alone.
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
