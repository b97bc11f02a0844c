package control

import (
	"fmt"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

// checkSnapshotName refuses a name that could not be an entry of the snapshots' directory.
func checkSnapshotName(name string) error {
	if name == "." || name == ".." || strings.Contains(name, "/") || len(name) > vfs.MaxNameBytes {
		return fmt.Errorf("%q cannot name a snapshot, which takes a file name of up to %d bytes", name, vfs.MaxNameBytes)
	}
	return nil
}

// explainMissingSnapshot rewords the server's ENOENT for an operation on a named snapshot.
// An ENOENT from the client is about the directory instead, and is left as it is.
func explainMissingSnapshot(name string, err error) error {
	if serverFailure(err).Errno == syscall.ENOENT {
		return fmt.Errorf("there is no snapshot called %q (see \"osier snapshot list\")", name)
	}
	return err
}
