package volume

import (
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestUndo(t *testing.T) {
	v := openTemp(t)
	set := func(text string) { check(t, v.WriteFile("a/b/file", []byte(text), 0o644)) }
	undo := func(want string) (kept string) {
		t.Helper()
		kept, err := v.Undo(t.Context(), "a")
		check(t, err)
		if got, err := v.ReadFile("a/b/file"); string(got) != want {
			t.Fatalf("got %q and %v, want %q", got, err, want)
		}
		return kept
	}
	wantRefused := func(dir string, want error) {
		t.Helper()
		_, err := v.Undo(t.Context(), dir)
		testkit.WantError(t, dir, err, want)
	}
	wantRefused("a", ErrNothingToUndo)
	for _, text := range []string{"1", "2"} {
		set(text)
		check(t, v.CreateSnapshot("a", text))
	}
	set("3")
	kept := undo("2")
	undo("1")
	wantRefused("a", ErrNothingToUndo)
	check(t, v.RestoreSnapshot("a", kept))
	set("4")
	undo("3")
	undo("2")
	wantRefused("a/b/file", syscall.ENOTDIR)
	wantRefused("missing", syscall.ENOENT)
	wantRefused(".snapshots/1", syscall.EROFS)
}
