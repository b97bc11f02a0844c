package git

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// scratch returns a new folder in which "a" is a repository, made with the given flags.
func scratch(t *testing.T, flags string) string {
	t.Helper()
	testkit.NeedTools(t, "git")
	dir, err := realPath(t.TempDir())
	testkit.Check(t, err)
	sh(t, dir, `git init -q `+flags+` a; cd a; mkdir -p d/e x; for f in top d/f d/e/f x/f; do echo $f > $f; done
		touch -d @1000000000 top d/f d/e/f x/f; git add -A; git commit -qm start`)
	return dir
}

// sh runs a script in dir, with none of the user's settings for git, and returns what it prints.
func sh(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.Command("bash", "-ec", script)
	cmd.Dir = dir
	cmd.Env = []string{
		"PATH=" + os.Getenv("PATH"), "GIT_CONFIG_NOSYSTEM=1", "HOME=" + dir,
		"GIT_AUTHOR_NAME=t", "GIT_COMMITTER_NAME=t", "EMAIL=t@example.org",
	}
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

func TestWorkTreeIsTheOneThatGitFinds(t *testing.T) {
	dir := scratch(t, "")
	sh(t, dir, `git -C a worktree add -q ../w; ln -s a/d/e link; mkdir a/x/.git; git init -q a/d/inner`)
	for _, from := range []string{"a", "a/d/e", "a/x", "a/d/inner", "w/d", "link", "link/.."} {
		want := strings.TrimSpace(sh(t, dir, "git -C "+from+" rev-parse --show-toplevel"))
		if got, found := WorkTree(dir + "/" + from); got != want || !found {
			t.Errorf("from %s: got %q, %v; want %q", from, got, found, want)
		}
	}
	if top, found := WorkTree(dir + "/missing"); found {
		t.Errorf("a missing directory is in %s", top)
	}
}

func TestOnlyTiesToTheOutsideNeedSeparating(t *testing.T) {
	dir := scratch(t, "")
	sh(t, dir, `git clone -q a super; git -C super -c protocol.file.allow=always submodule -q add ../a sub
		git clone -q --shared a borrower; git clone -q a main; git -C main worktree add -q ../linked
		git clone -q a hostile; git config -f hostile/.gitmodules submodule.s.path ../linked`)
	for origin, want := range map[string]bool{
		".": false, "a": false, "a/d": false, "super": false, "borrower": false, "hostile": false, "missing": false,
		"super/sub": true, "main": true, "linked": true,
	} {
		if got := NeedsSeparating(filepath.Join(dir, origin)); got != want {
			t.Errorf("%s: got %v, want %v", origin, got, want)
		}
	}
}

func TestForkSeenAtItsOriginsPathAlsoWorksAtItsOwn(t *testing.T) {
	dir := scratch(t, "")
	sh(t, dir, `git -C a worktree add -q nested; cp -a a fork`)
	testkit.Check(t, Separate(dir+"/a", dir+"/fork", dir+"/a"))
	sh(t, dir, `git -C fork/nested commit -qm one --allow-empty; test $(git -C a rev-list --count nested --) = 1
		mv a origin; mv fork a; git -C a worktree prune; git -C a/nested commit -qm two --allow-empty
		test $(git -C a rev-list --count nested --) = 3`)
}

func TestSeparatingWritesThroughNoSymlink(t *testing.T) {
	dir := scratch(t, "")
	sh(t, dir, `git -C a worktree add -q ../w; mv a/.git/worktrees registry; ln -s "$PWD/registry" a/.git/worktrees; cp -a a fork`)
	if err := Separate(dir+"/a", dir+"/fork", dir+"/fork"); err == nil {
		t.Error("a fork that shares its origin's list of work trees was accepted")
	}
	sh(t, dir, `test -e registry/w/HEAD`)
}

func TestConfigIsReadAndEditedAsGitDoes(t *testing.T) {
	dir := scratch(t, "")
	const name, replacement = "core.worktree", ` a "b" \c #d`
	for _, text := range []string{
		"[core]\n\tworktree = ../plain\n",
		"[CORE] WorkTree=two  words  # comment\n[other]\nworktree = no",
		"[core]\r\nworktree = \" quoted ; \\\"x\\\" \"\r\nbare\n",
		"[core]\nworktree = first\n; worktree = no\nworktree = con\\\ntinued\\t.\n",
		"[core \"s]\\\"\"]\nworktree = no\n[core]\nother = x\\\nworktree = no\nworktree = yes",
	} {
		path := dir + "/config"
		gitReads := func() []string {
			values := strings.Split(sh(t, dir, `git config -z -f config --get-all core.worktree || test $? = 1`), "\x00")
			return values[:len(values)-1]
		}
		testkit.Check(t, os.WriteFile(path, []byte(text), 0o644))
		others := sh(t, dir, `git config -f config --list | grep -v ^core.worktree= || true`)
		if got, want := configValues(path, name), gitReads(); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
		testkit.Check(t, os.WriteFile(path, []byte(withValue(text, name, replacement)), 0o644))
		if got := slices.Compact(gitReads()); !slices.Equal(got, []string{replacement}) {
			t.Errorf("%q: after a change, git reads %q", text, got)
		}
		testkit.Check(t, os.WriteFile(path, []byte(withValue(text, name, "")), 0o644))
		if got := sh(t, dir, `git config -f config --list`); got != others {
			t.Errorf("%q: after a removal, git reads %q, want %q", text, got, others)
		}
	}
}

func TestUnlockRemovesOnlyTheForksLock(t *testing.T) {
	dir := scratch(t, "")
	sh(t, dir, `touch a/.git/index.lock; cp -a a fork; mkdir linked; ln -s ../a/.git linked/.git`)
	for i, fork := range []string{"fork", "fork", "linked", "missing"} {
		if removed, err := Unlock(dir + "/" + fork); err != nil || removed != (i == 0) {
			t.Errorf("call %d gives %v, %v", i, removed, err)
		}
	}
	sh(t, dir, `test -e a/.git/index.lock; git -C fork add .`)
}
