package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/testkit"
)

var check = testkit.Check

// TestMain makes the test binary the osier command when it is run by that name.
// So under -race the daemon is checked too.
func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) == "osier" {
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
# Lists a tree with all that a copy must keep.
census() { (cd "$1"; find . -printf '%p %y %m %U %G %T@ %l\n' | sort; find . -type f -exec cksum {} + | sort); }
`

// A sandbox is a scratch folder with a store and a place to mount it.
type sandbox struct {
	t                *testing.T
	host, store, mnt string
	expectErrors     bool // in the daemon's log
}

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		testkit.CannotTest(t, errors.New("this test needs root"))
	}
}

func needTools(t *testing.T, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			testkit.CannotTest(t, err)
		}
	}
}

func newSandbox(t *testing.T) *sandbox {
	t.Helper()
	t.Parallel()
	return serialSandbox(t)
}

// serialSandbox returns a sandbox for a test that no other runs beside. One that makes a
// mount namespace needs it, since that would keep the mounts of the others alive.
func serialSandbox(t *testing.T) *sandbox {
	t.Helper()
	if err := mount.Ready(); err != nil {
		testkit.CannotTest(t, err)
	}
	host, err := os.MkdirTemp("", "osier-test-") //nolint:usetesting // Other users must be able to reach it.
	check(t, err)
	// The names are awkward for mount options and for the table of mounts.
	s := &sandbox{t: t, host: host, store: host + "/the, store", mnt: host + "/the mount"}
	t.Cleanup(s.clean)
	self, err := os.Executable()
	check(t, errors.Join(err, os.Chmod(host, 0o755)))
	s.sh(`mkdir -m 755 bin; cp "$1" bin/osier`, self)
	return s
}

// mounted returns a sandbox whose scripts start in the mount.
func mounted(t *testing.T, flags ...string) *sandbox {
	t.Helper()
	s := newSandbox(t)
	s.sh(`osier mount "$STORE" "$MNT" "$@"`, flags...)
	return s
}

func (s *sandbox) clean() {
	if _, err := mount.SourceAt(s.mnt); err == nil {
		if out, err := s.run(`cd /; osier unmount "$MNT"`); err != nil {
			s.t.Errorf("unmounting: %v: %s", errors.Join(err, mount.Detach(s.mnt, true)), out)
		}
	}
	log, _ := os.ReadFile(s.store + "/osier.log") // Not every test makes one.
	if text := string(log); strings.Contains(text, "DATA RACE") || strings.Contains(text, "level=ERROR") && !s.expectErrors || strings.Contains(text, "panic") {
		s.t.Errorf("the daemon's log:\n%s", log)
	}
	check(s.t, os.RemoveAll(s.host))
}

func (s *sandbox) run(script string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", append([]string{"-c", prelude + `cd "$MNT" 2>/dev/null || cd "$HOST"` + "\n" + script, "script"}, args...)...)
	cmd.Env = append(os.Environ(), "LC_ALL=C", "PATH="+s.host+"/bin:"+os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0",
		"HOST="+s.host, "STORE="+s.store, "MNT="+s.mnt, "PRELUDE="+prelude)
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, 5*time.Second
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// sh runs a script, with a timeout, and fails the test if it fails.
func (s *sandbox) sh(script string, args ...string) {
	s.t.Helper()
	if out, err := s.run(script, args...); err != nil {
		s.t.Fatalf("%v\n%s", err, out)
	}
}
