package volume

import (
	"io/fs"
	"path"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/vfs"
)

var (
	kinds = map[uint32]fs.FileMode{
		syscall.S_IFDIR: fs.ModeDir, syscall.S_IFLNK: fs.ModeSymlink, syscall.S_IFIFO: fs.ModeNamedPipe, syscall.S_IFSOCK: fs.ModeSocket,
		syscall.S_IFBLK: fs.ModeDevice, syscall.S_IFCHR: fs.ModeDevice | fs.ModeCharDevice,
	}
	specialBits = [...]struct {
		bit  uint32
		mode fs.FileMode
	}{{syscall.S_ISUID, fs.ModeSetuid}, {syscall.S_ISGID, fs.ModeSetgid}, {syscall.S_ISVTX, fs.ModeSticky}}
)

func permissionBits(mode fs.FileMode) uint32 {
	bits := uint32(mode.Perm())
	for _, special := range specialBits {
		if mode&special.mode != 0 {
			bits |= special.bit
		}
	}
	return bits
}

type fileInfo struct {
	name string
	attr vfs.Attr
}

func (i fileInfo) Name() string       { return i.name }
func (i fileInfo) Size() int64        { return i.attr.Size }
func (i fileInfo) ModTime() time.Time { return i.attr.Mtime }
func (i fileInfo) IsDir() bool        { return isDir(i.attr) }
func (i fileInfo) String() string     { return fs.FormatFileInfo(i) }

func (i fileInfo) Mode() fs.FileMode {
	mode := kinds[i.attr.Mode&syscall.S_IFMT] | fs.FileMode(i.attr.Mode)&fs.ModePerm
	for _, special := range specialBits {
		if i.attr.Mode&special.bit != 0 {
			mode |= special.mode
		}
	}
	return mode
}

func (i fileInfo) Sys() any {
	a := i.attr
	stamp := func(t time.Time) syscall.Timespec {
		return syscall.Timespec{Sec: t.Unix(), Nsec: int64(t.Nanosecond())}
	}
	st := &syscall.Stat_t{
		Ino: a.Inode, Mode: a.Mode, Uid: a.UID, Gid: a.GID, Rdev: a.Device, Size: a.Size, Blocks: (a.StoredBytes + 511) / 512,
		Atim: stamp(a.Atime), Mtim: stamp(a.Mtime), Ctim: stamp(a.Ctime),
	}
	setLinks(&st.Nlink, a.Links)
	return st
}

// setLinks is for a field whose width depends on the architecture.
func setLinks[N uint32 | uint64](field *N, links uint32) { *field = N(links) }

// Stat is [os.Root.Stat]. The result's Sys is a [*syscall.Stat_t].
func (v *Volume) Stat(name string) (fs.FileInfo, error) { return v.stat("stat", name, vfs.Follow) }

// Lstat is [os.Root.Lstat].
func (v *Volume) Lstat(name string) (fs.FileInfo, error) { return v.stat("lstat", name, vfs.Look) }

func (v *Volume) stat(op, name string, last vfs.Last) (info fs.FileInfo, _ error) {
	err := v.existing(op, name, last, func(p *vfs.Path) error {
		info = fileInfo{path.Base(name), p.Attr}
		return nil
	})
	return info, err
}

func setAttr(h *vfs.Handle, c vfs.Change) error {
	_, err := h.SetAttr(c)
	return err
}

func (v *Volume) change(op, name string, last vfs.Last, c vfs.Change) error {
	return v.existing(op, name, last, func(p *vfs.Path) error { return setAttr(p.Handle, c) })
}

func chmod(mode fs.FileMode) vfs.Change { return vfs.Change{Mode: new(permissionBits(mode))} }

func chown(uid, gid int) vfs.Change {
	c := vfs.Change{ClearSetID: true}
	if uid != -1 {
		c.UID = new(uint32(uid))
	}
	if gid != -1 {
		c.GID = new(uint32(gid))
	}
	return c
}

// Chmod is [os.Root.Chmod].
func (v *Volume) Chmod(name string, mode fs.FileMode) error {
	return v.change("chmod", name, vfs.Follow, chmod(mode))
}

// Chown is [os.Root.Chown].
func (v *Volume) Chown(name string, uid, gid int) error {
	return v.change("chown", name, vfs.Follow, chown(uid, gid))
}

// Lchown is [os.Root.Lchown].
func (v *Volume) Lchown(name string, uid, gid int) error {
	return v.change("lchown", name, vfs.Look, chown(uid, gid))
}

// Chtimes is [os.Root.Chtimes]. A zero time stays as it is.
func (v *Volume) Chtimes(name string, atime, mtime time.Time) error {
	var c vfs.Change
	if !atime.IsZero() {
		c.Atime = &atime
	}
	if !mtime.IsZero() {
		c.Mtime = &mtime
	}
	return v.change("chtimes", name, vfs.Follow, c)
}
