package adopt

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// shell runs a script in dir, and then gives every entry the same time, so that only the script's change shows.
func shell(t *testing.T, dir, script string) {
	t.Helper()
	cmd := exec.Command("bash", "-ec", script+"\nfind . ! -name late -exec touch -h -d 2001-01-01 {} +")
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func TestVerifyNamesEachKindOfDifference(t *testing.T) {
	testkit.NeedRoot(t)
	testkit.NeedTools(t, "setfattr", "setfacl")
	const fill = `rm -rf ./*; chmod 755 .; mkdir d; echo one > d/f; echo same | tee p1 q1 r > s; ln p1 p2; ln q1 q2; ln -s to link
		touch -d 2001-01-01 late; mknod device c 1 3; setfattr -n user.a -v 1 d/f
		poke() { printf "$1" | dd of=$2 bs=1 seek=$3 conv=notrunc status=none; }
		head -c 2500000 /dev/zero | tr '\0' x > big; truncate -s 1T sparse; poke x sparse 5000000
		`
	a := &adoption{ctx: t.Context(), dir: t.TempDir()}
	a.Progress = func(string, int64) (func(int), func()) { return func(int) {}, func() {} }
	store := t.TempDir()
	shell(t, a.dir, fill)
	testkit.Check(t, a.load(store, 0))
	testkit.Check(t, a.verify(store, a.dir, 0))

	for change, want := range map[string]string{
		"poke y big 2499999":                          "/big and its copy differ in their contents",
		"truncate -s -1 big":                          "contents",
		"poke y sparse 900000000000":                  "contents",
		"truncate -s 0 sparse; truncate -s 1T $_":     "contents",
		"chmod 700 .":                                 "type or mode",
		"rm s; mkfifo s":                              "type or mode",
		"rm device; mknod device c 1 5":               "type or mode",
		"chown 7 d":                                   "owner or group",
		"chgrp -h 7 link":                             "owner or group",
		"touch -d 2001-01-01T00:00:00.000000001 late": "modification time",
		"setfattr -n user.a -v 2 d/f":                 "extended attributes",
		"setfattr -x user.a d/f":                      "extended attributes",
		"setfacl -m u:7:r s":                          "ACLs",
		"ln -sf too link":                             "target",
		"touch d/new":                                 "/d and its copy differ in their entries",
		"rm d/f":                                      "entries",
		"ln -f r s":                                   "hard links",
		"rm p2; cp p1 p2":                             "hard links",
		"ln -f p1 q2; ln -f q1 p2":                    "hard links",
		"ln -f p1 q1; ln -f p1 q2":                    "hard links",
	} {
		shell(t, a.dir, fill+change)
		if err := a.verify(store, a.dir, 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("after %q: got %v, want %q", change, err, want)
		}
	}
}
