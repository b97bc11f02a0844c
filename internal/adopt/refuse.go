package adopt

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

const roomAdvice = "free some, or set XDG_DATA_HOME to a folder on another disk"

// refuseOverlap comes before anything is made, since making the folder of stores could change the folder itself.
func (a *adoption) refuseOverlap() error {
	switch stores := string(a.stores); {
	case mount.Within(stores, a.dir), mount.Within(stores, a.original):
		return fmt.Errorf("%s would hold its own store, in %s: adopt a folder inside it, or set XDG_DATA_HOME to one outside it", a.dir, stores)
	case mount.Within(a.dir, stores):
		return fmt.Errorf("%s is where stores are kept: adopt a folder outside %s", a.dir, stores)
	}
	return nil
}

// refusePlace returns the reason, if any, why a plain folder cannot become a mount where it is.
func (a *adoption) refusePlace() error {
	if err := a.refuseMounts(); err != nil {
		return err
	}
	if adopted, found := strings.CutSuffix(a.dir, control.OriginalSuffix); found && isAdoptedFolder(adopted) {
		return fmt.Errorf("%s is the original of %s, which is adopted already: if your shell was in that, cd there again", a.dir, adopted)
	}
	switch _, err := os.Lstat(a.original); {
	case err == nil:
		return fmt.Errorf("%s is in the way of the original, which would go there: move it, or delete it", a.original)
	case !errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the original could not be kept beside the mount (%w): give the folder a shorter name", err)
	}
	parent := filepath.Dir(a.dir)
	if err := unix.Access(parent, unix.R_OK|unix.W_OK|unix.X_OK); err != nil {
		return fmt.Errorf("%s cannot be moved aside, which takes reading and writing %s (%w): move it to a folder of your own", a.dir, parent, err)
	}
	if exists(a.dir + "/" + vfs.SnapshotsName) {
		return fmt.Errorf("%s/%s has the name under which a mount shows its snapshots: rename it, or adopt the folder above", a.dir, vfs.SnapshotsName)
	}
	if self, err := os.Executable(); err == nil && mount.Within(self, a.dir) {
		return fmt.Errorf("%s holds this program, %s, which could then not mount it after a reboot: run a copy that is outside it", a.dir, self)
	}
	return mount.Ready()
}

// isAdoptedFolder reports whether dir has been adopted, whether or not it is mounted now.
func isAdoptedFolder(dir string) bool {
	if store, err := mount.SourceAt(dir); err == nil {
		return isAdopted(store)
	}
	return exists(dir + "/" + NoteName)
}

// refuseMounts returns an error if the folder has to do with any mount. It reads the table of mounts,
// because a bind mount need not have a device number of its own.
func (a *adoption) refuseMounts() error {
	points, err := mount.Points()
	if err != nil {
		return err
	}
	var holder mount.Point // the mount that the folder is in
	for _, p := range points {
		switch {
		case p.Dir == a.dir && p.Store != "":
			return fmt.Errorf("%s is an Osier mount already, of the store %s: \"osier fork\" works there as it is", a.dir, p.Store)
		case p.Dir == a.dir:
			return fmt.Errorf("%s is a mount point, which cannot be moved aside: adopt a folder inside it", a.dir)
		case mount.Within(p.Dir, a.dir):
			return fmt.Errorf("%s has a mount inside it, on %s: unmount that first", a.dir, p.Dir)
		case p.Store != "" && mount.Within(p.Store, a.dir):
			return fmt.Errorf("%s holds the store %s, which is mounted on %s: move that store out first", a.dir, p.Store, p.Dir)
		case mount.Within(a.dir, p.Dir) && len(p.Dir) >= len(holder.Dir):
			holder = p
		}
	}
	if holder.Store != "" {
		return fmt.Errorf("%s is in the Osier mount %s already: \"osier fork\" works there as it is", a.dir, holder.Dir)
	}
	return nil
}

// refuseTooLarge returns an error unless the store would fit even if nothing compressed.
func (a *adoption) refuseTooLarge(s *survey) error {
	const entryBytes = 256 // a generous guess at one key and its record
	var st unix.Statfs_t
	if err := unix.Statfs(string(a.stores), &st); err != nil {
		return &fs.PathError{Op: "statfs", Path: string(a.stores), Err: err}
	}
	needed := s.dataBytes + int64(len(s.stamps))*entryBytes + engine.MinCapBytes
	// Some file systems give no size at all.
	if free := int64(st.Bavail) * st.Bsize; free < needed && st.Blocks > 0 {
		return fmt.Errorf("there is too little room: its store may take %v, and %s has %v: %s", cli.Size(needed), a.stores, cli.Size(free), roomAdvice)
	}
	return nil
}
