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

	"github.com/osierfs/osier/internal/fork"
	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/vfs"
)

const (
	// socketBufferBytes is how much a client may have in flight. It is large to keep an
	// import quick. The system may allow less.
	socketBufferBytes = 4 << 20
	// acceptRetryDelay is the pause after a failed accept, which most likely lacked a descriptor.
	acceptRetryDelay = 10 * time.Millisecond
)

// A Server carries out commands on one volume. A daemon calls Listen, Serve, Stop and Closed, in that order.
type Server struct {
	listener *net.UnixListener // nil for a store that the program has opened itself

	mount     Mount
	volume    *vfs.Volume
	info      Info
	scheduler *history.Scheduler // runs only in a daemon
	attached  chan struct{}      // closed once the four fields above are set

	stopMu   sync.Mutex      // keeps Dial from starting a command that Stop would not wait for
	stopping context.Context // ends when Stop is called
	stop     context.CancelFunc
	commands sync.WaitGroup // the accept loop, the scheduler, and each connection

	runs runTable

	storeClosed     chan struct{} // closed once closeErr is set
	closeErr        error         // from closing the store
	secondResponses sync.WaitGroup
}

// Listen opens the socket. It comes before mounting, because the mount tells clients the
// socket's name. Commands wait until Serve is called.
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
	s := &Server{attached: make(chan struct{}), storeClosed: make(chan struct{})}
	s.stopping, s.stop = context.WithCancel(context.Background())
	return s
}

// Socket returns the name to connect to.
func (s *Server) Socket() string { return s.listener.Addr().String() }

// Serve accepts commands, and takes automatic snapshots, in the background. The caller fills in the fields
// of info that stay the same, and the server adds the current usage whenever it is asked.
//
// It first settles the forks that are not lasting. It serves even if that fails.
func (s *Server) Serve(m Mount, v *vfs.Volume, info Info) (settleErr error) {
	// No program can be using a fork that an earlier daemon left unsettled. This comes before any
	// command, which could make a fork that is in use.
	if !info.ReadOnly {
		settleErr = fork.Settler{Volume: v, Change: m.Change}.SettleAll(s.stopping)
	}
	s.attach(m, v, info)
	s.commands.Go(func() { s.scheduler.Run(s.stopping) })
	s.commands.Go(func() {
		for s.stopping.Err() == nil {
			conn, err := s.listener.AcceptUnix()
			if err == nil {
				s.commands.Go(func() { s.serve(conn) })
			} else if !errors.Is(err, net.ErrClosed) {
				time.Sleep(acceptRetryDelay)
			}
		}
	})
	return settleErr
}

func (s *Server) attach(m Mount, v *vfs.Volume, info Info) {
	s.mount = m
	s.volume = v
	s.info = info
	s.scheduler = history.NewScheduler(v, schedulerHost{m}, v.Log())
	close(s.attached)
}

// Dial connects to the server from within its own process. The mount's tunnels use it, and
// so does a program that has opened a store itself.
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
	clientEnd, clientErr := connFromDescriptor(pair[0])
	serverEnd, serverErr := connFromDescriptor(pair[1])
	if err := errors.Join(clientErr, serverErr); err != nil {
		return nil, fmt.Errorf("making a socket: %w", err)
	}
	_ = clientEnd.SetWriteBuffer(socketBufferBytes) // It only helps speed.
	s.commands.Go(func() {
		select {
		case <-s.attached:
			s.serve(serverEnd)
		case <-s.stopping.Done():
			_ = serverEnd.Close()
		}
	})
	return clientEnd, nil
}

// connFromDescriptor returns a connection for a Unix socket, and closes the descriptor that it was given.
func connFromDescriptor(fd int) (*net.UnixConn, error) {
	f := os.NewFile(uintptr(fd), "socket")
	conn, err := net.FileConn(f)
	unixConn, _ := conn.(*net.UnixConn) // It is nil after an error.
	return unixConn, errors.Join(err, f.Close())
}

// Stop ends the input of every command, which interrupts imports and queries, and waits
// for all commands to finish.
func (s *Server) Stop() {
	s.stopMu.Lock()
	s.stop()
	s.stopMu.Unlock()
	_ = s.listener.Close() // An abstract socket has no file to remove, so this cannot fail.
	s.commands.Wait()
}

// Closed tells every waiting unmount command how closing the store went. It follows Stop.
func (s *Server) Closed(err error) {
	s.closeErr = err
	close(s.storeClosed)
	s.secondResponses.Wait()
}

// serve handles one connection. It ignores errors in sending, which mean that the client has gone.
func (s *Server) serve(conn *net.UnixConn) {
	stopWatching := context.AfterFunc(s.stopping, func() { _ = conn.CloseRead() })
	defer stopWatching()

	c := &command{server: s, volume: s.volume, conn: conn}
	response := c.run()
	_ = writeEndFrame(conn)
	if c.secondResponse == nil {
		_ = writeFrame(conn, response)
		_ = conn.Close()
		return
	}
	// Stop must not wait for this goroutine, which may itself wait for the store to be closed.
	s.secondResponses.Go(func() {
		_ = writeFrame(conn, response)
		_ = writeFrame(conn, encodeResponse(none{}, c.secondResponse()))
		_ = conn.Close()
	})
}
