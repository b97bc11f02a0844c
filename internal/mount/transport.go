package mount

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	servers = 8
	// spinTime is how long the listener polls before it sleeps.
	spinTime = 300 * time.Microsecond
	// Losing the CPU for crowdedTime while polling suspends polling.
	crowdedTime = time.Millisecond
	// It does so for longer each time, unless there were calmPolls in between.
	maxRestTime, calmPolls = time.Second / 4, 200
	// A request that took slowTime probably waited for the disk.
	slowTime = 150 * time.Microsecond
	// watchTime is how often the watchdog looks, while requests are coming.
	watchTime = 5 * time.Millisecond
)

// A transport moves requests and replies over /dev/fuse.
//
// Most of what FUSE costs is waking a sleeping CPU, twice for each request. So one
// server at a time, the listener, polls the device for a while before it sleeps,
// and answers what it reads on the same thread. Another is summoned to listen only
// when that is worth a wake-up: before a sync or another long wait, when slow requests
// are queueing, or when the watchdog sees that nobody has listened for some time.
type transport struct {
	fd       int
	stopFd   int // an eventfd, to wake the listener for close
	protocol protocol
	notifier *notifier
	log      *slog.Logger

	listening atomic.Bool
	asleep    atomic.Bool
	received  atomic.Uint64
	summons   chan struct{}
	awake     chan struct{}

	// These are the listener's.
	crowdedUntil time.Time
	rest         time.Duration
	polled       int

	// Each handler that is within blocking has a server to stand in for it.
	blocked, standIns atomic.Int32

	running sync.WaitGroup
	stopped atomic.Bool
	ended   chan struct{}
	end     func()
}

// startTransport answers the kernel's first request, and serves the rest in the
// background. It owns fd from now on.
func startTransport(fd int, fs *fileSystem, log *slog.Logger) (_ *transport, err error) {
	t := &transport{
		fd: fd, protocol: newProtocol(fs, log), log: log,
		summons: make(chan struct{}, 1), awake: make(chan struct{}, 1), ended: make(chan struct{}),
	}
	fs.kernel = t
	t.end = sync.OnceFunc(func() {
		t.stopped.Store(true)
		close(t.ended)
	})
	if t.stopFd, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	if err = unix.SetNonblock(fd, true); err == nil {
		err = t.handshake()
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(t.stopFd), unix.Close(fd))
	}
	t.notifier = startNotifier(fd, log)
	for range servers {
		t.running.Go(t.serve)
	}
	t.running.Go(t.watch)
	signal(t.summons)
	signal(t.awake)
	return t, nil
}

func (t *transport) handshake() error {
	request, _ := t.receive(make([]byte, bufferBytes))
	if request == nil || opcode(request) != opInit {
		return errors.New("the kernel did not start the FUSE connection")
	}
	if _, err := unix.Write(t.fd, t.protocol.answer(request, make([]byte, 4096))); err != nil {
		return fmt.Errorf("starting the FUSE connection: %w", err)
	}
	return nil
}

func (t *transport) close() error {
	t.notifier.finish()
	defer t.notifier.stop()
	t.end()
	_, err := unix.Write(t.stopFd, []byte{1, 0, 0, 0, 0, 0, 0, 1})
	t.running.Wait()
	return errors.Join(err, unix.Close(t.stopFd), unix.Close(t.fd))
}

func (t *transport) notify(messages notifications) error { return t.notifier.notify(messages) }

func (t *transport) notifyNow(messages notifications) {
	if err := messages.send(t.fd, false); err != nil {
		t.log.Error("notifying the kernel failed", "cause", err)
	}
}

func (t *transport) blocking(wait func()) {
	blocked := t.blocked.Add(1)
	defer t.blocked.Add(-1)
	for n := t.standIns.Load(); n < blocked; n = t.standIns.Load() {
		if t.standIns.CompareAndSwap(n, n+1) {
			t.running.Go(t.serve)
		}
	}
	signal(t.summons)
	wait()
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// await reports whether c was signalled, rather than the transport ended.
func (t *transport) await(c chan struct{}) bool {
	select {
	case <-c:
		return true
	case <-t.ended:
		return false
	}
}

// serve listens and answers whenever it is summoned, until it finds that another
// server has started to listen.
func (t *transport) serve() {
	var in, out []byte
	for t.await(t.summons) {
		if in == nil {
			in, out = make([]byte, bufferBytes), make([]byte, bufferBytes)
		}
		for slow := false; t.listening.CompareAndSwap(false, true); {
			request, queued := t.receive(in)
			if request == nil {
				return
			}
			t.received.Add(1)
			t.listening.Store(false)
			if op := opcode(request); op == opFsync || op == opFsyncDir || slow && queued {
				signal(t.summons)
			}
			start := time.Now()
			reply := t.protocol.answer(request, out)
			slow = time.Since(start) > slowTime
			t.send(reply)
		}
	}
}

// receive returns the next request, or nil at the end, and whether it was waiting.
func (t *transport) receive(room []byte) (request []byte, queued bool) {
	var since time.Time
	for !t.stopped.Load() {
		n, err := unix.Read(t.fd, room)
		switch errno, _ := err.(unix.Errno); errno { //nolint:errorlint // System calls return bare errnos.
		case 0:
			return room[:n], since.IsZero()
		case unix.EAGAIN:
			now := time.Now()
			if since.IsZero() {
				since = now
			}
			t.wait(since, now)
		case unix.EINTR, unix.ENOENT: // The request was interrupted.
		case unix.ENODEV, unix.ECONNABORTED:
			t.end()
		default:
			t.log.Error("reading from the kernel failed", "cause", err)
			t.end()
		}
	}
	return nil, false
}

// wait lets a little time pass, or a lot if no request has come for a while.
func (t *transport) wait(since, now time.Time) {
	if now.Sub(since) > spinTime || now.Before(t.crowdedUntil) {
		t.sleep()
		return
	}
	// The caller may be waiting for this very CPU.
	_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
	// If something else keeps taking it for long, the machine is busy. A thread that sleeps
	// is then served sooner than one that polls. Once is no sign of that: it may be our flusher.
	if time.Since(now) > crowdedTime {
		t.rest = min(max(4*t.rest, crowdedTime), maxRestTime)
		if t.polled > calmPolls {
			t.rest = crowdedTime
		}
		t.crowdedUntil, t.polled = time.Now().Add(t.rest), 0
	} else {
		t.polled++
	}
}

func (t *transport) sleep() {
	t.asleep.Store(true)
	// On any error the caller reads again, and then comes back.
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(t.fd), Events: unix.POLLIN}, {Fd: int32(t.stopFd), Events: unix.POLLIN}}, -1)
	t.asleep.Store(false)
	signal(t.awake)
}

func (t *transport) send(reply []byte) {
	if len(reply) == 0 {
		return
	}
	// ENOENT means that the kernel has given up on the request.
	if _, err := unix.Write(t.fd, reply); err != nil && !errors.Is(err, unix.ENOENT) && !t.stopped.Load() {
		t.log.Error("writing to the kernel failed", "cause", err)
	}
}

// watch keeps one stuck request from holding up the others. It sleeps when the
// listener does, so an idle mount uses no CPU.
func (t *transport) watch() {
	for t.await(t.awake) {
		for !t.asleep.Load() && !t.stopped.Load() {
			seen := t.received.Load()
			time.Sleep(watchTime)
			if !t.listening.Load() && t.received.Load() == seen {
				signal(t.summons)
			}
		}
	}
}
