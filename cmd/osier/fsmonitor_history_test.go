package main

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/testing/sandbox"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// These scripts are the steps of a history. Each runs in the work tree, and may fail. In them
// $file, $dir and $old are entries that exist, $new is one that may not, and $n is the step's number.
// $outside is another directory in the mount.
var (
	fileSteps = []string{
		`echo $n >> $file`, `echo $n > $new`, `echo $n > $dir/u$n`, `truncate -s 3 $file`, `chmod +x $file`, `chmod -x $file`,
		`printf %s $((n % 10)) | dd of=$file conv=notrunc`, `fallocate -p -l 2 $file`, `cp $file $new`,
		`rm -r $old`, `mkdir -p $new`, `mkdir -p $new/d/e; echo $n > $new/d/e/f`, `ln -sfT d $new`,
		`rm -r $file; mkdir $file; echo $n > $file/f`, `rm -r $dir; echo $n > $dir`,
		`mv -T $old $new`, `mv $dir $outside/d$n; mkdir -p $dir/d/e`, `mv $dir $outside/away; echo $n > $outside/away/f; mv -T $outside/away $new`,
		`echo f > $dir/.gitignore`, `echo d/ > $dir/.gitignore`, `git init -q --template= $new`,
		`ln -f $file $new`, `ln $file $outside/link$n`, `for f in $outside/link*; do echo $n >> $f; done`,
		`for f in $outside/link*; do chmod +x $f; rm $f; done`,
	}
	osierSteps = []string{
		`osier clone $old $new`, `osier clone --force $old $new`, `osier clone --force $outside/src $old`,
		`osier clone --force $outside/src src`, `echo $n > $outside/src/deep/u$n; osier clone --force $outside/src src`,
		`osier clone --force $dir $outside/src`, `osier rm $old`, `osier import $dir $new`,
		`osier snapshot create . s$n; echo s$n > $HOST/whole`, `osier snapshot restore . $(cat $HOST/whole)`,
		`osier snapshot create $dir s$n; echo $dir s$n > $HOST/part`, `osier snapshot restore $(cat $HOST/part)`,
		`osier clone --force . $outside/twin`, `echo $n >> $outside/twin/$file`, `osier clone --force $outside/twin "$PWD"`,
		`osier clone --force $outside/twin/.git .git`,
	}
	gitSteps = []string{
		`git add -A`, `git add $old`, `git add -A; git commit -qm $n`, `git commit -qam $n`, `git rm -rq --cached $old`,
		`git checkout -q HEAD^`, `git checkout -qf main`, `git checkout -- $old`, `git reset -q --hard`, `git reset -q`,
		`git stash -q`, `git stash -qu`, `git stash pop -q`, `git clean -qfd`, `git status -uno`, `git update-index --refresh`,
	}
	daemonSteps = []string{
		`remount`,
		`cd /; pid=$(info pid); kill -KILL $pid; await fails test -e /proc/$pid/fd/0; await osier mount "$STORE" "$MNT"`,
	}
)

// A monitoredHistory changes a work tree at random.
type monitoredHistory struct {
	t    *testing.T
	s    *sandbox.Sandbox
	rng  *rand.Rand
	tree string // is the name of the work tree in the mount. It changes with each fork.
}

// entries returns the work tree's regular files and its directories, or a name for each if there is none.
func (h *monitoredHistory) entries() (files, dirs []string) {
	noError(h.t, fs.WalkDir(os.DirFS(filepath.Join(h.s.Mnt, h.tree)), ".", func(at string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || at == ".":
		case entry.Name() == ".git" && entry.IsDir():
			return fs.SkipDir
		case entry.IsDir():
			dirs = append(dirs, at)
		case entry.Type().IsRegular() && entry.Name() != ".git":
			files = append(files, at)
		}
		return err
	}))
	return append(files, "top"), append(dirs, "src")
}

