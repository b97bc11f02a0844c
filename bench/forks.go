package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	// copies is how many copies of a repository a trial makes for each measure.
	copies = 3
	// editedFiles is how many files the origin has changed, in the measures with edits.
	editedFiles = 300
)

// readyForks times the way from nothing to the first answer of "git status" in a copy of a repository:
// first with git as it comes, and then with git set up as well as the system allows.
func readyForks(t *trial) {
	// The settings of this machine's git would otherwise be part of the result.
	check(os.Setenv("GIT_CONFIG_GLOBAL", os.DevNull))
	check(os.Setenv("GIT_CONFIG_NOSYSTEM", "1"))
	origin := t.path("origin")
	t.makeCloneable(origin)
	t.loadArchive(t.repositoryArchive(), origin)
	t.refreshIndex(origin)
	for i := range copies {
		copied := t.path(fmt.Sprint("copy", i))
		t.time("Copy and `git status`", func() {
			t.copyRepository(origin, copied)
			expectStatus(copied, "")
		})
		t.time("A second `git status`", func() { expectStatus(copied, "") })
		expectStatusOfNewFile(copied, "")
		t.sync()
	}
	if !t.isOsier && t.format != "btrfs" {
		return // A new worktree has a new index, so no setting makes it quicker.
	}

	if t.isOsier {
		run(t.osier, "fsmonitor", "--enable", origin)
	} else {
		run("git", "-C", origin, "config", "core.untrackedCache", "true")
	}
	t.refreshIndex(origin)
	t.timeForks(origin, "", "")
	edits := editFiles(origin, t.scaled(editedFiles))
	t.sync()
	t.timeForks(origin, fmt.Sprintf(", after %d edits", editedFiles), edits)
	expectStatus(origin, edits) // Nothing that was done in a fork has reached it.
}

// repositoryArchive returns a tar archive of the source as a git repository.
func (o *options) repositoryArchive() string {
	archive := filepath.Join(o.scratch, "repository.tar")
	if _, err := os.Stat(archive); err != nil {
		repository, _ := o.repository()
		run("tar", "-cf", archive, "-C", repository, ".")
		syncFile(archive)
	}
	return archive
}

// refreshIndex leaves a repository as it is while somebody works in it: git knows that every file is
// unchanged, and the kernel has cached them all.
func (t *trial) refreshIndex(repository string) {
	expectStatus(repository, "")
	time.Sleep(time.Second) // git rereads any file that is no older than its index.
	expectStatus(repository, "")
	t.sync()
}

// copyRepository makes another work tree in the system's quickest way.
func (t *trial) copyRepository(origin, dst string) {
	if t.isOsier || t.format == "btrfs" {
		t.clone(origin, dst)
	} else {
		run("git", "-C", origin, "worktree", "add", "--quiet", "--detach", dst)
	}
}

// timeForks measures forks and runs of an origin whose status is want. It adds suffix to the name of
// each measure. Where Osier forks or runs, btrfs takes a snapshot.
func (t *trial) timeForks(origin, suffix, want string) {
	for i := range copies {
		fork := t.path(fmt.Sprint("fork", i, "-", lines(want)))
		t.time("Fork and `git status`"+suffix, func() {
			t.time("The fork alone"+suffix, func() {
				if t.isOsier {
					run(t.osier, "fork", origin, fork)
				} else {
					t.clone(origin, fork)
				}
			})
			expectStatus(fork, want)
		})
		expectStatusOfNewFile(fork, want)
		t.sync()
	}
	for i := range copies {
		t.time("Run `git status`"+suffix, func() {
			if t.isOsier {
				expect("the status", run(t.osier, "run", "--rm", "-C", origin, "--", "git", "status", "--porcelain"), want)
				return
			}
			snapshot := t.path(fmt.Sprint("run", i, "-", lines(want)))
			t.clone(origin, snapshot)
			expectStatus(snapshot, want)
		})
		t.sync()
	}
}

func expectStatus(repository, want string) {
	expect("the status", run("git", "-C", repository, "status", "--porcelain"), want)
}

// expectStatusOfNewFile shows that git really looks at a copy, and does not just repeat what it knew of
// the origin.
func expectStatusOfNewFile(repository, before string) {
	check(os.WriteFile(repository+"/kernel/untracked", nil, 0o644))
	expectStatus(repository, before+"?? kernel/untracked\n")
}

// editFiles adds a line to n of a repository's C files, which are spread over all of it. It returns the
// status that git should then give.
func editFiles(repository string, n int) (status string) {
	// The mode leaves out symlinks.
	files := slices.DeleteFunc(strings.Split(run("git", "-C", repository, "ls-files", "--stage", "*.c"), "\n"), func(line string) bool {
		return !strings.HasPrefix(line, "100")
	})
	expect("whether there are enough C files to edit", len(files) >= n, true)
	for i := range n {
		_, name, _ := strings.Cut(files[i*len(files)/n], "\t")
		f := must(os.OpenFile(filepath.Join(repository, name), os.O_WRONLY|os.O_APPEND, 0))
		must(f.WriteString("// edited\n"))
		check(f.Close())
		status += " M " + name + "\n"
	}
	return status
}
