package snapshotter

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"

	snapshotsapi "github.com/containerd/containerd/api/services/snapshots/v1"
	"github.com/containerd/containerd/v2/contrib/snapshotservice"
	"google.golang.org/grpc"
)

// Serve answers containerd on a Unix socket until ctx ends or the mount does. It calls
// ready once containerd can connect.
func (s *Snapshotter) Serve(ctx context.Context, socket string, ready func()) error {
	listener, err := listen(socket)
	if err != nil {
		return err
	}
	server := grpc.NewServer()
	snapshotsapi.RegisterSnapshotsServer(server, snapshotservice.FromSnapshotter(s))
	ctx, stop := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() {
		served <- server.Serve(listener)
		stop()
	}()
	ready()
	err = s.watchMount(ctx)
	server.GracefulStop()
	if serveErr := <-served; !errors.Is(serveErr, grpc.ErrServerStopped) {
		err = errors.Join(err, serveErr)
	}
	return err
}

// listen makes a socket that only this user can connect to. It replaces a stale socket, but nothing
// else.
func listen(socket string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(socket), 0o700); err != nil {
		return nil, err
	}
	if info, err := os.Lstat(socket); err == nil {
		conn, err := net.Dial("unix", socket)
		switch {
		case err == nil:
			return nil, errors.Join(fmt.Errorf("%s: another program is serving on it", socket), conn.Close())
		case info.Mode().Type() != fs.ModeSocket:
			return nil, fmt.Errorf("%s exists, and is not a socket", socket)
		case errors.Is(err, syscall.ECONNREFUSED):
			err = os.Remove(socket)
		}
		if err != nil {
			return nil, err
		}
	}
	// The socket must have its mode from the start: a chmod would leave a moment to connect in.
	previous := syscall.Umask(0o177)
	defer syscall.Umask(previous)
	return net.Listen("unix", socket)
}
