package acl

import (
	"errors"
	"slices"
	"testing"
)

func TestParseTakesEveryDialect(t *testing.T) {
	const want = "user::rw-\nuser:0:r-x\ngroup::r--\ngroup:70000:-w-\nmask::rwx\nother::---\n"
	for dialect, text := range map[string]string{
		"GNU tar":    "user::rw-\nuser:root:r-x\ngroup::r--\ngroup:70000:-w-\nmask::rwx\nother::---\n",
		"star":       "user::rw-,user:elsewhere:r-x:0,group::r--,group:root:-w-:70000,mask::rwx,other::---",
		"libarchive": "user::rw-,group::r--,other::---,user:root:r-x:0,group:70000:-w-,mask::rwx",
		"Solaris":    "user::rw-,user:root:r-x:0,group::r--,group:70000:-w-:70000,mask:rwx,other:---\x00",
		"setfacl":    "u::wr, u:r\\157ot:rx, g::r, g:70000:w, m:rwx, o::-",
		"getfacl":    "# file: f\nuser::rw-\nuser:0:r-x\t#effective:r--\ngroup::r--\ngroup:70000:-w-\nmask::rwx\nother::---\n\n",
	} {
		if list, err := Parse(text); err != nil || list.String() != want {
			t.Errorf("%s: got %q: %v", dialect, list, err)
		}
	}
}

func TestParseLeavesOutUnknownNamesAndKeepsTheMask(t *testing.T) {
	list, err := Parse(`user::rw-,user:no-such-user:rw-,group::r--,group:no\040such:r--,mask::rw-,other::---`)
	if unknown, ok := errors.AsType[*UnknownNamesError](err); !ok || !slices.Equal(unknown.Names, []string{"no-such-user", "no such"}) {
		t.Errorf("got %v", err)
	}
	if got := list.String(); got != "user::rw-\ngroup::r--\nmask::rw-\nother::---\n" {
		t.Errorf("got %q", got)
	}
}

func TestParseRefusesWhatItWouldHaveToGuess(t *testing.T) {
	for _, text := range []string{
		"user::rwz,group::r--,other::---", "user::rw-,group::r--", "user::rw-,user:7:r--,group::r--,other::---",
		"user::rw-,group::r--,mask:7:r--,other::---", "user:rw-,group::r--,other::---", "owner@:rwx:allow",
	} {
		if list, err := Parse(text); err == nil || list != nil {
			t.Errorf("%q gives %q: %v", text, list, err)
		}
	}
}

func TestSplitDefault(t *testing.T) {
	access, defaults := SplitDefault("user::rwx,defaultuser::r-x,other::---,default:group::r--,d:o::-")
	if access != "user::rwx\nother::---" || defaults != "user::r-x\ngroup::r--\no::-" {
		t.Errorf("got %q and %q", access, defaults)
	}
}
