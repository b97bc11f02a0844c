package mount

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestAnOffsetLeadsToItsNameOrToAnError(t *testing.T) {
	e, err := engine.Open(device.NewSimulated(), engine.DefaultOptions(vfs.Kind))
	testkit.Check(t, err)
	v, err := vfs.Start(e, 0)
	testkit.Check(t, err)
	defer v.Close()
	dir := v.Root()
	_, _, err = v.Create(vfs.Entry{Dir: dir, Name: "there"}, vfs.CreateSpec{Mode: syscall.S_IFREG})
	testkit.Check(t, err)

	var o offsets
	o.init()
	want := func(name string, wantErr error) {
		t.Helper()
		got, err := o.nameBefore(dir, o.after(name))
		testkit.WantError(t, name, err, wantErr)
		if err == nil && got != name {
			t.Errorf("the offset of %q leads to %q", name, got)
		}
	}
	o.noteReply(dir.ID(), []string{"there", "removed", "vanished"})
	o.noteRemoval(dir.ID(), "removed")
	want("vanished", nil)

	for i := range 2 * recentNames {
		o.noteReply(7, []string{fmt.Sprint(i)})
		o.noteRemoval(7, fmt.Sprint(i))
	}
	want("there", nil)
	want("removed", nil)
	want("vanished", syscall.ESTALE)
}
