package adopt

import (
	"errors"
	"fmt"
	"hash/maphash"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// A survey is what a folder was like before it was copied.
type survey struct {
	// stamps has a hash of each entry's state, in the order of a walk.
	stamps []uint64
	seed   maphash.Seed
	// dataBytes counts the contents of regular files, without holes.
	dataBytes int64
	// unseenNames has, for each file with hard links, how many of its names are not in the folder.
	unseenNames map[hostInode]uint64
	// privileged is the path of a device or a setuid or setgid program, if there is one.
	privileged string
}

var errChanged = errors.New("changed while the folder was being adopted")

func changedError(path string) error {
	return fmt.Errorf("%s %w: stop the program that writes there, and run this again", path, errChanged)
}

// survey reads the attributes of everything in the folder, and refuses what cannot be taken whole.
func (a *adoption) survey() (*survey, error) {
	_, end := a.Progress("scanning", 0)
	defer end()
	s := &survey{seed: maphash.MakeSeed(), unseenNames: map[hostInode]uint64{}}
	user := uint32(os.Geteuid())
	err := walk(a.ctx, a.dir, func(e *entry) error {
		// The store could record any owner, but the mount would shut that user out.
		if user != 0 && e.stat.Uid != user {
			return fmt.Errorf("%s belongs to the user %d: make it yours with \"sudo chown\", or move it out", e.path, e.stat.Uid)
		}
		if e.kind() == unix.S_IFREG {
			if err := unix.Faccessat(e.dirFd, e.name, unix.R_OK, 0); err != nil {
				return e.failure("read", err)
			}
		}
		return s.add(e)
	})
	if failure, ok := errors.AsType[*fs.PathError](err); ok && errors.Is(err, fs.ErrNotExist) {
		return nil, changedError(failure.Path)
	} else if ok && errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("%s cannot be read (%w): make it readable, or move it out", failure.Path, failure.Err)
	}
	return s, err
}

func (s *survey) add(e *entry) error {
	const statBlockBytes = 512
	stamp, err := s.stamp(e)
	s.stamps = append(s.stamps, stamp)
	isFile := e.kind() == unix.S_IFREG
	if isFile && e.stat.Mode&(unix.S_ISUID|unix.S_ISGID) != 0 || e.kind() == unix.S_IFBLK || e.kind() == unix.S_IFCHR {
		s.privileged = e.path
	}
	if e.isLinked() {
		if _, seen := s.unseenNames[e.inode()]; seen {
			s.unseenNames[e.inode()]--
			return err
		}
		s.unseenNames[e.inode()] = uint64(e.stat.Nlink) - 1 //nolint:unconvert // Its width depends on the architecture.
	}
	if isFile {
		s.dataBytes += min(e.stat.Size, e.stat.Blocks*statBlockBytes)
	}
	return err
}

// stamp returns a hash that differs after any change to an entry. Every change moves the ctime, but
// only by a tick of the host's clock, so the hash takes in the other attributes too.
func (s *survey) stamp(e *entry) (uint64, error) {
	var h maphash.Hash
	h.SetSeed(s.seed)
	st := e.stat
	st.Atim, st.Blocks = unix.Timespec{}, 0 // Reading changes the one, and write-back the other.
	if e.depth == 0 {
		// Moving the folder aside changes its ctime, so the extended attributes must speak for themselves.
		st.Ctim = unix.Timespec{}
		xattrs, err := e.xattrs(make([]byte, vfs.MaxXattrBytes))
		if err != nil {
			return 0, err
		}
		_, _ = fmt.Fprint(&h, xattrs) // It prints a map in the order of its keys.
	}
	maphash.WriteComparable(&h, st)
	for _, name := range e.names {
		_, _ = h.WriteString(name)
		_ = h.WriteByte('/')
	}
	return h.Sum64(), nil
}

// requireUnchanged returns an error that wraps errChanged if the folder, which is now at path, is not as
// it was surveyed. A directory's stamp covers its names, so the walks agree until a stamp differs.
func (a *adoption) requireUnchanged(s *survey, path string) error {
	_, end := a.Progress("looking for changes", 0)
	defer end()
	changed := func(at string) error { return changedError(a.dir + at[len(path):]) }
	left := s.stamps
	err := walk(a.ctx, path, func(e *entry) error {
		stamp, err := s.stamp(e)
		if err != nil {
			return err
		}
		if len(left) == 0 || stamp != left[0] {
			return changed(e.path)
		}
		left = left[1:]
		return nil
	})
	// The survey could find and read everything.
	if failure, ok := errors.AsType[*fs.PathError](err); ok && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)) {
		return changed(failure.Path)
	}
	return err
}

// differences describes how the mount will act unlike the folder, although it has the same contents.
func (s *survey) differences() (messages []string) {
	linkedOutside := 0
	for _, names := range s.unseenNames {
		if names > 0 {
			linkedOutside++
		}
	}
	if linkedOutside > 0 {
		messages = append(messages, fmt.Sprintf("files that had hard links outside the folder are now separate from those (%d in all)", linkedOutside))
	}
	if s.privileged != "" {
		messages = append(messages, fmt.Sprintf("devices, setuid and setgid are kept, but have no effect in the mount, as for %s", s.privileged))
	}
	return messages
}
