package git

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// Relocate keeps git's untracked cache valid in fork, which is a fresh copy of origin. The
// cache names its work tree's path, and at any other git would read every directory again.
//
// It only saves time, so a caller may ignore its error: the index is then as it was. It does
// nothing if there is no such cache, or if the index is not as expected.
func Relocate(origin, fork string) error {
	fork, err := realPath(fork)
	if err != nil {
		return err
	}
	repo, found := findRepository(fork)
	if _, own := beneath(fork, repo.gitDir); !found || !own {
		return nil
	}
	origin, err = realPath(origin)
	if err != nil {
		return err
	}
	path := filepath.Join(repo.gitDir, "index")
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() {
		return nil //nolint:nilerr // A new repository has no index.
	}
	return replaceTail(path, func(file []byte) (int, []byte, bool) { return relocateIndex(file, origin, fork) })
}

// cacheIdent returns how the untracked cache of the work tree at top starts.
func cacheIdent(top string) []byte {
	ident := "Location " + top + ", system Linux\x00"
	return append(appendVarint(nil, len(ident)), ident...)
}

// relocateIndex moves the untracked cache in an index file from one work tree to another.
// The new file is the first keptBytes of the old one, and then tail.
func relocateIndex(file []byte, from, to string) (keptBytes int, tail []byte, ok bool) {
	x, ok := parseIndex(file)
	if !ok {
		return 0, nil, false
	}
	for i, e := range x.extensions {
		if cache, ok := bytes.CutPrefix(e.data, cacheIdent(from)); ok && e.signature == "UNTR" {
			x.extensions[i].data = append(cacheIdent(to), cache...)
			tail, ok = x.encodeTail(file[len(x.entries):])
			return len(x.entries), tail, ok
		}
	}
	return 0, nil, false
}

// replaceTail changes the end of an index file as git would, by a rename from its lock file.
func replaceTail(path string, edit func(file []byte) (keptBytes int, tail []byte, ok bool)) error {
	old, err := os.Open(path)
	if err != nil {
		return err
	}
	defer old.Close()
	info, err := old.Stat()
	if err != nil {
		return err
	}
	file := make([]byte, info.Size())
	if _, err := old.ReadAt(file, 0); err != nil {
		return err
	}
	keptBytes, tail, ok := edit(file)
	if !ok {
		return nil
	}
	lock, err := os.OpenFile(path+".lock", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	// Between files this is copy_file_range, so the fork goes on sharing the entries' space.
	_, copyErr := io.CopyN(lock, old, int64(keptBytes))
	_, writeErr := lock.Write(tail)
	// Git distrusts an entry whose file is no older than the index. A later time would make it
	// trust one whose file had changed within the same tick of the clock.
	err = errors.Join(copyErr, writeErr, lock.Chmod(info.Mode()), lock.Close(),
		giveToOwner(lock.Name(), info), os.Chtimes(lock.Name(), time.Time{}, info.ModTime()))
	// The lock keeps git out from now on, but git may have replaced the file before that.
	if now, statErr := os.Lstat(path); err == nil && statErr == nil && os.SameFile(info, now) {
		err = os.Rename(lock.Name(), path)
		if err == nil {
			return nil
		}
	}
	return errors.Join(err, os.Remove(lock.Name()))
}

// giveToOwner gives a file that root has made to the owner of another file. Git refuses a
// repository that belongs to someone else.
func giveToOwner(path string, like fs.FileInfo) error {
	owner, ok := like.Sys().(*syscall.Stat_t)
	if !ok || os.Geteuid() != 0 || owner.Uid == 0 {
		return nil
	}
	return os.Lchown(path, int(owner.Uid), int(owner.Gid))
}
