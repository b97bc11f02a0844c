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
	// workers is how many goroutines serve requests, besides those that blocking adds.
	workers = 8
	// spinTime is how long the listener polls before it sleeps.
	spinTime = 300 * time.Microsecond
	// contendedTime is how long the listener must lose the CPU, while it polls, to conclude that
	// the machine is busy. It then backs off: for a while, it sleeps without polling.
	contendedTime = time.Millisecond
	// The back-off grows fourfold each time, from contendedTime up to maxBackoff.
	maxBackoff = time.Second / 4
	// calmPolls is how many polls in a row must keep the CPU for the back-off to start small again.
	calmPolls = 200
	// slowTime is how long a request may take before we assume that it waited for the disk.
	slowTime = 150 * time.Microsecond
	// watchdogPeriod is how often the watchdog checks on the listener, unless that is asleep.
	watchdogPeriod = 5 * time.Millisecond
)

// A transport moves requests and replies over /dev/fuse.
//
// Most of what FUSE costs is waking a sleeping CPU, twice for each request. So only one worker at a
// time, the listener, reads the device. It polls for a while before it sleeps, and handles what it
// reads on the same thread. While it does so nobody listens. Another worker is woken to take over only
// when that is worth a wake-up:
//   - before a sync, or another long wait (see blocking);
//   - when slow requests are queueing;
//   - when the watchdog finds that nobody has listened for a whole period.
type transport struct {
	fd       int
	stopFd   int // an eventfd, to wake the listener for close
	protocol protocol
	notifier *notifier
	log      *slog.Logger

	listening    atomic.Bool   // A worker becomes the listener by setting this.
	asleep       atomic.Bool   // The listener is blocked in poll(2).
	received     atomic.Uint64 // counts requests, so that the watchdog can see progress
	wakeWorker   chan struct{} // asks an idle worker to listen
	wakeWatchdog chan struct{} // says that the listener is no longer asleep

	// Only the listener uses these.
	backoffUntil time.Time     // It does not poll before this time.
	backoff      time.Duration // the length of the latest back-off
	calmPolls    int           // since the latest back-off

	// blocked counts the handlers that are inside blocking. extraWorkers counts the workers that
	// have been started to make up for those, and never falls.
	blocked, extraWorkers atomic.Int32

	running sync.WaitGroup // the workers and the watchdog
	stopped atomic.Bool    // set just before ended is closed
	ended   chan struct{}
	end     func() // sets stopped and closes ended, once
}

// startTransport answers the kernel's INIT, and serves all later requests in the background. It takes
// over fd, and closes it if it fails.
func startTransport(fd int, fs *fileSystem, log *slog.Logger) (_ *transport, err error) {
	t := &transport{
		fd: fd, protocol: newProtocol(fs, log), log: log,
		wakeWorker: make(chan struct{}, 1), wakeWatchdog: make(chan struct{}, 1), ended: make(chan struct{}),
	}
	fs.kernel = t
	t.end = sync.OnceFunc(func() {
		t.stopped.Store(true)
		close(t.ended)
	})
	if t.stopFd, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	if err := t.handshake(); err != nil {
		return nil, errors.Join(err, unix.Close(t.stopFd), unix.Close(fd))
	}
	t.notifier = startNotifier(fd, log)
	for range workers {
		t.running.Go(t.serve)
	}
	t.running.Go(t.watchdog)
	signal(t.wakeWorker)
	signal(t.wakeWatchdog)
	return t, nil
}

// handshake makes the device non-blocking, and answers INIT.
func (t *transport) handshake() error {
	const initReplyBytes = 4096
	if err := unix.SetNonblock(t.fd, true); err != nil {
		return err
	}
	request, _ := t.receive(make([]byte, bufferBytes))
	if request == nil || opcode(request) != opInit {
		return errors.New("the kernel did not start the FUSE connection")
	}
	if _, err := unix.Write(t.fd, t.protocol.answer(request, make([]byte, initReplyBytes))); err != nil {
		return fmt.Errorf("starting the FUSE connection: %w", err)
	}
	return nil
}

