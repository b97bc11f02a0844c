package control

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// start connects to the mount that r has resolved paths in, and sends a request.
func (r *resolver) start(req request) (*net.UnixConn, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: r.socket})
	if err != nil {
		return nil, fmt.Errorf("%s: cannot reach the mount's daemon, which must be in this network namespace: %w", r.first, err)
	}
	// If this fails the daemon has hung up, and its response says why.
	_ = send(conn, req)
	return conn, nil
}

// finish reads the response to a command on paths. An error that names no culprit
// is the last path's.
func finish(conn io.Reader, paths ...string) (response, error) {
	res, err := receive[response](conn)
	culprit := len(paths) - 1
	if res.Culprit != nil && 0 <= *res.Culprit && *res.Culprit < culprit {
		culprit = *res.Culprit
	}
	if err != nil {
		return res, fmt.Errorf("%s: the mount's daemon did not answer (see the log in the store): %w", paths[culprit], err)
	}
	if err := res.err(); err != nil {
		return res, blame(paths[culprit], err)
	}
	return res, nil
}

func (r *resolver) call(req request, paths ...string) (response, error) {
	conn, err := r.start(req)
	if err != nil {
		return response{}, err
	}
	defer conn.Close()
	return finish(conn, paths...)
}

// Clone makes dst a copy of src.
func Clone(src, dst string, force bool) error {
	var r resolver
	defer r.close()
	from, err := r.existing(src)
	if err != nil {
		return err
	}
	to, err := r.entry(dst)
	if err != nil {
		return err
	}
	switch _, err = r.call(request{Op: opClone, Names: []mount.Name{from, to}, Force: force}, src, dst); {
	case errors.Is(err, syscall.EEXIST):
		return fmt.Errorf("%s exists already: pass --force to replace it", dst)
	case errors.Is(err, syscall.EINVAL):
		return fmt.Errorf("%s and %s are the same", src, dst)
	}
	return err
}

// Remove removes paths in one mount, and all under them.
func Remove(paths []string) (err error) {
	var r resolver
	defer r.close()
	names := make([]mount.Name, len(paths))
	for i, path := range paths {
		if names[i], err = r.entry(path); err != nil {
			return err
		}
	}
	_, err = r.call(request{Op: opRemove, Names: names}, paths...)
	return err
}

// Import makes the directory dst from the tar archive that write produces.
func Import(dst string, write func(io.Writer) error) (vfs.Imported, error) {
	var r resolver
	defer r.close()
	to, err := r.entry(dst)
	if err != nil {
		return vfs.Imported{}, err
	}
	if _, err := os.Lstat(strings.TrimRight(dst, "/")); err == nil {
		return vfs.Imported{}, fmt.Errorf("%s exists already: import makes a new directory", dst)
	}
	conn, err := r.start(request{Op: opImport, Names: []mount.Name{to}})
	if err != nil {
		return vfs.Imported{}, err
	}
	defer conn.Close()
	_ = conn.SetWriteBuffer(4 << 20) // The system may allow less.

	sendErr := sendArchive(conn, write)
	// Whatever happened, wait until the daemon has finished or cleaned up.
	_ = conn.CloseWrite()
	res, err := finish(conn, dst)
	if sendErr != nil && (err == nil || strings.Contains(res.Error, errAbandoned.Error())) {
		err = sendErr
	}
	if err != nil || res.Imported == nil {
		return vfs.Imported{}, err
	}
	return *res.Imported, nil
}

func sendArchive(conn io.Writer, write func(io.Writer) error) error {
	frames := bufio.NewWriterSize(frameWriter{conn}, 256<<10)
	if err := write(frames); err != nil {
		return err
	}
	if err := frames.Flush(); err != nil {
		return err
	}
	return writeFrame(conn, nil)
}

// Total returns what lies beneath path.
func Total(path string) (vfs.Total, error) {
	var r resolver
	defer r.close()
	name, err := r.existing(path)
	if err != nil {
		return vfs.Total{}, err
	}
	res, err := r.call(request{Op: opTotal, Names: []mount.Name{name}}, path)
	if err != nil || res.Total == nil {
		return vfs.Total{}, err
	}
	return *res.Total, nil
}

// callMount sends a request that is about the whole mount that holds path.
func callMount(op operation, path string) (response, error) {
	var r resolver
	defer r.close()
	_, err := r.node(path, path, 0)
	if errors.Is(err, syscall.ENOTDIR) {
		_, err = r.node(path, filepath.Dir(path), 0)
	}
	if err != nil {
		return response{}, blame(path, err)
	}
	r.close() // An open directory would keep what is removed meanwhile.
	return r.call(request{Op: op}, path)
}

// Collect frees what can be freed in the mount that holds path.
func Collect(path string) error {
	_, err := callMount(opCollect, path)
	return err
}

// Describe returns the state of the mount that holds path.
func Describe(path string) (Info, error) {
	res, err := callMount(opInfo, path)
	if err != nil || res.Info == nil {
		return Info{}, err
	}
	return *res.Info, nil
}

// Unmount unmounts dir, and waits until its store is closed.
func Unmount(dir string) error {
	point, err := Canonical(dir)
	if err != nil {
		return blame(dir, err)
	}
	store, err := mount.SourceAt(point)
	if errors.Is(err, mount.ErrNotMounted) {
		return fmt.Errorf("%s: no Osier store is mounted on this directory", dir)
	} else if err != nil {
		return err
	}

	var r resolver
	var conn *net.UnixConn
	_, err = r.node(dir, point, 0)
	r.close()
	dead := errors.Is(err, syscall.ENOTCONN)
	if err == nil {
		conn, err = r.start(request{Op: opUnmount})
	}
	if err != nil {
		// The daemon is dead, or this is root, whom a user's mount keeps out.
		if err := mount.Detach(point, dead); err != nil {
			return blame(dir, err)
		}
		if dead {
			return nil
		}
		return device.AwaitUnlocked(store, lingerTime)
	}
	defer conn.Close()
	if _, err := finish(conn, dir); err != nil {
		return err
	}
	if err := mount.Detach(point, false); err != nil {
		return blame(dir, err)
	}
	_ = conn.CloseWrite() // If it fails, so does the read.
	_, err = finish(conn, dir)
	return err
}
