package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/osierfs/osier/object"
)

// retiredNames are those that release 1.0.0 gives to a bucket, and S3 does not.
var retiredNames = []string{
	"a..b", "a.-b", "a-.b", "xn--a", "sthree-a", "amzn-s3-demo-a", "a-s3alias", "a--ol-s3", "a.mrap", "a--x-s3", "a--table-s3", "a-an",
}

// call sends a request by hand, since the SDK takes some of these names for other services' own.
func (r *rig) call(method, path string) string {
	_, code := r.send(r.signed(method, path, unsignedBody, nil))
	return code
}

func TestBucketNames(t *testing.T) {
	r := newRig(t, false)
	for _, name := range append([]string{"ab", strings.Repeat("a", 64), "Abc", "a_b", "-ab", "ab-", ".ab", "ab.", "192.168.5.4"}, retiredNames...) {
		same(t, name, r.call("PUT", "/"+name), "InvalidBucketName")
	}
	same(t, "the buckets", len(must(r.ListBuckets(t.Context(), nil)).Buckets), 1)
	for _, name := range []string{"abc", strings.Repeat("a", 63), "1.2.3", "1.2.3.4.5", "a--b", "a.b-c", "axn--b", "sthree", "a-s3alias-b", "mrap", "plan"} {
		same(t, name, r.call("PUT", "/"+name), "")
	}
}

func TestBucketsWithRetiredNamesStayUsable(t *testing.T) {
	r := newRig(t, false)
	r.stop()
	store := must(object.Open(r.Store, nil))
	for _, name := range retiredNames {
		check(t, store.Update(func(tx *object.Tx) error {
			return errors.Join(tx.CreateBucket(name), tx.Put(name, "old", strings.NewReader(name)))
		}))
	}
	check(t, store.Close())
	r.start()
	same(t, "the buckets", len(must(r.ListBuckets(t.Context(), nil)).Buckets), 1+len(retiredNames))
	for _, name := range retiredNames {
		must(r.CopyObject(t.Context(), &s3.CopyObjectInput{Bucket: bucket, Key: new("copy"), CopySource: new(name + "/old")}))
		r.wantObject("copy", []byte(name))
		for _, request := range []string{"PUT ", "GET ", "GET ?acl", "GET /old", "PUT /new", "POST /new?uploads", "DELETE /old", "DELETE /new", "DELETE "} {
			method, rest, _ := strings.Cut(request, " ")
			same(t, name+": "+request, r.call(method, "/"+name+rest), "")
		}
		same(t, name+", once deleted", r.call("PUT", "/"+name), "InvalidBucketName")
	}
}

func TestMakingABucketAgain(t *testing.T) {
	r, ctx := newRig(t, false), t.Context()
	r.put("k", []byte("kept"))
	u := r.startUpload(s3.CreateMultipartUploadInput{Key: new("unfinished")})
	created := func() string { return fmt.Sprint(must(r.ListBuckets(ctx, nil)).Buckets[0].CreationDate) }
	before := created()
	same(t, "the location", *must(r.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: bucket})).Location, "/bucket")
	same(t, "the date", created(), before)
	r.wantObject("k", []byte("kept"))
	must(u.send(1, nil))

	r.stop()
	r.start("--region", "eu-west-1")
	in := s3.CreateBucketInput{Bucket: bucket, CreateBucketConfiguration: &types.CreateBucketConfiguration{LocationConstraint: "eu-west-1"}}
	same(t, "in another region", code(r.CreateBucket(ctx, &in, func(o *s3.Options) { o.Region = "eu-west-1" })), "BucketAlreadyOwnedByYou")
}