// close stops serving. Notifications in progress may be waiting for requests, so they finish first.
// The notifier's process is stopped last, since it then answers requests with errors.
func (t *transport) close() error {
	t.notifier.finish()
	defer t.notifier.stop()
	t.end()
	// An eventfd takes a 64-bit count. These bytes are a valid one in either byte order.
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

// blocking runs a handler's wait for something that may need other requests to be served. It first
// makes sure that there is an extra worker for each blocked handler, so that the workers cannot all be
// waiting, and wakes one to listen.
func (t *transport) blocking(wait func()) {
	blocked := t.blocked.Add(1)
	defer t.blocked.Add(-1)
	for {
		n := t.extraWorkers.Load()
		if n >= blocked {
			break
		}
		if t.extraWorkers.CompareAndSwap(n, n+1) {
			t.running.Go(t.serve)
		}
	}
	signal(t.wakeWorker)
	wait()
}

// signal leaves a wake-up in a channel of capacity one, unless one is there already.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// await waits for a signal on c. It returns false if the transport ends instead.
func (t *transport) await(c chan struct{}) bool {
	select {
	case <-c:
		return true
	case <-t.ended:
		return false
	}
}

// serve is a worker. Each time it is woken, it listens and handles requests until it finds that
// another worker has become the listener.
func (t *transport) serve() {
	var in, out []byte
	for t.await(t.wakeWorker) {
		if in == nil { // Most workers are never woken, and need no buffers.
			in, out = make([]byte, bufferBytes), make([]byte, bufferBytes)
		}
		slow := false // about this worker's previous request
		for t.listening.CompareAndSwap(false, true) {
			request, queued := t.receive(in)
			if request == nil {
				return
			}
			t.received.Add(1)
			t.listening.Store(false)
			if op := opcode(request); op == opFsync || op == opFsyncDir || slow && queued {
				signal(t.wakeWorker)
			}
			start := time.Now()
			reply := t.protocol.answer(request, out)
			slow = time.Since(start) > slowTime
			t.send(reply)
		}
	}
}

// receive returns the next request, or nil once the transport has ended. queued reports whether the
// request was already waiting. Only the listener calls it.
func (t *transport) receive(buffer []byte) (request []byte, queued bool) {
	var since time.Time // when the device was first found empty
	for !t.stopped.Load() {
		n, err := unix.Read(t.fd, buffer)
		switch errno, _ := err.(unix.Errno); errno { //nolint:errorlint // System calls return bare errnos.
		case 0:
			return buffer[:n], since.IsZero()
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

// wait pauses the listener between two reads of an empty device. It only yields the CPU, unless the
// listener has polled for spinTime or is backing off; then it sleeps until a request comes.
func (t *transport) wait(since, now time.Time) {
	if now.Sub(since) > spinTime || now.Before(t.backoffUntil) {
		t.sleep()
		return
	}
	// The program whose request we await may need this very CPU.
	_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
	// If other threads keep taking the CPU for long, the machine is busy, and the scheduler then runs
	// a thread that wakes sooner than one that polls. A single loss may only be our own flusher, so
	// the first back-off is short.
	if time.Since(now) > contendedTime {
		t.backoff = min(max(4*t.backoff, contendedTime), maxBackoff)
		if t.calmPolls > calmPolls {
			t.backoff = contendedTime
		}
		t.backoffUntil = time.Now().Add(t.backoff)
		t.calmPolls = 0
	} else {
		t.calmPolls++
	}
}

// sleep blocks the listener until the device has a request or close is called.
func (t *transport) sleep() {
	t.asleep.Store(true)
	// An error needs no handling: receive reads again, and comes back if there is no request.
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(t.fd), Events: unix.POLLIN}, {Fd: int32(t.stopFd), Events: unix.POLLIN}}, -1)
	t.asleep.Store(false)
	signal(t.wakeWatchdog)
}

// send writes a reply. An empty one is for a request that takes none, such as FORGET.
func (t *transport) send(reply []byte) {
	if len(reply) == 0 {
		return
	}
	// ENOENT means that the kernel has given up on the request.
	if _, err := unix.Write(t.fd, reply); err != nil && !errors.Is(err, unix.ENOENT) && !t.stopped.Load() {
		t.log.Error("writing to the kernel failed", "cause", err)
	}
}

// watchdog keeps one stuck request from holding up the others: if nobody has listened for a whole
// period, it wakes a worker. It sleeps whenever the listener does, so an idle mount uses no CPU.
func (t *transport) watchdog() {
	for t.await(t.wakeWatchdog) {
		for !t.asleep.Load() && !t.stopped.Load() {
			seen := t.received.Load()
			time.Sleep(watchdogPeriod)
			if !t.listening.Load() && t.received.Load() == seen {
				signal(t.wakeWorker)
			}
		}
	}
}
