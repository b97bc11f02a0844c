package transfer

import (
	"archive/tar"
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/acl"
	"github.com/osierfs/osier/internal/tarball"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

const sampleACL = "user::rwx,user:7:rwx,group::r--,mask::rwx,other::---"

func (m member) with(records map[string]string) member {
	m.PAXRecords = records
	return m
}

func TestImportLeavesOutAttributesThatLinuxWouldRefuse(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	const key = "SCHILY.xattr."
	crowd := map[string]string{"SCHILY.acl.access": sampleACL}
	for i := range 300 {
		crowd[fmt.Sprintf("%suser.%0250d", key, i)] = ""
	}
	report, err := importTar(f, bytes.NewReader(archiveOf(t,
		otherMember(tar.TypeSymlink, "link", "f").with(map[string]string{key + "user.x": "", key + "trusted.x": "", "SCHILY.acl.access": sampleACL}),
		otherMember(tar.TypeFifo, "pipe", "").with(map[string]string{key + "user.x": "", "SCHILY.acl.access": sampleACL}),
		fileMember("f", nil).with(map[string]string{
			"SCHILY.acl.default": sampleACL, key + vfs.AccessACL: "junk", key + vfs.CapabilityXattr: "junk", key + "com.apple.quarantine": "",
			key + "user." + strings.Repeat("n", 251): "", key + "user.full": strings.Repeat("v", vfs.MaxXattrBytes),
		}),
		fileMember("ping", nil).with(map[string]string{key + vfs.CapabilityXattr: "\x01\x00\x00\x02" + strings.Repeat("\x00", 16)}),
		fileMember("crowded", nil).with(crowd),
	)))
	testkit.Check(t, err)
	f.WantSound()
	counts := map[string]int64{}
	for _, o := range report.Omitted {
		counts[o.Kind] = o.Count
	}
	if want := map[string]int64{misplacedXattrs: 4, tarball.MalformedXattrs: 2, ForeignXattrs: 1, tarball.LargeXattrs: 1 + 45}; !maps.Equal(counts, want) {
		t.Errorf("left out %v", counts)
	}
	for name, want := range map[string]string{"link": "trusted.x", "pipe": vfs.AccessACL, "f": "user.full", "ping": vfs.CapabilityXattr} {
		if got, err := f.Handle("in/" + name).Xattrs(); err != nil || !slices.Equal(got, []string{want}) {
			t.Errorf("%s has %q: %v", name, got, err)
		}
	}
	if got, err := f.Handle("in/crowded").Xattrs(); err != nil || len(got) != 256 || got[0] != vfs.AccessACL {
		t.Errorf("%d attributes: %v", len(got), err)
	}
}

func TestImportKeepsADirectorysACLInStepWithALaterMode(t *testing.T) {
	f := vfskit.New(t, vfskit.SmallOptions())
	dir := otherMember(tar.TypeDir, "d", "")
	testkit.Check(t, vfskit.ErrorOf(importTar(f, bytes.NewReader(archiveOf(t, dir.with(map[string]string{"SCHILY.acl.access": sampleACL}), dir)))))
	value, err := f.Handle("in/d").Xattr(vfs.AccessACL)
	testkit.Check(t, err)
	if list, err := acl.Decode(value); err != nil || list.Mode() != 0o700 || f.Attr(f.Handle("in/d")).Mode != syscall.S_IFDIR|0o700 {
		t.Errorf("got %q: %v", list, err)
	}
}
