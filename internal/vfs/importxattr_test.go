package vfs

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
)

const sampleACL = "user::rwx,user:7:rwx,group::r--,mask::rwx,other::---"

func (m member) with(records map[string]string) member {
	m.PAXRecords = records
	return m
}

func TestImportLeavesOutAttributesThatLinuxWouldRefuse(t *testing.T) {
	f := newFixture(t, realOptions())
	const key = "SCHILY.xattr."
	crowd := map[string]string{"SCHILY.acl.access": sampleACL}
	for i := range 300 {
		crowd[fmt.Sprintf("%suser.%0250d", key, i)] = ""
	}
	report, err := f.importTar(bytes.NewReader(archiveOf(t,
		otherMember(tar.TypeSymlink, "link", "f").with(map[string]string{key + "user.x": "", key + "trusted.x": "", "SCHILY.acl.access": sampleACL}),
		otherMember(tar.TypeFifo, "pipe", "").with(map[string]string{key + "user.x": "", "SCHILY.acl.access": sampleACL}),
		fileMember("f", nil).with(map[string]string{
			"SCHILY.acl.default": sampleACL, key + AccessACL: "junk", key + CapabilityXattr: "junk", key + "com.apple.quarantine": "",
			key + "user." + strings.Repeat("n", 251): "", key + "user.full": strings.Repeat("v", MaxXattrBytes),
		}),
		fileMember("ping", nil).with(map[string]string{key + CapabilityXattr: "\x01\x00\x00\x02" + strings.Repeat("\x00", 16)}),
		fileMember("crowded", nil).with(crowd),
	)))
	check(t, err)
	f.audit()
	counts := map[string]int64{}
	for _, o := range report.Omitted {
		counts[o.Kind] = o.Count
	}
	if want := map[string]int64{misplacedXattrs: 4, tarball.MalformedXattrs: 2, ForeignXattrs: 1, tarball.LargeXattrs: 1 + 45}; !maps.Equal(counts, want) {
		t.Errorf("left out %v", counts)
	}
	for name, want := range map[string]string{"link": "trusted.x", "pipe": AccessACL, "f": "user.full", "ping": CapabilityXattr} {
		if got, err := f.handle("in/" + name).Xattrs(); err != nil || !slices.Equal(got, []string{want}) {
			t.Errorf("%s has %q: %v", name, got, err)
		}
	}
	if got, err := f.handle("in/crowded").Xattrs(); err != nil || len(got) != 256 || got[0] != AccessACL {
		t.Errorf("%d attributes: %v", len(got), err)
	}
}

func TestImportKeepsADirectorysACLInStepWithALaterMode(t *testing.T) {
	f := newFixture(t, smallOptions())
	dir := otherMember(tar.TypeDir, "d", "")
	check(t, failure(f.importTar(bytes.NewReader(archiveOf(t, dir.with(map[string]string{"SCHILY.acl.access": sampleACL}), dir)))))
	value, err := f.handle("in/d").Xattr(AccessACL)
	check(t, err)
	if list, err := acl.Decode(value); err != nil || list.Mode() != 0o700 || f.attr(f.handle("in/d")).Mode != syscall.S_IFDIR|0o700 {
		t.Errorf("got %q: %v", list, err)
	}
}
