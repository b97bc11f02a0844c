package volume_test

import (
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/volume"
)

func TestForksAndQuotas(t *testing.T) {
	folder := t.TempDir()
	v, err := volume.Open(folder, nil)
	testkit.Check(t, err)
	testkit.Check(t, v.Mkdir("a", 0o755))
	testkit.Check(t, v.WriteFile("a/f", []byte("origin"), 0o644))
	unnamed, err := v.Fork("a", "")
	testkit.Check(t, err)
	_, err = v.Fork("a", "b")
	testkit.Check(t, err)
	_, err = v.Fork("a", "b")
	testkit.WantError(t, "a name that is taken", err, os.ErrExist)
	_, err = v.Fork("a/f", "")
	testkit.WantError(t, "a file", err, syscall.ENOTDIR)

	testkit.Check(t, v.SetQuota(unnamed.Path, 10))
	testkit.Check(t, v.WriteFile(unnamed.Path+"/f", []byte("the fork's"), 0o644))
	testkit.Check(t, v.Rename("a", "moved"))
	testkit.Check(t, v.RemoveAll("b"))
	testkit.Check(t, v.Close())

	v, err = volume.Open(folder, nil)
	testkit.Check(t, err)
	defer v.Close()
	forks, err := v.Forks()
	testkit.Check(t, err)
	same := func(a, b volume.Fork) bool { return a.Path == b.Path && a.Origin == "moved" && a.Time.Equal(b.Time) }
	if !slices.EqualFunc(forks, []volume.Fork{unnamed}, same) {
		t.Fatalf("the forks are %v", forks)
	}
	testkit.WantError(t, "past the quota", v.WriteFile(unnamed.Path+"/g", []byte("x"), 0o644), syscall.EDQUOT)
	if limit, err := v.Quota("moved"); limit != volume.NoQuota {
		t.Fatalf("the origin's quota is %d: %v", limit, err)
	}
	if data, err := v.ReadFile("moved/f"); string(data) != "origin" {
		t.Fatalf("the origin has %q: %v", data, err)
	}
}
