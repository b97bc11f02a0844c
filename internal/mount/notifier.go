package mount

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"os/exec"
	ossignal "os/signal"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// notifierArg is the argument that makes the program a notifier's process.
	notifierArg = "--notify-kernel"
	// The descriptors that this process is started with.
	notifierDeviceFd, notifierSocketFd = 3, 4

	// cloneDeviceIoctl is FUSE_DEV_IOC_CLONE, which joins an open /dev/fuse to another's connection.
	cloneDeviceIoctl = 0x8004e500
)

// A notifier sends the notifications that may wait, from a process of its own.
//
// A notification waits for a kernel lock, and no signal ends that wait. The lock's holder
// may be waiting for a reply. If the daemon were killed then, its thread could never end,
// so its device would never close, and the mount would hang for good. With the wait in
// another process, the daemon always dies at once. That process then fails all requests
// until its own notifications have returned, and exits, which ends the connection.
//
// The two exchange frames on a socket, and any number may be outstanding:
//
//	id | length | the notifications
//	id | errno
type notifier struct {
	device  int // the daemon's own, for when there is no process
	log     *slog.Logger
	process *exec.Cmd
	socket  net.Conn
	sending sync.WaitGroup

	mu      sync.Mutex
	waiting map[uint32]chan error // by id; nil if there is no process
	lastID  uint32
	closed  bool
}

var errNotifierGone = errors.New("the notifier's process has gone")

// startNotifier never fails. Without a process, only the safety against a kill is lost.
func startNotifier(device int, log *slog.Logger) *notifier {
	n := &notifier{device: device, log: log}
	if err := n.startProcess(); err != nil {
		log.Warn("the daemon will notify the kernel itself, so killing it may hang the mount", "cause", err)
		return n
	}
	n.waiting = map[uint32]chan error{}
	go n.receive()
	return n
}

func (n *notifier) startProcess() error {
	// With a device of its own in the process, closing the daemon's fails the requests that the daemon had read.
	fd, err := unix.Open(devicePath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return &fs.PathError{Op: "open", Path: devicePath, Err: err}
	}
	device := os.NewFile(uintptr(fd), devicePath)
	defer device.Close()
	if err := unix.IoctlSetPointerInt(fd, cloneDeviceIoctl, n.device); err != nil {
		return os.NewSyscallError("cloning the FUSE device", err)
	}
	ours, theirs, err := socketPair()
	if err != nil {
		return err
	}
	defer ours.Close()
	defer theirs.Close()
	if n.socket, err = net.FileConn(ours); err != nil {
		return err
	}
	// This path also gives the process another name, so that "pkill -9 osier" spares it.
	n.process = &exec.Cmd{Path: "/proc/self/exe", Args: []string{"osier", notifierArg}, Dir: "/", ExtraFiles: []*os.File{device, theirs}}
	n.process.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := n.process.Start(); err != nil {
		n.process = nil
		return errors.Join(err, n.socket.Close())
	}
	return nil
}

func (n *notifier) notify(messages notifications) error {
	if len(messages) == 0 {
		return nil
	}
	n.mu.Lock()
	if n.closed {
		n.mu.Unlock()
		return fs.ErrClosed
	}
	n.sending.Add(1)
	defer n.sending.Done()
	result := n.submitLocked(messages)
	n.mu.Unlock()
	if err := <-result; !errors.Is(err, errNotifierGone) {
		return err
	}
	return messages.send(n.device, false)
}

func (n *notifier) submitLocked(messages notifications) <-chan error {
	result := make(chan error, 1)
	if n.waiting == nil {
		result <- errNotifierGone
		return result
	}
	n.lastID++
	n.waiting[n.lastID] = result
	_, _ = (&net.Buffers{frameHeader(n.lastID, uint32(len(messages))), messages}).WriteTo(n.socket) // Then receive fails too.
	return result
}

// receive hands out results until the process has gone.
func (n *notifier) receive() {
	for {
		id, errno, err := readFrameHeader(n.socket)
		if err != nil {
			break
		}
		n.mu.Lock()
		result := n.waiting[id]
		delete(n.waiting, id)
		n.mu.Unlock()
		if errno != 0 {
			result <- syscall.Errno(errno)
		}
		close(result)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.closed {
		n.log.Warn("the notifier's process has gone, so killing the daemon may hang the mount")
	}
	for _, result := range n.waiting {
		result <- errNotifierGone
	}
	n.waiting = nil
}

// finish waits for the notifications in progress, which need requests to be served, and takes no more.
func (n *notifier) finish() {
	n.mu.Lock()
	n.closed = true
	n.mu.Unlock()
	n.sending.Wait()
}

// stop ends the process. It follows finish, once the daemon has stopped serving.
func (n *notifier) stop() {
	if n.process != nil {
		_ = n.socket.Close()
		_ = n.process.Wait() // How it ends changes nothing.
	}
}

func frameHeader(id, value uint32) []byte {
	return binary.NativeEndian.AppendUint32(binary.NativeEndian.AppendUint32(nil, id), value)
}

func readFrameHeader(r io.Reader) (id, value uint32, _ error) {
	var header [8]byte
	_, err := io.ReadFull(r, header[:])
	return binary.NativeEndian.Uint32(header[:]), binary.NativeEndian.Uint32(header[4:]), err
}

// IsNotifier reports whether a mount has started this process, which must then call RunNotifier.
func IsNotifier() bool { return len(os.Args) == 2 && os.Args[1] == notifierArg }

// RunNotifier is the notifier's process. It returns once the daemon has gone.
func RunNotifier() {
	// A service manager signals every process, and the daemon needs this one to stop cleanly.
	ossignal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	socket := os.NewFile(notifierSocketFd, "socket")
	frames := bufio.NewReader(socket)
	var sending sync.WaitGroup
	for {
		id, length, err := readFrameHeader(frames)
		if err != nil {
			break
		}
		messages := make(notifications, length)
		if _, err := io.ReadFull(frames, messages); err != nil {
			break
		}
		sending.Go(func() {
			errno, _ := errors.AsType[syscall.Errno](messages.send(notifierDeviceFd, true))
			_, _ = socket.Write(frameHeader(id, uint32(errno))) // Then the next read fails too.
		})
	}
	go failRequests(notifierDeviceFd)
	sending.Wait()
}

// failRequests answers every request as a mount without a daemon does.
func failRequests(device int) {
	request := make([]byte, bufferBytes)
	for {
		_, err := unix.Read(device, request)
		if err == nil {
			_, _ = unix.Write(device, errorReply(request, unix.ENOTCONN)) // Some requests take no reply.
		} else if !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ENOENT) {
			return
		}
	}
}