// step takes one step, and reports whether that succeeded.
func (h *monitoredHistory) step(n int) bool {
	files, dirs := h.entries()
	file, dir := pick(h.rng, files), pick(h.rng, dirs)
	fresh := path.Join(pick(h.rng, append(dirs, ".")), pick(h.rng, []string{"d", "e", "f", "deep", "build"}))
	var script string
	switch chance := h.rng.IntN(100); {
	case chance < 40:
		script = pick(h.rng, fileSteps)
	case chance < 65:
		script = pick(h.rng, osierSteps)
	case chance < 90:
		script = pick(h.rng, gitSteps)
	case chance < 94:
		h.t.Log("a mapped write to", file)
		return writeMapped(filepath.Join(h.s.Mnt, h.tree, file)) == nil
	case chance < 97:
		h.t.Log("a fork")
		fork := fmt.Sprint("fork", n)
		h.s.Sh(`osier fork "$1" "$2"`, h.tree, fork)
		h.tree = fork
		return true
	default:
		// A kill may lose what is not synced, and git does not always survive that.
		script = pick(h.rng, daemonSteps)
		h.t.Log(script)
		h.s.Sh(`sync .; ` + script)
		// The first git afterwards may be one that stores a token, but reads no directory.
		if h.rng.IntN(2) == 0 {
			h.s.Sh(gitPrelude+`cd "$1"; [ ! -d "$2" ] || touch "$2/after"; git status -uno`, h.tree, dir)
		}
		return true
	}
	script = fmt.Sprintf("cd %s; outside=../outside n=%d file=%s dir=%s old=%s new=%s; %s", h.tree, n, file, dir, pick(h.rng, []string{file, dir}), fresh, script)
	out, err := h.s.Run(gitPrelude + script)
	h.t.Log(script, strings.TrimSpace(out))
	return err == nil
}

// writeMapped changes the first byte of a file through a mapping.
func writeMapped(path string) error {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	if _, err := f.ReadAt(make([]byte, 1), 0); err != nil {
		return err
	}
	page, err := unix.Mmap(int(f.Fd()), 0, 1, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	page[0] ^= 1
	return errors.Join(unix.Msync(page, unix.MS_SYNC), unix.Munmap(page))
}

func TestMonitorNeverHidesAChange(t *testing.T) {
	testkit.NeedTools(t, "git")
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		h := &monitoredHistory{t: t, s: mounted(t), rng: rng, tree: "a"}
		// With its git directory elsewhere, a work tree can go back in time while its index does not.
		layout := pick(rng, []string{"--template=", "--separate-git-dir=a.git"})
		h.s.Sh(gitPrelude+`repository a "$1"; git -C a config status.showUntrackedFiles "$2"; osier fsmonitor --enable a
			mkdir outside; osier clone a/src outside/src; ln a/src/g outside/link; osier clone a outside/twin
			osier snapshot create a s; echo s > $HOST/whole`, layout, pick(rng, []string{"normal", "all"}))
		const steps = 80
		succeeded, compared, trusted := 0, 0, 0
		for n := range steps {
			if h.step(n) {
				succeeded++
			}
			if rng.IntN(2) == 0 && n < steps-1 {
				continue
			}
			out, err := h.s.Run(gitPrelude+`cd "$1"; traced agree; counted query/trivial-response`, h.tree)
			if err != nil {
				t.Fatalf("after step %d: %s", n, out)
			}
			t.Log("compared")
			compared++
			if strings.HasSuffix("\n"+out, "\n0\n") {
				trusted++
			}
		}
		if succeeded < steps/2 || trusted < compared/3 {
			t.Errorf("only %d of %d steps succeeded, and git relied on the monitor in %d of %d comparisons", succeeded, steps, trusted, compared)
		}
	})
}

func TestMonitorReportsADirtyPageThatStatWouldReveal(t *testing.T) {
	testkit.NeedTools(t, "git")
	s := mountedAlone(t)
	s.Sh(gitPrelude + `repository a; cd a; truncate -s 1M sparse; touch -d @1000000000 sparse; git add sparse; git commit -qm sparse`)
	fd, err := unix.Open(s.Mnt+"/a/sparse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	noError(t, err)
	pages, err := unix.Mmap(fd, 0, mib, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	noError(t, errors.Join(err, unix.Close(fd)))
	defer func() { noError(t, unix.Munmap(pages)) }()
	s.Sh(gitPrelude + `osier fsmonitor --enable a; same "$(git -C a status --porcelain)" ""`)
	pages[mib/2] = 1
	s.Sh(gitPrelude + `same "$(git -C a status --porcelain)" " M sparse"`)
}
