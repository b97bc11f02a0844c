package git

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// NeedsSeparating reports whether git in a plain copy of origin would act on something outside
// that copy, or would not work there. For a plain repository it makes only a few system calls.
func NeedsSeparating(origin string) bool {
	steps, err := planSeparation(origin)
	return err == nil && len(steps) > 0
}

// Separate makes git independent of the origin in fork, which is a fresh copy of origin that
// programs will see at the path seenAt. If it fails, the fork is not fit for use.
//
// It covers the work tree or bare repository at the top, and the submodules and linked work trees
// that this leads to. Finding other repositories beneath the top would take a walk of the tree.
func Separate(origin, fork, seenAt string) error {
	if err := separate(origin, fork, seenAt); err != nil {
		return fmt.Errorf("%s: cannot give the fork a git repository of its own (\"osier clone\" makes a plain copy): %w", origin, err)
	}
	return nil
}

// Unlock removes the lock on the index in a fresh fork, and reports whether there was one. A git that
// runs in the origin may have held it at just the moment of the fork, which no look at the origin shows.
func Unlock(fork string) (bool, error) {
	// Through a symlink, the lock might be the origin's.
	if info, err := os.Lstat(filepath.Join(fork, dotGit)); err != nil || !info.IsDir() {
		return false, nil //nolint:nilerr // The fork has no git directory.
	}
	err := os.Remove(filepath.Join(fork, dotGit, "index.lock"))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

func separate(origin, fork, seenAt string) error {
	steps, err := planSeparation(origin)
	if err != nil || len(steps) == 0 {
		return err
	}
	seenAt, err = realPath(seenAt)
	if err != nil {
		return err
	}
	top, err := os.Stat(fork)
	if err != nil {
		return err
	}
	root, err := os.OpenRoot(fork)
	if err != nil {
		return err
	}
	defer root.Close()
	f := &forkDir{root: root, top: top, seenAt: seenAt}
	for _, step := range steps {
		if err := step(f); err != nil {
			return err
		}
	}
	return nil
}

// A step is one change to a fork.
type step func(*forkDir) error

// A plan gathers the steps that separate a fork, by reading its origin. In the plan's methods
// a "path" is a real path on the origin's side, and a "place" is a path from the fork's top.
type plan struct {
	origin string
	// places has the place of each directory that the fork holds a copy of, by its path.
	places map[string]string
	// seenTrees and seenRepositories have the paths that are planned for already.
	seenTrees, seenRepositories map[string]bool
	steps                       []step
}

func planSeparation(origin string) ([]step, error) {
	origin, err := realPath(origin)
	if err != nil {
		return nil, err
	}
	p := &plan{
		origin: origin, places: map[string]string{origin: "."},
		seenTrees: map[string]bool{}, seenRepositories: map[string]bool{},
	}
	if !p.workTree(origin) && isGitDir(origin, origin) {
		p.commonDir(origin)
	}
	return p.steps, nil
}

func (p *plan) add(s step) { p.steps = append(p.steps, s) }

// place returns where the fork has its copy of path, if it has one.
func (p *plan) place(path string) (place string, copied bool) {
	for dir := path; ; dir = filepath.Dir(dir) {
		if place, ok := p.places[dir]; ok {
			return filepath.Join(place, strings.TrimPrefix(path, dir)), true
		}
		if dir == "/" {
			return "", false
		}
	}
}

// pointerFor returns what the copy of dir must hold in place of pointer, which is a path from dir.
// If the fork has a copy of the target, that is a relative path, so it stays right wherever
// the fork is seen or moved. Otherwise it is the target's absolute path.
func (p *plan) pointerFor(dir, pointer string) (want string, inFork bool) {
	target := resolve(dir, pointer)
	from, _ := p.place(dir)
	to, inFork := p.place(target)
	if !inFork {
		if filepath.IsAbs(pointer) {
			return pointer, false
		}
		return target, false
	}
	want, _ = filepath.Rel("/"+from, "/"+to) // It cannot fail for absolute paths.
	if want == filepath.Clean(pointer) {
		return pointer, true
	}
	return want, true
}

// workTree plans for the work tree at top, and reports whether there is one.
func (p *plan) workTree(top string) bool {
	place, inOrigin := beneath(p.origin, top)
	if !inOrigin || p.seenTrees[top] {
		return inOrigin
	}
	repo, found := findRepository(top)
	if !found {
		return false
	}
	p.seenTrees[top] = true
	entry := filepath.Join(place, dotGit)
	_, hasGitDir := p.place(repo.gitDir)
	_, hasCommonDir := p.place(repo.commonDir)
	if hasGitDir && hasCommonDir {
		p.repoint(top, entry, repo)
	} else {
		p.add(func(f *forkDir) error { return f.makeOwnGitDir(entry, repo) })
		p.places[repo.gitDir] = entry
	}
	p.gitDir(repo.gitDir)
	p.commonDir(repo.commonDir)
	for _, submodule := range configValues(filepath.Join(top, ".gitmodules"), "submodule.*.path") {
		p.workTree(resolve(top, submodule))
	}
	return true
}

// repoint plans for a work tree whose repository is in the fork too, so that the two copies point to each other.
func (p *plan) repoint(top, entry string, repo repository) {
	if repo.pointer != "" {
		if want, _ := p.pointerFor(top, repo.pointer); want != repo.pointer {
			p.add(func(f *forkDir) error { return f.write(entry, gitFilePrefix+want+"\n") })
		}
	}
	if !repo.isLinked() {
		return
	}
	place, _ := p.place(repo.gitDir)
	common := readLine(filepath.Join(repo.gitDir, "commondir"))
	if want, _ := p.pointerFor(repo.gitDir, common); want != common {
		p.add(func(f *forkDir) error { return f.write(filepath.Join(place, "commondir"), want+"\n") })
	}
	// Before git 2.48, the way back to the work tree must be an absolute path.
	back := readLine(filepath.Join(repo.gitDir, "gitdir"))
	if want, inFork := p.pointerFor(repo.gitDir, filepath.Dir(back)); !inFork || want != filepath.Dir(back) {
		p.add(func(f *forkDir) error {
			return f.write(filepath.Join(place, "gitdir"), filepath.Join(f.seenAt, entry)+"\n")
		})
	}
}

// gitDir plans for the files that belong to one work tree.
func (p *plan) gitDir(dir string) {
	p.coreWorktree(dir, "config.worktree")
	// A git that is running in the origin will never release the copy of its lock.
	if lock := filepath.Join(dir, "index.lock"); exists(lock) {
		p.remove(lock)
	}
}

// commonDir plans for the files that a repository's work trees share.
func (p *plan) commonDir(dir string) {
	if p.seenRepositories[dir] {
		return
	}
	p.seenRepositories[dir] = true
	p.symlinks(dir)
	p.coreWorktree(dir, "config")
	p.alternates(filepath.Join(dir, "objects"))
	linked, _ := os.ReadDir(filepath.Join(dir, "worktrees")) // Most repositories have none.
	for _, entry := range linked {
		gitDir := filepath.Join(dir, "worktrees", entry.Name())
		back := readLine(filepath.Join(gitDir, "gitdir"))
		top := resolve(gitDir, filepath.Dir(back))
		// The fork must forget a work tree that it has no copy of, or "git worktree remove"
		// and "git worktree repair" would act on the origin's.
		if repo, _ := findRepository(top); repo.gitDir != gitDir || !p.workTree(top) {
			p.remove(gitDir)
		}
	}
}

// symlinks plans for a git directory that shares its refs or objects by symlinks, as those of
// git-new-workdir and Android's repo do. The fork gets copies of what they lead to.
func (p *plan) symlinks(dir string) {
	place, copied := p.place(dir)
	if !copied || readLink(dir+"/refs") == "" && readLink(dir+"/objects") == "" {
		return
	}
	for _, name := range slices.Concat(sharedEntries, []string{"logs/refs", "objects"}) {
		path := filepath.Join(dir, name)
		target := readLink(path)
		if target == "" {
			continue
		}
		if want, inFork := p.pointerFor(filepath.Dir(path), target); !inFork || want != target {
			p.add(func(f *forkDir) error { return f.copyEntries(dir, place, []string{name}) })
		}
	}
}

func (p *plan) remove(path string) {
	if place, copied := p.place(path); copied {
		p.add(func(f *forkDir) error { return f.root.RemoveAll(place) })
	}
}

// coreWorktree plans for the setting core.worktree in one of a git directory's files. If that names
// a work tree which the fork has no copy of, it is removed, or a checkout would write there.
func (p *plan) coreWorktree(gitDir, file string) {
	const name = "core.worktree"
	place, copied := p.place(filepath.Join(gitDir, file))
	values := configValues(filepath.Join(gitDir, file), name)
	if !copied || len(values) == 0 {
		return
	}
	value := values[len(values)-1]
	want, inFork := p.pointerFor(gitDir, value)
	if !inFork {
		want = ""
	}
	if want != value {
		p.add(func(f *forkDir) error {
			return f.edit(place, func(text string) string { return withValue(text, name, want) })
		})
	}
}

// alternates plans for the list of other directories from which a repository borrows objects.
func (p *plan) alternates(objects string) {
	path := filepath.Join(objects, alternatesFile)
	place, copied := p.place(path)
	if !copied {
		return
	}
	for line := range strings.SplitSeq(readFile(path), "\n") {
		if line == "" || line[0] == '#' || line[0] == '"' {
			continue // Git quotes only paths that it has made absolute.
		}
		want, _ := p.pointerFor(objects, line)
		if want == line {
			continue
		}
		p.add(func(f *forkDir) error {
			return f.edit(place, func(text string) string {
				lines := strings.Split(text, "\n")
				if i := slices.Index(lines, line); i >= 0 {
					lines[i] = want
				}
				return strings.Join(lines, "\n")
			})
		})
	}
}

// A forkDir is the fork that a plan's steps change.
type forkDir struct {
	// root keeps a symlink in the fork from leading a change to the origin.
	root   *os.Root
	top    fs.FileInfo
	seenAt string
}

func (f *forkDir) path(place string) string { return filepath.Join(f.root.Name(), place) }

// write replaces a file. It makes a new one, since the old may be a link or read-only.
func (f *forkDir) write(place, text string) error {
	mode := fs.FileMode(0o666)
	if old, err := f.root.Lstat(place); err == nil && old.Mode().IsRegular() {
		mode = old.Mode().Perm() // A config may hold passwords.
	}
	if err := f.root.RemoveAll(place); err != nil {
		return err
	}
	if err := f.root.WriteFile(place, []byte(text), mode); err != nil {
		return err
	}
	return giveToOwner(f.path(place), f.top)
}

// edit changes the text of a file, if there is one.
func (f *forkDir) edit(place string, change func(text string) string) error {
	text, err := os.ReadFile(f.path(place))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return f.write(place, change(string(text)))
}
