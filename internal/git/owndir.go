package git

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/osierfs/osier/internal/control"
)

const (
	// alternatesFile, in a directory of objects, lists the directories that it borrows from.
	alternatesFile = "info/alternates"
	// maxCopiedBytes is the size up to which objects that cannot be cloned are copied. More are borrowed.
	maxCopiedBytes = 64 << 20
)

var (
	// sharedEntries are what linked work trees use of the common directory, besides the
	// objects. They are from gitrepository-layout(5), with those of Git LFS and git-annex.
	// Loose refs come before packed ones, so that a ref which is packed meanwhile is in one of them.
	sharedEntries = []string{
		"refs", "packed-refs", "reftable", "logs", "shallow", "config", "description", "hooks", "info",
		"branches", "remotes", "common", "rr-cache", "svn", "lfs", "annex",
	}
	// privateEntries lie within sharedEntries, but each work tree has its own.
	privateEntries = []string{
		"info/sparse-checkout", "logs/HEAD", "refs/bisect", "refs/rewritten", "refs/worktree",
		"logs/refs/bisect", "logs/refs/rewritten", "logs/refs/worktree",
	}
	// linkEntries tie a linked work tree's git directory to its surroundings.
	linkEntries = []string{"commondir", "gitdir", "locked"}
)

// makeOwnGitDir replaces the .git entry at place with a whole repository: a copy of repo
// that has this work tree as its main one.
func (f *forkDir) makeOwnGitDir(place string, repo repository) error {
	if err := f.root.RemoveAll(place); err != nil {
		return err
	}
	if !repo.isLinked() {
		return f.copy(repo.gitDir, place)
	}
	if err := f.makeDirs(place); err != nil {
		return err
	}
	entries, err := os.ReadDir(repo.gitDir)
	if err != nil {
		return err
	}
	var own []string
	for _, entry := range entries {
		if name := entry.Name(); !slices.Contains(sharedEntries, name) && !slices.Contains(linkEntries, name) {
			own = append(own, name)
		}
	}
	if err := f.copyEntries(repo.gitDir, place, own); err != nil {
		return err
	}
	if err := f.copyEntries(repo.commonDir, place, sharedEntries); err != nil {
		return err
	}
	if err := f.copyEntries(repo.gitDir, place, privateEntries); err != nil {
		return err
	}
	head, err := readReftableHead(repo)
	if err != nil {
		return err
	}
	// The objects come last, so that they include all that the refs and the index name.
	if err := f.copyEntries(repo.commonDir, place, []string{"objects"}); err != nil {
		return err
	}
	config := withValue(withValue(readFile(f.path(place+"/config")), "core.worktree", ""), "core.bare", "false")
	if head != "" {
		if err := f.setReftableHead(place, head); err != nil {
			return err
		}
	}
	return f.write(place+"/config", config)
}

// readReftableHead returns the branch or the commit that a linked work tree has checked out,
// if its refs are in reftables. The file HEAD is then only a stub.
func readReftableHead(repo repository) (string, error) {
	if !exists(filepath.Join(repo.gitDir, "reftable")) {
		return "", nil
	}
	branch, err := ask(repo.gitDir, "--git-dir=.", "symbolic-ref", "--quiet", "HEAD")
	if err != nil || branch != "" {
		return branch, err
	}
	return run(repo.gitDir, "--git-dir=.", "rev-parse", "--verify", "HEAD")
}

// setReftableHead points HEAD at a branch or a commit. It leaves a config that has only the
// repository's format, because the real one could name a hook for git to run.
func (f *forkDir) setReftableHead(place, head string) error {
	formats := append([]string{"sha1"}, configValues(f.path(place+"/config"), "extensions.objectformat")...)
	config := "[core]\nrepositoryformatversion = 1\n[extensions]\nrefstorage = reftable\nobjectformat = " + formats[len(formats)-1] + "\n"
	if err := errors.Join(f.write(place+"/config", config), f.write(place+"/HEAD", "ref: refs/heads/.invalid\n")); err != nil {
		return err
	}
	args := []string{"--git-dir=.", "update-ref", "--no-deref", "HEAD", head}
	if strings.HasPrefix(head, "refs/") {
		args = []string{"--git-dir=.", "symbolic-ref", "HEAD", head}
	}
	_, err := run(f.path(place), args...)
	return err
}

