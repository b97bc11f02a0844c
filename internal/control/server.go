package control

import (
	"bufio"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// lingerTime is how long after an unmount the kernel may take to let go.
const lingerTime = 10 * time.Second

// A Server takes commands for one volume.
type Server struct {
	listener *net.UnixListener
	front    Front
	volume   *vfs.Volume
	info     Info

	stopping context.Context
	stop     context.CancelFunc
	commands sync.WaitGroup

	closed    chan struct{} // once the store is, with closeErr set
	closeErr  error
	farewells sync.WaitGroup
}

// Listen opens the socket. Commands wait until Serve.
func Listen() (*Server, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: "@osier/" + rand.Text()})
	if err != nil {
		return nil, err
	}
	s := newServer()
	s.listener = listener
	return s, nil
}

func newServer() *Server {
	s := &Server{closed: make(chan struct{})}
	s.stopping, s.stop = context.WithCancel(context.Background())
	return s
}

// Socket returns the name to connect to.
func (s *Server) Socket() string { return s.listener.Addr().String() }

// Serve takes commands in the background. Of info it fills in the gauges.
func (s *Server) Serve(front Front, v *vfs.Volume, info Info) {
	s.front, s.volume, s.info = front, v, info
	s.commands.Go(func() {
		for s.stopping.Err() == nil {
			if conn, err := s.listener.AcceptUnix(); err == nil {
				s.commands.Go(func() { s.serve(conn) })
			} else if !errors.Is(err, net.ErrClosed) {
				time.Sleep(10 * time.Millisecond) // Probably out of descriptors.
			}
		}
	})
}

// Stop cuts off the commands that are still sending, and waits for all to end.
func (s *Server) Stop() {
	s.stop()
	_ = s.listener.Close() // It has no file to remove, so it cannot fail.
	s.commands.Wait()
}

// Closed tells every unmount command how closing the store went. It follows Stop.
func (s *Server) Closed(err error) {
	s.closeErr = err
	close(s.closed)
	s.farewells.Wait()
}

// serve ignores errors in sending, which mean that the command has gone.
func (s *Server) serve(conn *net.UnixConn) {
	defer context.AfterFunc(s.stopping, func() { _ = conn.CloseRead() })()
	var req request
	peer, err := authorize(conn)
	if err == nil {
		req, err = receive[request](conn)
	}
	res := failure(err)
	if err == nil {
		res = s.run(req, conn, peer)
	}
	_ = writeFrame(conn, nil)
	if req.Op != opUnmount {
		_ = send(conn, res)
		_ = conn.Close()
		return
	}
	s.farewells.Go(func() {
		_ = send(conn, res)
		_ = send(conn, failure(s.awaitClose(conn)))
		_ = conn.Close()
	})
}

func peerOf(conn *net.UnixConn) (peer *unix.Ucred, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	controlErr := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	return peer, errors.Join(controlErr, err)
}

func authorize(conn *net.UnixConn) (*unix.Ucred, error) {
	peer, err := peerOf(conn)
	if err == nil && peer.Uid != 0 && int(peer.Uid) != os.Geteuid() {
		err = errors.New("only the mount's owner and root may use osier commands on it")
	}
	return peer, err
}

func (s *Server) run(req request, conn net.Conn, peer *unix.Ucred) response {
	switch names := req.Names; {
	case req.Op == opClone && len(names) == 2:
		return failure(s.clone(names[0], names[1], req.Force))
	case req.Op == opRemove:
		return failure(s.remove(names))
	case req.Op == opImport && len(names) == 1:
		// As with tar, only root gives files away.
		options := vfs.ImportOptions{UID: peer.Uid, GID: peer.Gid, Privileged: peer.Uid == 0}
		report, err := s.load(names[0], &frameReader{from: bufio.NewReaderSize(conn, 32<<10)}, options)
		res := failure(err)
		res.Imported = report
		return res
	case req.Op == opTotal && len(names) == 1:
		var total vfs.Total
		res := failure(s.with(names, func(handles []*vfs.Handle) (err error) {
			total, err = handles[0].Total()
			return err
		}))
		res.Total = total
		return res
	case req.Op.streams():
		return s.answer(req, conn)
	case (req.Op == opSnapshot || req.Op == opRestore || req.Op == opForget) && len(names) == 1:
		return failure(s.changeSnapshot(req))
	case req.Op == opSnapshots:
		return s.listSnapshots()
	case req.Op == opCollect:
		ctx := untilHangUp(conn)
		s.front.Settle(ctx)
		return failure(s.volume.Collect(ctx))
	case req.Op == opInfo:
		usage, err := s.volume.Usage()
		info, res := s.info, failure(err)
		info.UsedBytes, info.FreeBytes, info.CachedBytes = usage.UsedBytes, usage.FreeBytes, usage.CachedBytes
		info.BytesRead, info.BytesWritten = usage.BytesRead, usage.BytesWritten
		res.Info = info
		return res
	case req.Op == opUnmount:
		return response{}
	}
	return failure(fmt.Errorf("the mount's daemon does not know %q: unmount, and mount again with this osier", req.Op))
}

// awaitClose waits for the command to unmount, which it signals by closing its
// side, and then for the store to be closed.
func (s *Server) awaitClose(conn net.Conn) error {
	_, _ = conn.Read(make([]byte, 1))
	select {
	case <-s.stopping.Done():
	case <-time.After(lingerTime):
		return errors.Join(s.volume.Sync(),
			errors.New("it is unmounted here and synced, but the store stays open for a bind mount or another mount namespace"))
	}
	<-s.closed
	return s.closeErr
}
