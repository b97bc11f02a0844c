package tarball

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

var errMultiVolume = errors.New("it continues an earlier volume, and multi-volume archives are not supported")

// member builds a Member from the latest header and the extension that preceded it.
func (r *reader) member(ext *extension) (m *Member, err error) {
	ext.inherit(&r.global)
	r.path = cmp.Or(ext.records["GNU.sparse.name"], ext.records["path"], ext.longPath, r.header.path())
	for _, key := range ext.unknown {
		r.omitted.Add(foreignHeaders, r.path, key)
	}
	m = &Member{Data: &r.data}
	if m.Path, err = SplitPath(r.path); err != nil {
		return nil, err
	}
	flag := r.header[typeOffset]
	f := &fields{header: &r.header, records: ext.records}
	size := f.number(sizeField, "size")
	switch flag {
	case typeLink, typeSymlink, typeChar, typeBlock, typeDir, typeFIFO:
		size = 0 // No data follows these, whatever size they state.
	}
	if size < 0 {
		return nil, errors.New("its size is negative")
	}
	r.startData(size)

	link := cmp.Or(ext.records["linkpath"], ext.longLink, r.header.text(linkField))
	if flag == typeLink {
		m.LinkTo, err = SplitPath(link)
		return m, err
	}
	kind, err := r.kind(ext)
	if err != nil {
		return nil, err
	}
	m.Mode = kind | uint32(f.number(modeField, "mode")&0o7777)
	m.UID, m.GID = r.owner(f.number(uidField, "uid")), r.owner(f.number(gidField, "gid"))
	m.Mtime, m.Atime = f.times()
	switch kind {
	case syscall.S_IFREG:
		err = r.readRegions(m, ext)
	case syscall.S_IFDIR:
		err = r.skipData() // In an incremental archive, a directory's data lists its names.
	case syscall.S_IFLNK:
		m.Target = link
	case syscall.S_IFCHR, syscall.S_IFBLK:
		m.Device, err = device(f.number(majorField, "SCHILY.devmajor"), f.number(minorField, "SCHILY.devminor"))
	}
	r.readXattrs(m, ext)
	return m, cmp.Or(f.err, err)
}

// kind returns the latest member's type, as in st_mode.
func (r *reader) kind(ext *extension) (uint32, error) {
	switch flag := r.header[typeOffset]; flag {
	case typeFile, typeOldFile, typeContiguous:
		// Before directories had a type, a slash marked them. An entry with data is a file even so.
		if strings.HasSuffix(r.path, "/") && r.data.left == 0 {
			return syscall.S_IFDIR, nil
		}
		return syscall.S_IFREG, nil
	case typeGNUSparse:
		return syscall.S_IFREG, nil
	case typeDir, typeGNUDumpDir:
		return syscall.S_IFDIR, nil
	case typeSymlink:
		return syscall.S_IFLNK, nil
	case typeChar:
		return syscall.S_IFCHR, nil
	case typeBlock:
		return syscall.S_IFBLK, nil
	case typeFIFO:
		if ext.records[socketRecord] != "" {
			return syscall.S_IFSOCK, nil
		}
		return syscall.S_IFIFO, nil
	case typeGNUContinued:
		return 0, errMultiVolume
	default:
		return 0, fmt.Errorf("its type %q is not supported", flag)
	}
}

// SplitPath returns the names in a member's path, and refuses "..". The path is relative to the
// archive's top even if it starts with a slash.
func SplitPath(path string) ([]string, error) {
	names := slices.DeleteFunc(strings.Split(path, "/"), func(name string) bool { return name == "" || name == "." })
	switch {
	case slices.Contains(names, ".."):
		return nil, fmt.Errorf("the path %s could lead outside the target", Quote(path))
	case strings.Contains(path, "\x00"):
		return nil, errors.New("a path has a NUL byte in it")
	}
	return names, nil
}

// owner converts a uid or gid. One that Linux cannot have is reported, and becomes NoID.
func (r *reader) owner(id int64) uint32 {
	if id < 0 || id >= NoID {
		r.omitted.Add(foreignOwners, r.path, strconv.FormatInt(id, 10))
		return NoID
	}
	return uint32(id)
}

func device(major, minor int64) (uint64, error) {
	const majorBits, minorBits = 12, 20
	if major < 0 || major >= 1<<majorBits || minor < 0 || minor >= 1<<minorBits {
		return 0, fmt.Errorf("its device number %d:%d is beyond Linux's range", major, minor)
	}
	return unix.Mkdev(uint32(major), uint32(minor)), nil
}

// fields reads a member's numeric fields, for each of which a pax record overrides the header. It
// keeps the first error in err.
type fields struct {
	header  *block
	records map[string]string
	err     error
}

func (f *fields) check(key string, ok bool) {
	if !ok && f.err == nil {
		f.err = fmt.Errorf("its %s is not a valid number", key)
	}
}

func (f *fields) number(in field, key string) int64 {
	if text := f.records[key]; text != "" {
		n, err := strconv.ParseInt(text, 10, 64)
		f.check(key, err == nil)
		return n
	}
	n, ok := f.header.number(in)
	f.check(key, ok)
	return n
}

func (f *fields) times() (mtime, atime time.Time) {
	if text := f.records["mtime"]; text != "" {
		mtime = f.parseTime("mtime", text)
	} else {
		mtime = time.Unix(f.number(mtimeField, "mtime"), 0)
	}
	if text := f.records["atime"]; text != "" {
		atime = f.parseTime("atime", text)
	} else if seconds := f.header.atime(); seconds != 0 {
		atime = time.Unix(seconds, 0)
	}
	return mtime, atime
}

// parseTime reads seconds with any number of decimals, and rounds them down to nanoseconds.
func (f *fields) parseTime(key, text string) time.Time {
	whole, decimals, _ := strings.Cut(text, ".")
	seconds, err := strconv.ParseInt(whole, 10, 64)
	f.check(key, err == nil && strings.Trim(decimals, "0123456789") == "")
	const nanoDigits = 9
	var nanos int64
	for i := range nanoDigits {
		nanos *= 10
		if i < len(decimals) {
			nanos += int64(decimals[i] - '0')
		}
	}
	if !strings.HasPrefix(whole, "-") {
		return time.Unix(seconds, nanos)
	}
	if len(strings.TrimRight(decimals, "0")) > nanoDigits { // Rounding a negative time down moves it away from zero.
		nanos++
	}
	return time.Unix(seconds, -nanos)
}
