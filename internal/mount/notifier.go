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
	// notifierArg is the argument that makes this program run as the notifier's process.
	notifierArg = "--notify-kernel"
	// The notifier's process is started with these descriptors.
	notifierDeviceFd, notifierSocketFd = 3, 4

	// cloneDeviceIoctl is FUSE_DEV_IOC_CLONE, which joins an open /dev/fuse to another's connection.
	cloneDeviceIoctl = 0x8004e500
)

// A notifier sends the notifications that may block. It hands them to a second process, so that the
// daemon can always be killed.
//
// A notification may wait for a kernel lock, and no signal ends that wait. The lock's holder may in
// turn be waiting for our reply. If the daemon were killed while one of its own threads waited so,
// that thread could never exit, the device would never close, and the mount would hang for good. With
// the wait in another process, the daemon always dies at once. That process then fails all requests
// until its own notifications have returned, and exits, which ends the connection.
//
// The two exchange frames on a socket. Any number may be outstanding, and each number has 32 bits:
//
//	to the process:   id | length | the notifications
//	to the daemon:    id | errno
type notifier struct {
	device  int // the daemon's descriptor, which is used if there is no process
	log     *slog.Logger
	process *exec.Cmd
	socket  net.Conn
	sending sync.WaitGroup // the calls of notify in progress

	// mu guards the fields below, and writes to socket.
	mu      sync.Mutex
	waiting map[uint32]chan error // the outstanding frames, by id; nil if there is no process
	lastID  uint32
	closed  bool // finish has been called.
}

var errNotifierGone = errors.New("the notifier's process has gone")

// startNotifier never fails. If the process cannot be started, the daemon sends notifications itself,
// and loses only the protection against being killed.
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
	// The process gets a clone of the device, and not a copy of our descriptor. So when the daemon
	// dies its own device closes, which fails the requests that it had read.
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

// notify sends messages through the process, and waits until it has written them. If the process has
// gone, notify writes them itself.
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

// submitLocked sends a frame to the process, and returns the channel that will get its result. The
// caller holds mu.
func (n *notifier) submitLocked(messages notifications) <-chan error {
	result := make(chan error, 1)
	if n.waiting == nil {
		result <- errNotifierGone
		return result
	}
	n.lastID++
	n.waiting[n.lastID] = result
	frame := net.Buffers{frameHeader(n.lastID, uint32(len(messages))), messages}
	_, _ = frame.WriteTo(n.socket) // If this fails, so does the read in receive, which tells the waiters.
	return result
}

// receive delivers each result to its waiter. When the process has gone, it gives the remaining
// waiters errNotifierGone.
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

// finish refuses further notifications, and waits for those in progress. Requests must still be served
// meanwhile, since a notification may be waiting for one.
func (n *notifier) finish() {
	n.mu.Lock()
	n.closed = true
	n.mu.Unlock()
	n.sending.Wait()
}

// stop ends the process. Call it after finish, once the daemon has stopped serving.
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

// IsNotifier reports whether a mount has started this process as its notifier. If so, main must call
// RunNotifier.
func IsNotifier() bool { return len(os.Args) == 2 && os.Args[1] == notifierArg }

// RunNotifier is the main function of the notifier's process. It returns once the daemon has gone and
// every notification has returned.
func RunNotifier() {
	// A service manager signals every process at once, but the daemon needs this one for its own clean stop.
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
			_, _ = socket.Write(frameHeader(id, uint32(errno))) // If this fails, so does the next read.
		})
	}
	// The daemon has gone. A notification may still be waiting for a request that nobody else will
	// answer.
	go failRequests(notifierDeviceFd)
	sending.Wait()
}

// failRequests answers every request with ENOTCONN, as a mount without a daemon does.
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
