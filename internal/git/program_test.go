package git

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// lockingGit stands in for a git that holds a lock file, which it removes on SIGTERM.
const lockingGit = `#!/bin/sh
trap 'kill $!; rm "$2/lock"; exit' TERM
sleep 60 &
touch "$2/lock"
wait
`

func TestKilledCallerLeavesNoLock(t *testing.T) {
	const variable = "OSIER_TEST_LOCKING_GIT"
	if dir := os.Getenv(variable); dir != "" {
		_, err := run(dir, "status")
		t.Fatalf("git ended before its caller was killed: %v", err)
	}
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "git"), []byte(lockingGit), 0o700); err != nil {
		t.Fatal(err)
	}
	caller := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	caller.Env = append(os.Environ(), variable+"="+dir, "PATH="+dir+":"+os.Getenv("PATH"))
	caller.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := caller.Start(); err != nil {
		t.Fatal(err)
	}
	awaitLock := func(want bool) {
		for deadline := time.Now().Add(20 * time.Second); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
			if _, err := os.Stat(filepath.Join(dir, "lock")); (err == nil) == want {
				return
			}
		}
		t.Errorf("the lock exists: %v, want %v", !want, want)
	}
	awaitLock(true)
	if err := syscall.Kill(-caller.Process.Pid, syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	if err := caller.Wait(); err == nil {
		t.Fatal("the caller was not killed")
	}
	awaitLock(false)
}
