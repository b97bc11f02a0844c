package git

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// withCache prepares the repository "a" by a script, and fills its untracked cache.
func withCache(t *testing.T, flags, script string) (dir string) {
	t.Helper()
	dir = scratch(t, flags)
	sh(t, dir+"/a", script+`
		git config core.untrackedCache true; touch d/untracked
		find . -name .git -prune -o -type d -exec touch -d @1000000000 {} +; git status`)
	return dir
}

func TestRelocatedCacheIsUsed(t *testing.T) {
	// The ident of this path has a length of two bytes.
	moved := strings.Repeat("long", 40)
	for name, c := range map[string]struct{ flags, script string }{
		"version 2": {},
		"version 3": {script: `touch intended; git add -N intended`},
		"version 4": {script: `n=$(printf %0200d 0); touch d/$n; git add d/$n; git update-index --index-version 4`},
		"SHA-256":   {flags: "--object-format=sha256"},
		"no hash":   {script: `git config index.skipHash true`},
		"threads":   {script: `git config index.threads 2`},
		"split":     {script: `git update-index --split-index`},
		"sparse":    {script: `git sparse-checkout set --sparse-index d`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := withCache(t, c.flags, c.script)
			// A rename keeps the directories' inodes, as a fork seems to git to do.
			sh(t, dir, `git -C a config core.trustCtime false; git -C a status --porcelain > want; cp -p a/.git/index old; mv a `+moved+`; mkdir a`)
			testkit.Check(t, Relocate(dir+"/a", dir+"/"+moved))
			trace := sh(t, dir+"/"+moved, `test "$(stat -c '%y %a' .git/index)" = "$(stat -c '%y %a' ../old)"; git fsck
				GIT_TRACE2_PERF=2 git --no-optional-locks status --porcelain > ../got; cmp ../got ../want`)
			if !strings.Contains(trace, "opendir:0\n") {
				t.Errorf("git has read directories:\n%s", trace)
			}
			// The way back must give git's own bytes, which checks the hashes that git would only ignore.
			sh(t, dir, `mv -T `+moved+` a; mkdir `+moved)
			testkit.Check(t, Relocate(dir+"/"+moved, dir+"/a"))
			sh(t, dir, `cmp old a/.git/index`)
		})
	}
}

func TestRelocatingLeavesTheUnexpectedAlone(t *testing.T) {
	dir := withCache(t, "", "git config index.skipHash false")
	file, err := os.ReadFile(dir + "/a/.git/index")
	testkit.Check(t, err)
	if _, _, ok := relocateIndex(file, dir+"/a", "/b"); !ok {
		t.Fatal("a sound index was refused")
	}
	if _, _, ok := relocateIndex(file, dir, "/b"); ok {
		t.Error("the cache of another work tree was relocated")
	}
	for i := range file {
		damaged := bytes.Clone(file)
		damaged[i] ^= 0xc0
		for _, bad := range [][]byte{damaged, file[:i]} {
			if _, _, ok := relocateIndex(bad, dir+"/a", "/b"); ok {
				t.Fatalf("an index that is damaged or cut at byte %d was rewritten", i)
			}
		}
	}

	sh(t, dir, `cp -a a locked; touch locked/.git/index.lock; mkdir pointer; echo "gitdir: ../a/.git" > pointer/.git`)
	testkit.WantError(t, "a locked index", Relocate(dir+"/a", dir+"/locked"), os.ErrExist)
	testkit.Check(t, Relocate(dir+"/a", dir+"/pointer"))
	sh(t, dir, `test -e locked/.git/index.lock; cmp a/.git/index locked/.git/index`)
}
