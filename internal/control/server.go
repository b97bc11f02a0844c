package control

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// lingerTime is how long after an unmount the kernel may take to let go.
const lingerTime = 10 * time.Second

// socketBufferBytes is what a command may have in flight, for an import's sake. The system may allow less.
const socketBufferBytes = 4 << 20

// A Server takes commands for one volume.
type Server struct {
	listener *net.UnixListener
	front    Front
	volume   *vfs.Volume
	info     Info

	serving  chan struct{} // is closed once the three fields above are set
	stopMu   sync.Mutex    // keeps Dial from starting a command that Stop would not wait for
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
	s := &Server{serving: make(chan struct{}), closed: make(chan struct{})}
	s.stopping, s.stop = context.WithCancel(context.Background())
	return s
}

// Socket returns the name to connect to.
func (s *Server) Socket() string { return s.listener.Addr().String() }

// Serve takes commands in the background. Of info it fills in the gauges.
func (s *Server) Serve(front Front, v *vfs.Volume, info Info) {
	s.attach(front, v, info)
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

func (s *Server) attach(front Front, v *vfs.Volume, info Info) {
	s.front, s.volume, s.info = front, v, info
	close(s.serving)
}

// Dial connects to the server from within its own process.
func (s *Server) Dial() (*net.UnixConn, error) {
	s.stopMu.Lock()
	defer s.stopMu.Unlock()
	if s.stopping.Err() != nil {
		return nil, net.ErrClosed
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	var ends [2]*net.UnixConn
	for i, fd := range pair {
		f := os.NewFile(uintptr(fd), "socket")
		conn, connErr := net.FileConn(f)
		ends[i], _ = conn.(*net.UnixConn)
		err = errors.Join(err, connErr, f.Close())
	}
	if err != nil {
		return nil, fmt.Errorf("making a socket: %w", err)
	}
	_ = ends[0].SetWriteBuffer(socketBufferBytes)
	s.commands.Go(func() {
		select {
		case <-s.serving:
			s.serve(ends[1])
		case <-s.stopping.Done():
			_ = ends[1].Close()
		}
	})
	return ends[0], nil
}

// Stop cuts off the commands that are still sending, and waits for all to end.
func (s *Server) Stop() {
	s.stopMu.Lock()
	s.stop()
	s.stopMu.Unlock()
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
	err := turnAwayStrangers(conn)
	if err == nil {
		req, err = receive[request](conn)
	}
	res := failure(err)
	if err == nil {
		res = s.run(req, conn)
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

// turnAwayStrangers spares the server from reading requests that could hold no ticket.
func turnAwayStrangers(conn *net.UnixConn) error {
	peer, err := peerOf(conn)
	if err == nil && !mount.MayCommand(peer.Uid) {
		err = errStranger
	}
	return err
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
