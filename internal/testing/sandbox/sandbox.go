// Package sandbox runs the tests of commands: shell scripts, in a scratch folder with a mount.
package sandbox

import (
	"bufio"
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/testing/testkit"
)

var program string

// Main is a TestMain that makes the test binary a command when it is run by a name
// that ends so. Then under -race the command is checked too.
func Main(m *testing.M, name string, main func()) {
	program = name
	if strings.HasSuffix(os.Args[0], name) {
		main()
		return
	}
	m.Run()
}

// prelude starts every script. Each has $STORE, $MNT and a scratch folder $HOST.
const prelude = `
set -euo pipefail
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
same() { [ "$1" = "$2" ] || { echo "got '$1', want '$2'" >&2; return 1; }; }
# refused TEXT COMMAND... requires exit status 2, and TEXT in the message.
refused() {
	local text=$1 status=0; shift
	"$@" 2>"$HOST/message" || status=$?
	[ $status = 2 ] && grep -qF -- "$text" "$HOST/message" ||
		{ echo "$*: status $status, $(cat "$HOST/message"); want '$text'" >&2; return 1; }
}
# Unlike grep -q, it reads to the end, so the writer gets no SIGPIPE.
has() { grep "$@" > /dev/null; }
fails() { ! "$@" 2>/dev/null || { echo "should have failed: $*" >&2; return 1; }; }
info() { osier info --json "$MNT" | sed -n "s/.*\"$1\": \([0-9]*\).*/\1/p"; }
remount() { cd /; osier unmount "$MNT"; osier mount "$STORE" "$MNT" "$@"; cd "$MNT"; }
await() { for _ in $(seq 200); do "$@" && return; sleep 0.05; done; "$@"; }
unmounted() { ! grep -q "$HOST" /proc/self/mounts; }
nobody() { setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }
# Puts busybox, and any libraries that it needs, in a container's root.
furnish() { install -D "$(command -v busybox)" "$1/bin/busybox"; for lib in $(ldd "$1/bin/busybox" 2>/dev/null | grep -o '/[^ ]*'); do install -D $lib "$1$lib"; done; }
# Lists a tree with all that a copy must keep.
census() { (cd "$1"; find . -printf '%p %y %m %U %G %T@ %l\n' | sort; find . -type f -exec cksum {} + | sort); }
`

// A Sandbox is a scratch folder with a store, a place to mount it, and in bin, the command under test.
type Sandbox struct {
	Host, Store, Mnt string
	ExpectErrors     bool // in the daemon's log
	t                *testing.T
}

// New returns a sandbox, which is unmounted and removed when the test ends.
func New(t *testing.T) *Sandbox {
	t.Helper()
	host, err := os.MkdirTemp("", "osier-test-") //nolint:usetesting // Other users must be able to reach it.
	testkit.Check(t, err)
	// The names are awkward for mount options and for the table of mounts.
	s := &Sandbox{t: t, Host: host, Store: host + "/the, store", Mnt: host + "/the mount"}
	t.Cleanup(s.clean)
	self, err := os.Executable()
	testkit.Check(t, errors.Join(err, os.Chmod(host, 0o755)))
	s.Sh(`mkdir -m 755 bin; cp "$1" "bin/$2"`, self, program)
	return s
}

// ForMounts is New for a test that mounts. It builds osier, unless that is under test.
func ForMounts(t *testing.T) *Sandbox {
	t.Helper()
	if err := mount.Ready(); err != nil {
		testkit.CannotTest(t, err)
	}
	s := New(t)
	if program != "osier" {
		s.buildOsier()
	}
	return s
}

// buildOsier builds in osier's own module, whose dependencies the caller's need not list.
func (s *Sandbox) buildOsier() {
	module, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/osierfs/osier").Output()
	testkit.Check(s.t, err)
	s.Sh(`go -C "$1" build -buildvcs=false -o "$HOST/bin" ./cmd/osier`, strings.TrimSpace(string(module)))
}

func (s *Sandbox) clean() {
	if _, err := mount.SourceAt(s.Mnt); err == nil {
		if out, err := s.Run(`cd /; osier unmount "$MNT"`); err != nil {
			s.t.Errorf("unmounting: %v: %s", errors.Join(err, mount.Detach(s.Mnt, true)), out)
		}
	}
	log, _ := os.ReadFile(s.Store + "/osier.log") // Not every test makes one.
	if text := string(log); strings.Contains(text, "DATA RACE") || strings.Contains(text, "level=ERROR") && !s.ExpectErrors || strings.Contains(text, "panic") {
		s.t.Errorf("the daemon's log:\n%s", log)
	}
	testkit.Check(s.t, os.RemoveAll(s.Host))
}

// Start starts the command under test. It is killed when the test ends, or after some minutes.
func (s *Sandbox) Start(env []string, args ...string) *exec.Cmd {
	s.t.Helper()
	cmd := s.command(env, args)
	testkit.Check(s.t, cmd.Start())
	return cmd
}

// Serve is Start for a server, and also returns the first line that it prints.
func (s *Sandbox) Serve(env []string, args ...string) (cmd *exec.Cmd, line string) {
	s.t.Helper()
	cmd = s.command(env, args)
	out, err := cmd.StdoutPipe()
	testkit.Check(s.t, errors.Join(err, cmd.Start()))
	line, err = bufio.NewReader(out).ReadString('\n')
	testkit.Check(s.t, err)
	return cmd, strings.TrimSuffix(line, "\n")
}

func (s *Sandbox) command(env, args []string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	cmd := exec.CommandContext(ctx, s.Host+"/bin/"+program, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), s.t.Output()
	s.t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // The test may have waited already.
	})
	return cmd
}

// Run runs a script, with a timeout, and returns what it prints.
func (s *Sandbox) Run(script string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", append([]string{"-c", prelude + `cd "$MNT" 2>/dev/null || cd "$HOST"` + "\n" + script, "script"}, args...)...)
	cmd.Env = append(os.Environ(), "LC_ALL=C", "PATH="+s.Host+"/bin:"+os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0",
		"HOST="+s.Host, "STORE="+s.Store, "MNT="+s.Mnt, "PRELUDE="+prelude)
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, 5*time.Second
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// Sh is Run for a script that must not fail.
func (s *Sandbox) Sh(script string, args ...string) {
	s.t.Helper()
	if out, err := s.Run(script, args...); err != nil {
		s.t.Fatalf("%v\n%s", err, out)
	}
}
