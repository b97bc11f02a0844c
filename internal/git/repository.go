package git

import (
	"os"
	"path/filepath"
	"strings"
)

const (
	// dotGit is the entry that makes a directory a work tree. It is the git directory, or a
	// file or symlink that points to it.
	dotGit = ".git"
	// gitFilePrefix comes before the path in a .git file.
	gitFilePrefix = "gitdir: "
)

// WorkTree returns the top of the work tree that holds dir, as an absolute path with no
// symlinks. It does not run git.
func WorkTree(dir string) (top string, found bool) {
	top, err := realPath(dir)
	if err != nil {
		return "", false
	}
	for {
		if _, ok := findRepository(top); ok {
			return top, true
		}
		if top == "/" {
			return "", false
		}
		top = filepath.Dir(top)
	}
}

// A repository says where git keeps its files for one work tree. See gitrepository-layout(5).
type repository struct {
	// pointer is the path that .git holds, as it is written. It is empty if .git is a directory.
	pointer string
	// gitDir has the work tree's HEAD and index, and commonDir has the objects and branches.
	// They differ only for a linked work tree. Both are real paths.
	gitDir, commonDir string
}

func (r repository) isLinked() bool { return r.gitDir != r.commonDir }

// findRepository returns the repository of the work tree at the real path top, if that is one.
func findRepository(top string) (r repository, found bool) {
	entry := filepath.Join(top, dotGit)
	info, err := os.Lstat(entry)
	if err != nil {
		return r, false
	}
	r.gitDir = entry
	if !info.IsDir() {
		r.pointer = readPointer(entry)
		r.gitDir = resolve(top, r.pointer)
	}
	r.commonDir = r.gitDir
	if common := readLine(filepath.Join(r.gitDir, "commondir")); common != "" {
		r.commonDir = resolve(r.gitDir, common)
	}
	return r, (info.IsDir() || r.pointer != "") && isGitDir(r.gitDir, r.commonDir)
}

// readPointer returns the path in a .git file or symlink, or "" if there is none.
func readPointer(entry string) string {
	if path, ok := strings.CutPrefix(readLine(entry), gitFilePrefix); ok {
		return path
	}
	return readLink(entry)
}

// readLink returns the target of a symlink, and "" for anything else.
func readLink(path string) string {
	target, _ := os.Readlink(path)
	return target
}

func isGitDir(gitDir, commonDir string) bool {
	return exists(filepath.Join(gitDir, "HEAD")) && exists(filepath.Join(commonDir, "objects"))
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// readFile returns the text of a regular file, and "" for anything else. A file that cannot
// be read means nothing to git either, and opening a FIFO would block.
func readFile(path string) string {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	text, _ := os.ReadFile(path)
	return string(text)
}

// readLine is readFile without the final line ending.
func readLine(path string) string { return strings.TrimRight(readFile(path), "\r\n") }

// realPath returns an absolute path with no symlinks, which is how git names a work tree.
func realPath(path string) (string, error) {
	if !filepath.IsAbs(path) {
		cwd, err := os.Getwd()
		if err != nil {
			return "", err
		}
		path = cwd + "/" + path // Join would cancel a ".." against a symlink before it.
	}
	return filepath.EvalSymlinks(path)
}

// resolve returns where a path leads from dir. That is a real path, unless nothing is there.
func resolve(dir, path string) string {
	if !filepath.IsAbs(path) {
		path = dir + "/" + path
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	return filepath.Clean(path)
}

// beneath returns the path from dir to path, if path is dir or lies in it. Both are absolute.
func beneath(dir, path string) (relative string, ok bool) {
	relative, err := filepath.Rel(dir, path)
	return relative, err == nil && filepath.IsLocal(relative)
}
