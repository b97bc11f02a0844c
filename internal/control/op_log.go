package control

import (
	"cmp"
	"errors"
	"path"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/query"
)

type logArgs struct {
	// Rest leads from the request's directory to the path in question, none of which need exist. It has no "..".
	Rest []byte
}

type logResult struct {
	Versions []wireVersion `json:",omitempty"`
	// Top is where the daemon has mounted the volume. It is empty for a store that is not mounted.
	Top []byte `json:",omitempty"`
}

type wireVersion struct {
	wireSnapshot
	Change query.DifferenceKind
	Inside []byte
}

var logOp = declare("log", handleLog, needs{
	paths:     []pathNeed{{kind: directoryPath, use: locates}},
	snapshots: listsSnapshots,
})

// A Version is a snapshot in which a path is not as it was in the snapshot before.
type Version struct {
	history.Snapshot
	Change query.DifferenceKind
	// ReadAt is the absolute path of the version. It is empty if the change is a deletion.
	ReadAt string
}

// Log returns the versions of a path, newest first. Neither the path nor its parents need exist now.
func (c *Client) Log(name string) ([]Version, error) {
	dir, rest, err := c.splitAtLastDirectory(name)
	if err != nil {
		return nil, pathError(name, err)
	}
	result, err := logOp.call(c, onPaths(dir), logArgs{Rest: []byte(rest)})
	if f := serverFailure(err); f.failed() {
		return nil, pathError(name, f)
	}
	if err != nil {
		return nil, err
	}
	defer c.route.release()
	if len(result.Versions) == 0 && !c.route.exists(name) {
		return nil, pathError(name, errors.New("there is no such file or directory, now or in any snapshot"))
	}
	absolute := c.absolutePaths(dir, string(result.Top))
	var versions []Version
	for _, v := range result.Versions {
		version := Version{Snapshot: v.snapshot(), Change: v.Change}
		if v.Change != query.Deleted {
			version.ReadAt = absolute(path.Join(version.Path(), string(v.Inside)))
		}
		versions = append(versions, version)
	}
	return versions, nil
}

// splitAtLastDirectory divides a path into the longest start that is a directory now, and the rest. A
// symlink at the end stands for itself, unless a slash follows it.
func (c *Client) splitAtLastDirectory(name string) (dir, rest string, _ error) {
	defer c.route.release()
	if name == "" {
		return "", "", syscall.ENOENT
	}
	dir, rest = name, "."
	for {
		_, err := c.route.resolveDir(name, dir, rest != ".")
		if !errors.Is(err, syscall.ENOENT) && !errors.Is(err, syscall.ENOTDIR) && !errors.Is(err, syscall.ELOOP) {
			return dir, rest, err
		}
		parent, last := path.Split(strings.TrimRight(dir, "/"))
		if last == "" || last == ".." || dir == "." {
			return "", "", err
		}
		dir, rest = cmp.Or(parent, "."), path.Join(last, rest)
	}
}

func handleLog(c *command, args logArgs) (logResult, error) {
	dir, err := c.claim(0).Dir.Path()
	if err != nil {
		return logResult{}, adviseOnUndo(history.ErrRemoved)
	}
	if !filepath.IsLocal(string(args.Rest)) {
		return logResult{}, syscall.EINVAL
	}
	versions, err := history.Log(c.untilHangUp(), c.volume, historyCaller{c}, path.Join(dir, string(args.Rest)))
	result := logResult{Top: []byte(c.server.info.Mount)}
	for _, v := range versions {
		result.Versions = append(result.Versions, wireVersion{wireSnapshot: toWireSnapshot(v.Snapshot), Change: v.Change, Inside: []byte(v.Inside)})
	}
	return result, err
}