// copyEntries makes the named entries at place what they are in dir, even if that is missing.
func (f *forkDir) copyEntries(dir, place string, names []string) error {
	for _, name := range names {
		from, to := filepath.Join(dir, name), filepath.Join(place, name)
		if err := f.root.RemoveAll(to); err != nil {
			return err
		}
		if !exists(from) {
			continue
		}
		if err := f.makeDirs(filepath.Dir(to)); err != nil {
			return err
		}
		// A copy of a symlink would lead back to what the origin uses.
		if err := f.copy(resolve("/", from), to); err != nil {
			return err
		}
	}
	return nil
}

func (f *forkDir) makeDirs(place string) error {
	if exists(f.path(place)) {
		return nil
	}
	if err := f.makeDirs(filepath.Dir(place)); err != nil {
		return err
	}
	return errors.Join(f.root.Mkdir(place, 0o777), giveToOwner(f.path(place), f.top))
}

// copy copies a file or a tree to a place that is free. Within the fork's mount it clones a tree.
func (f *forkDir) copy(from, place string) error {
	info, err := os.Lstat(from)
	if err == nil && info.IsDir() && control.ForMounts().Clone(from, f.path(place), false) == nil {
		return nil
	}
	return f.copyPlainly(from, place)
}

// copyPlainly is copy by ordinary system calls. It leaves out locks, and whatever a git that
// is running in the origin removes meanwhile.
func (f *forkDir) copyPlainly(from, place string) error {
	info, err := os.Lstat(from)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	switch {
	case err != nil:
		return err
	case info.IsDir():
		err = f.copyDir(from, place, info)
	case info.Mode()&fs.ModeSymlink != 0:
		var target string
		if target, err = os.Readlink(from); err == nil {
			err = f.root.Symlink(target, place)
		}
	case info.Mode().IsRegular() && !strings.HasSuffix(from, ".lock"):
		err = f.copyFile(from, place)
	default:
		return nil
	}
	return cmp.Or(err, giveToOwner(f.path(place), f.top))
}

func (f *forkDir) copyDir(from, place string, info fs.FileInfo) error {
	if err := f.root.Mkdir(place, info.Mode().Perm()|0o700); err != nil {
		return err
	}
	parent := filepath.Dir(from)
	if filepath.Base(from) == "objects" && isGitDir(parent, parent) && exceeds(from, maxCopiedBytes) {
		return cmp.Or(f.makeDirs(place+"/info"), f.makeDirs(place+"/pack"), f.write(filepath.Join(place, alternatesFile), from+"\n"))
	}
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	// In reverse order "refs" comes before "packed-refs", and that before "objects".
	for _, entry := range slices.Backward(entries) {
		if err := f.copyPlainly(filepath.Join(from, entry.Name()), filepath.Join(place, entry.Name())); err != nil {
			return err
		}
	}
	return nil
}

// exceeds reports whether the files beneath dir have more than limit bytes.
func exceeds(dir string, limit int64) bool {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err // The copy will meet it too.
		}
		if info, err := entry.Info(); err == nil {
			limit -= info.Size()
		}
		if limit < 0 {
			return fs.SkipAll
		}
		return nil
	})
	return limit < 0
}

// copyFile keeps the time of modification, by which git judges the entries of an index.
func (f *forkDir) copyFile(from, place string) error {
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	info, err := in.Stat()
	if err != nil {
		return err
	}
	out, err := f.root.OpenFile(place, os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode().Perm())
	if err != nil {
		return err
	}
	_, err = io.Copy(out, in)
	return errors.Join(err, out.Close(), f.root.Chtimes(place, time.Time{}, info.ModTime()))
}
