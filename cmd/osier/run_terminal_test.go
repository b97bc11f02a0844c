package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// A terminal is the keyboard and the screen of an interactive shell.
type terminal struct {
	t      *testing.T
	master *os.File
	unread []byte
}

const ctrlC, ctrlZ = "\x03", "\x1a"

// openTerminal starts a shell on a new pseudo-terminal, in a sandbox's mount.
func openTerminal(t *testing.T, s *sandbox.Sandbox) *terminal {
	t.Helper()
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	noError(t, err)
	master := os.NewFile(uintptr(fd), "terminal")
	noError(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	noError(t, err)
	slave, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	noError(t, err)
	defer slave.Close()

	shell := exec.Command("bash", "--norc", "--noediting", "+o", "history", "-i")
	shell.Dir = s.Mnt
	shell.Env = append(os.Environ(), "LC_ALL=C", "PS1=prompt>", "PATH="+s.Host+"/bin:"+os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0")
	shell.Stdin, shell.Stdout, shell.Stderr = slave, slave, slave
	shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	noError(t, shell.Start())
	t.Cleanup(func() {
		noError(t, master.Close())
		_ = shell.Wait() // The hang-up has ended it.
	})
	term := &terminal{t: t, master: master}
	term.enter("stty -echo noflsh; echo $((6*7))\n", "42\r\nprompt>")
	return term
}

// enter types some keys, and reads the screen up to a text.
func (term *terminal) enter(keys, want string) {
	term.t.Helper()
	_, err := term.master.WriteString(keys)
	noError(term.t, err)
	noError(term.t, term.master.SetReadDeadline(time.Now().Add(15*time.Second)))
	for {
		if _, after, found := bytes.Cut(term.unread, []byte(want)); found {
			term.unread = after
			return
		}
		var buffer [512]byte
		n, err := term.master.Read(buffer[:])
		if err != nil {
			term.t.Fatalf("after %q, want %q, got %q: %v", keys, want, term.unread, err)
		}
		term.unread = append(term.unread, buffer[:n]...)
	}
}

func TestRunOnATerminal(t *testing.T) {
	testkit.NeedTools(t, "perl")
	s := mountedAlone(t)
	// For each line, this program runs that line, and prints how many interrupts it has had.
	s.Sh(`cat > repl <<-'END'
		$| = 1; $SIG{INT} = sub { $n++; print "interrupted\n" }; $SIG{USR1} = sub { print "count $n.\n" };
		print "started\n" if -t STDIN && -t STDOUT;
		while (1) { eval $line if sysread STDIN, $line, 999 }
	END`)
	term := openTerminal(t, s)
	term.enter("PERL_SIGNALS=unsafe osier run perl repl\n", "started")

	// Signals are relayed in order, so an interrupt that was relayed would come before the count.
	const count = `$p = getppid; fork or exec "kill -USR1 $p"` + "\n"
	for range 10 {
		term.enter(ctrlC, "interrupted")
	}
	term.enter(count, "count 10.")
	// The sender of a signal is known only while osier waits for one, which is when it blocks none.
	term.enter(`fork or exec "until grep -q 'SigBlk:.0*\$' /proc/$p/status; do :; done; kill -INT $p"`+"\n", "interrupted")
	term.enter(count, "count 11.")

	// The job stops for Ctrl-Z, and when the command stops only itself.
	for _, stop := range []string{ctrlZ, "kill TSTP, $$\n"} {
		term.enter(stop, "Stopped")
		term.enter("", "prompt>")
		term.enter("echo status $?\n", "status 148")
		term.enter("fg\n", "perl repl")
		term.enter("print 6*7\n", "42")
	}
	term.enter("exit 3\n", "prompt>")
	term.enter("echo status $?\n", "status 3")

	// Ctrl-C ends a loop, and reaches a command that has a process group of its own.
	term.enter("for i in 1 2; do osier run sh -c 'echo work > f; echo started; exec sleep 60'; done\n", "started")
	term.enter(ctrlC, "is kept")
	term.enter("", "prompt>")
	term.enter("osier run perl -e '$| = 1; setpgrp; print q(started); sleep 60'\n", "started")
	term.enter(ctrlC, "prompt>")
	term.enter("echo status $?\n", "status 130")
	s.Sh(runPrelude + `same "$(cat "$(forks)/f")" work`)
}
