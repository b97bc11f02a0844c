package acl

import (
	"slices"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

const sample = "user::rwx,user:7:r--,group::r-x,mask::r-x,other::---"

func wantRoundTrip(t *testing.T, list ACL, err error) {
	if err != nil || list == nil {
		return
	}
	list.SetMode(list.Mode())
	if again, err := Decode(list.Encode()); err != nil || !slices.Equal(again, list) {
		t.Fatalf("%v becomes %v: %v", list, again, err)
	}
}

func FuzzDecode(f *testing.F) {
	list, err := Parse(sample)
	testkit.Check(f, err)
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		list, err := Decode(data)
		wantRoundTrip(t, list, err)
	}, list.Encode())
}

func FuzzParse(f *testing.F) {
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		list, err := Parse(string(data))
		wantRoundTrip(t, list, err)
	}, []byte(sample), []byte("u::rw,g:a\\040b:r:9 #x\ng::-,m:r,o:-"))
}
