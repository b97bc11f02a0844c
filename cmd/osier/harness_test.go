package main

import (
	"testing"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

var noError = testkit.Check

func TestMain(m *testing.M) { sandbox.Main(m, "osier", main) }

// newSandbox is for a test that runs beside others. One that makes a mount namespace
// may not, since that would keep the mounts of the others alive.
func newSandbox(t *testing.T) *sandbox.Sandbox {
	t.Helper()
	t.Parallel()
	return sandbox.ForMounts(t)
}

// mounted returns a sandbox whose scripts start in the mount.
func mounted(t *testing.T, flags ...string) *sandbox.Sandbox {
	t.Helper()
	s := newSandbox(t)
	s.Sh(`osier mount "$STORE" "$MNT" "$@"`, flags...)
	return s
}
