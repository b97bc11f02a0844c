package control

import (
	"cmp"
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/vfs"
)

// These bound the search for the directories of changed trees. Past either, the answer is "everything".
const (
	maxSearchedEntries = 4 << 20
	maxListedDirs      = 256 << 10
)

var errTooManyDirs = errors.New("the changed trees are too large to list")

// Changed is what may have changed beneath a directory. All paths are from that directory.
type Changed struct {
	// Token stands for the moment of this answer, in the directory and in its later clones.
	Token string
	// Everything says that anything may have changed. Paths and Dirs are then empty.
	Everything bool `json:",omitempty"`
	// Paths are the changed entries. One that ends in a slash stands for a whole tree.
	Paths [][]byte `json:",omitempty"`
	// Dirs are the directories that those trees have now, with their tops.
	Dirs [][]byte `json:",omitempty"`
	// MountPoints are where other mounts are, whose changes the daemon cannot see. They are sorted.
	MountPoints [][]byte `json:",omitempty"`
}

type changesArgs struct {
	Since   string
	AllDirs bool `json:",omitempty"`
}

var changesOp = declare("changes", handleChanges, needs{
	paths: []pathNeed{{kind: directoryPath, use: reads}},
})

// Changes returns at least all that has changed beneath dir since the answer that had the token.
// With allDirs, the result's Dirs has every directory, and "." for dir itself.
func (c *Client) Changes(dir, token string, allDirs bool) (Changed, error) {
	return changesOp.call(c, onPaths(dir), changesArgs{Since: token, AllDirs: allDirs})
}

func handleChanges(c *command, args changesArgs) (Changed, error) {
	dir := c.claim(0).Dir
	mountPoints, err := c.mountPointsBeneath(dir)
	if err != nil {
		return Changed{}, err
	}
	if err := c.server.mount.FlushMapped(); err != nil {
		return Changed{}, err
	}
	logged, err := dir.ChangesSince(args.Since)
	everything := Changed{Token: logged.Token, Everything: true, MountPoints: mountPoints}
	if err != nil || logged.Everything {
		return everything, err
	}
	trees := []string{"."}
	if !args.AllDirs {
		trees = outermostTrees(logged.Paths)
	}
	// A directory that moves between the log's answer and this search is in the next answer.
	dirs, err := listDirs(dir, trees)
	if errors.Is(err, errTooManyDirs) {
		return everything, nil
	}
	return Changed{Token: logged.Token, Paths: asBytes(logged.Paths), Dirs: dirs, MountPoints: mountPoints}, err
}

// mountPointsBeneath returns the paths from dir to the covers in it, the caller's and the daemon's.
func (c *command) mountPointsBeneath(dir *vfs.Handle) ([][]byte, error) {
	top, pathErr := dir.Path()
	covers, err := c.server.mount.Covers()
	var points []string
	for _, cover := range c.coversBeneath(slices.Concat(covers, c.callersCovers), top, false) {
		if !cover.Transparent {
			points = append(points, strings.TrimPrefix(cover.Path, top+"/"))
		}
	}
	slices.Sort(points)
	return asBytes(slices.Compact(points)), cmp.Or(pathErr, err)
}

func asBytes(paths []string) [][]byte {
	converted := make([][]byte, len(paths))
	for i, p := range paths {
		converted[i] = []byte(p)
	}
	return converted
}

// outermostTrees returns the trees among sorted paths that lie in no other, without their slashes.
func outermostTrees(paths []string) (trees []string) {
	for _, p := range paths {
		tree, isTree := strings.CutSuffix(p, "/")
		if isTree && (len(trees) == 0 || !strings.HasPrefix(p, trees[len(trees)-1]+"/")) {
			trees = append(trees, tree)
		}
	}
	return trees
}

// listDirs returns the directories of the trees at these paths from dir. A tree may be gone.
func listDirs(dir *vfs.Handle, trees []string) ([][]byte, error) {
	if len(trees) == 0 {
		return nil, nil
	}
	var search dirSearch
	err := dir.ReadSubtree(func(top vfs.Subtree) error {
		for _, tree := range trees {
			if err := search.addAt(top, tree); err != nil {
				return err
			}
		}
		return nil
	})
	return search.dirs, err
}

// A dirSearch gathers the paths of directories.
type dirSearch struct {
	dirs    [][]byte
	entries int // how many it has looked at
}

// addAt adds the tree at a path from top, if there is one.
func (s *dirSearch) addAt(top vfs.Subtree, at string) error {
	tree := top
	for name := range strings.SplitSeq(at, "/") {
		if name == "." {
			continue
		}
		child, err := tree.Child(name)
		if vfs.IsMissing(err) || err == nil && !child.IsDir() {
			return nil
		}
		if err != nil {
			return err
		}
		tree = child
	}
	return s.add(tree, at)
}

func (s *dirSearch) add(tree vfs.Subtree, at string) error {
	s.dirs = append(s.dirs, []byte(at))
	var err error
	listErr := tree.List(func(name string, child vfs.Subtree) bool {
		s.entries++
		switch {
		case s.entries > maxSearchedEntries || len(s.dirs) > maxListedDirs:
			err = errTooManyDirs
		case child.IsDir():
			err = s.add(child, path.Join(at, name))
		}
		return err == nil
	})
	return cmp.Or(err, listErr)
}
