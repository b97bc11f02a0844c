package isolate

import (
	"os"
	"os/signal"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A terminal signals its whole foreground process group, so Ctrl-C reaches the command by itself
// and must not be relayed too. The same signal from kill(2) must be. Package os/signal does not
// say who sent a signal, so this file takes them from the kernel directly.

// taken lists the signals that the main thread waits for: SIGCHLD, and those that it relays.
var taken = []unix.Signal{
	unix.SIGCHLD, unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGABRT, unix.SIGUSR1, unix.SIGUSR2,
	unix.SIGALRM, unix.SIGTERM, unix.SIGCONT, unix.SIGTSTP, unix.SIGWINCH, unix.SIGPWR,
}

// sigsetBytes is the size of the kernel's set of signals.
const sigsetBytes = 8

func setOf(signals ...unix.Signal) *unix.Sigset_t {
	var set unix.Sigset_t
	for _, s := range signals {
		set.Val[0] |= 1 << (s - 1)
	}
	return &set
}

// A signalInfo is the kernel's siginfo_t on a 64-bit machine.
type signalInfo struct {
	number, _, code, _ int32
	sender             int32 // a process ID
	_                  [108]byte
}

// sentByKernel is SI_KERNEL, the code of a signal from a terminal.
const sentByKernel = 0x80

// raising is held while a signal has its default action. A SIGTSTP that was sent on in that moment would stop
// this process a second time for one Ctrl-Z.
var raising sync.Mutex

// takeSignals keeps the taken signals for nextSignal, for the rest of the process's life.
//
// The kernel gives a signal to the main thread whenever that is waiting for it. At any other moment
// it picks another thread, and Go's handler runs. Such a signal is sent on to the main thread.
func takeSignals() error {
	strays := make(chan os.Signal, len(taken))
	for _, s := range taken {
		signal.Notify(strays, s)
	}
	thread := unix.Gettid()
	if err := unix.PthreadSigmask(unix.SIG_BLOCK, setOf(taken...), nil); err != nil {
		return os.NewSyscallError("sigprocmask", err)
	}
	go func() {
		for s := range strays {
			raising.Lock()
			_ = unix.Tgkill(os.Getpid(), thread, s.(unix.Signal)) // The main thread always exists.
			raising.Unlock()
		}
	}()
	return nil
}

// nextSignal waits for one of the taken signals. Its number is zero if the wait was interrupted.
func nextSignal() (info signalInfo) {
	_, _, _ = unix.Syscall6(unix.SYS_RT_SIGTIMEDWAIT, uintptr(unsafe.Pointer(setOf(taken...))), uintptr(unsafe.Pointer(&info)), 0, sigsetBytes, 0, 0)
	return info
}

// raise has a signal take its default action on this process. It returns if that action is not to
// end: after a stop, once the process has been continued. Package os/signal cannot do this, since
// Go keeps its own handler for signals such as SIGQUIT and SIGTSTP.
func raise(s unix.Signal) {
	raising.Lock()
	defer raising.Unlock()
	// The kernel's struct sigaction is four words, and all zeros mean the default action. The calls
	// that change the action fail for SIGKILL and SIGSTOP, which have no other.
	var byDefault, before [4]uint64
	var mask unix.Sigset_t
	setAction := func(action, old *[4]uint64) {
		_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(s), uintptr(unsafe.Pointer(action)), uintptr(unsafe.Pointer(old)), sigsetBytes, 0, 0)
	}
	// The signal is made pending first. Once the action is the default, the same signal from a terminal
	// may stop the process instead, and SIGCONT must then find this one to discard.
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, setOf(s), &mask)
	_ = unix.Tgkill(os.Getpid(), unix.Gettid(), s)
	setAction(&byDefault, &before)
	_ = unix.PthreadSigmask(unix.SIG_UNBLOCK, setOf(s), nil)
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &mask, nil)
	setAction(&before, nil)
}
