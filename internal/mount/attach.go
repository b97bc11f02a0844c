package mount

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	fsType     = "fuse.osier"
	helper     = "fusermount3"
	devicePath = "/dev/fuse"
)

// ErrBusy reports a mount that something still uses.
var ErrBusy = errors.New("the mount is busy: a program has a file or its working directory there")

// Ready returns an error that says what is missing, if this user cannot mount.
func Ready() error {
	if _, err := os.Stat(devicePath); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is missing: install the fuse3 package and run \"modprobe fuse\" as root; "+
			"in a container, pass --device /dev/fuse --cap-add SYS_ADMIN", devicePath)
	}
	if err := unix.Access(devicePath, unix.R_OK|unix.W_OK); err != nil {
		return fmt.Errorf("%s: %w: it should have mode 0666, which the fuse3 package gives it", devicePath, err)
	}
	if os.Geteuid() == 0 {
		return nil
	}
	_, err := findHelper()
	return err
}

func findHelper() (string, error) {
	path, err := exec.LookPath(helper)
	if err != nil {
		return "", fmt.Errorf("%s is not on PATH, and only root can do without it: install the fuse3 package", helper)
	}
	return path, nil
}

// attach mounts a new FUSE connection on dir, and returns its descriptor. Root calls mount(2), and
// anyone else goes through fusermount3.
func attach(dir string, options Options) (int, error) {
	// These options go to mount(2) and to the helper alike. With default_permissions the kernel checks
	// permissions itself, from the attributes that it has cached.
	shared := fmt.Sprintf("default_permissions,max_read=%d", maxRequestBytes)
	if options.AllowOther {
		shared += ",allow_other"
	}
	var flags uintptr = unix.MS_NOATIME
	if !options.AllowSetuid {
		flags |= unix.MS_NOSUID
	}
	if !options.AllowDevices {
		flags |= unix.MS_NODEV
	}
	if options.ReadOnly {
		flags |= unix.MS_RDONLY
		shared += ",ro"
	}
	if options.NoExec {
		flags |= unix.MS_NOEXEC
	}
	if os.Geteuid() != 0 {
		if options.AllowSetuid || options.AllowDevices {
			return 0, errors.New("only root may allow setuid or device files")
		}
		if options.NoExec {
			shared += ",noexec"
		}
		return attachByHelper(dir, options.Source, shared)
	}
	fd, err := unix.Open(devicePath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, &fs.PathError{Op: "open", Path: devicePath, Err: err}
	}
	data := fmt.Sprintf("fd=%d,rootmode=%o,user_id=0,group_id=%d,%s", fd, unix.S_IFDIR, os.Getegid(), shared)
	if err = unix.Mount(options.Source, dir, fsType, flags, data); err == nil {
		return fd, nil
	}
	if errors.Is(err, unix.EPERM) {
		err = fmt.Errorf("%w: in a container, pass --cap-add SYS_ADMIN", err)
	}
	return 0, errors.Join(err, unix.Close(fd))
}

// attachByHelper runs the setuid helper, which mounts and sends the connection's descriptor back over
// a socket.
func attachByHelper(dir, source, options string) (int, error) {
	ours, theirs, err := socketPair()
	if err != nil {
		return 0, err
	}
	defer ours.Close()
	defer allowWriting(dir)()
	source = strings.NewReplacer(`\`, `\\`, `,`, `\,`).Replace(source)
	err = runHelper(theirs, "-o", options+",noatime,subtype=osier,fsname="+source, "--", dir)
	if err := errors.Join(err, theirs.Close()); err != nil {
		return 0, err
	}

	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(int(ours.Fd()), make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return 0, err
	}
	if messages, err := unix.ParseSocketControlMessage(control[:n]); err == nil && len(messages) == 1 {
		if fds, err := unix.ParseUnixRights(&messages[0]); err == nil && len(fds) == 1 {
			return fds[0], nil
		}
	}
	return 0, fmt.Errorf("%s sent no descriptor", helper)
}

// allowWriting makes dir writable, which fusermount3 requires, and returns a function that undoes that
// even beneath a mount. A mount point is best kept read-only, so that nothing is written to it while it is
// not mounted. If the mode cannot be changed, the helper reports what is wrong.
func allowWriting(dir string) (undo func()) {
	f, err := os.Open(dir)
	if err != nil {
		return func() {}
	}
	info, err := f.Stat()
	changed := err == nil && info.Mode()&unix.S_IWUSR == 0 && f.Chmod(info.Mode()|unix.S_IWUSR) == nil
	return func() {
		if changed {
			_ = f.Chmod(info.Mode())
		}
		_ = f.Close()
	}
}

func socketPair() (a, b *os.File, _ error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	return os.NewFile(uintptr(pair[0]), "socket"), os.NewFile(uintptr(pair[1]), "socket"), nil
}

// runHelper runs fusermount3, with a socket for it to answer on if there is one. The C locale keeps
// its messages recognizable.
func runHelper(socket *os.File, args ...string) error {
	path, err := findHelper()
	if err != nil {
		return err
	}
	cmd := exec.Command(path, args...)
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	if socket != nil {
		cmd.ExtraFiles = []*os.File{socket}
		cmd.Env = append(cmd.Env, "_FUSE_COMMFD=3")
	}
	out, err := cmd.CombinedOutput()
	switch {
	case err == nil || len(out) == 0:
		return err
	case bytes.Contains(out, []byte("resource busy")):
		return ErrBusy
	}
	return errors.New(string(bytes.TrimSpace(out)))
}

// Detach unmounts dir. If lazy, a busy mount is hidden at once and ends with its last user.
func Detach(dir string, lazy bool) error {
	if os.Geteuid() != 0 {
		option := "-u"
		if lazy {
			option = "-uz"
		}
		return runHelper(nil, option, "--", dir)
	}
	flags := unix.UMOUNT_NOFOLLOW
	if lazy {
		flags |= unix.MNT_DETACH
	}
	err := unix.Unmount(dir, flags)
	if errors.Is(err, unix.EBUSY) {
		return ErrBusy
	}
	return err
}
