package main

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

func TestEveryCallTakesAPrivateACLAndNoOther(t *testing.T) {
	r, kept := newRig(t, false), []byte("kept")
	r.put("k", kept)
	for header, want := range map[string]string{
		"x-amz-acl private": "", "x-amz-acl bucket-owner-read": "", "x-amz-acl bucket-owner-full-control": "",
		"x-amz-grant-full-control id=tester": "", `x-amz-grant-full-control id="tester"`: "",
		"x-amz-acl public-read": "NotImplemented", "x-amz-acl authenticated-read": "NotImplemented", "x-amz-grant-read id=tester": "NotImplemented",
		"x-amz-grant-full-control id=other": "NotImplemented", "x-amz-grant-full-control id=tester,id=other": "NotImplemented",
	} {
		for _, request := range []string{
			"PUT /new", "PUT /bucket?acl", "PUT /bucket/k?acl", "PUT /bucket/put", "PUT /bucket/copy X-Amz-Copy-Source bucket/k", "POST /bucket/parts?uploads",
		} {
			words := strings.Fields(request + " " + header)
			_, got := r.send(r.signed(words[0], words[1], unsignedBody, nil, words[2:]...))
			same(t, request+" "+header, got, want)
		}
	}
	same(t, "an ACL in the URL", r.call("PUT", "/bucket/k?acl&X-Amz-Acl=private"), "")
	same(t, "a public one in the URL", r.call("PUT", "/bucket/k?acl&X-Amz-Acl=public-read"), "NotImplemented")
	r.wantObject("k", kept)
}

func TestACLDocuments(t *testing.T) {
	r, ctx := newRig(t, false), t.Context()
	key := new("a b/100%/")
	kept := []byte("kept")
	r.put(*key, kept)
	ofBucket, ofObject := must(r.GetBucketAcl(ctx, &s3.GetBucketAclInput{Bucket: bucket})), must(r.GetObjectAcl(ctx, &s3.GetObjectAclInput{Bucket: bucket, Key: key}))
	for _, acl := range []types.AccessControlPolicy{{Owner: ofBucket.Owner, Grants: ofBucket.Grants}, {Owner: ofObject.Owner, Grants: ofObject.Grants}} {
		got := *acl.Owner.ID
		for _, grant := range acl.Grants {
			got += fmt.Sprint(": ", grant.Grantee.Type, " ", *grant.Grantee.ID, " ", grant.Permission)
		}
		same(t, "the ACL", got, "tester: CanonicalUser tester FULL_CONTROL")
	}
	owner, full := ofObject.Owner, ofObject.Grants[0]
	everyone := types.Grant{Permission: "READ", Grantee: &types.Grantee{Type: "Group", URI: new("http://acs.amazonaws.com/groups/global/AllUsers")}}
	other := types.Grant{Permission: "FULL_CONTROL", Grantee: &types.Grantee{Type: "CanonicalUser", ID: new("other")}}
	for i, c := range []struct {
		acl  types.AccessControlPolicy
		want string
	}{
		{types.AccessControlPolicy{Owner: owner, Grants: []types.Grant{full}}, ""},
		{types.AccessControlPolicy{Owner: owner, Grants: []types.Grant{full, everyone}}, "NotImplemented"},
		{types.AccessControlPolicy{Owner: owner, Grants: []types.Grant{other, full}}, "NotImplemented"},
		{types.AccessControlPolicy{Owner: owner, Grants: []types.Grant{{Permission: "READ", Grantee: full.Grantee}}}, "NotImplemented"},
		{types.AccessControlPolicy{Owner: owner, Grants: []types.Grant{{Permission: "FULL_CONTROL"}}}, "NotImplemented"},
		{types.AccessControlPolicy{Owner: owner}, "NotImplemented"},
		{types.AccessControlPolicy{Owner: &types.Owner{ID: new("other")}, Grants: []types.Grant{full}}, "NotImplemented"},
	} {
		same(t, fmt.Sprint("bucket ", i), code(r.PutBucketAcl(ctx, &s3.PutBucketAclInput{Bucket: bucket, AccessControlPolicy: &c.acl})), c.want)
		same(t, fmt.Sprint("object ", i), code(r.PutObjectAcl(ctx, &s3.PutObjectAclInput{Bucket: bucket, Key: key, AccessControlPolicy: &c.acl})), c.want)
	}
	r.wantObject(*key, kept)
}

func TestBadACLCalls(t *testing.T) {
	r, document := newRig(t, false), []byte("<AccessControlPolicy")
	r.put("k", []byte("kept"))
	link := must(s3.NewPresignClient(r.Client).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: bucket, Key: new("k")})).URL
	for want, req := range map[string]*http.Request{
		"NoSuchBucket":              r.signed("PUT", "/none?acl", unsignedBody, nil, "X-Amz-Acl", "private"),
		"NoSuchKey":                 r.signed("PUT", "/bucket/none?acl", unsignedBody, nil, "X-Amz-Acl", "private"),
		"NoSuchKey for a get":       r.signed("GET", "/bucket/none?acl", unsignedBody, nil),
		"InvalidBucketName":         r.signed("GET", "/.uploads?acl", unsignedBody, nil),
		"AccessDenied":              r.signed("GET", "/bucket?acl", unsignedBody, nil, "X-Amz-Expected-Bucket-Owner", "other"),
		"MissingSecurityHeader":     r.signed("PUT", "/bucket/k?acl", unsignedBody, nil),
		"MalformedACLError":         r.signed("PUT", "/bucket/k?acl", unsignedBody, document),
		"UnexpectedContent":         r.signed("PUT", "/bucket/k?acl", unsignedBody, document, "X-Amz-Acl", "private"),
		"InvalidRequest":            r.signed("PUT", "/bucket/k?acl", unsignedBody, nil, "X-Amz-Acl", "private", "X-Amz-Grant-Full-Control", "id=tester"),
		"XAmzContentSHA256Mismatch": r.signed("PUT", "/bucket/k?acl", hexSum(nil), document),
		"SignatureDoesNotMatch":     must(http.NewRequest("GET", link+"&acl", nil)),
	} {
		_, got := r.send(req)
		same(t, want, got, strings.Fields(want)[0])
	}
	r.wantObject("k", []byte("kept"))
}
