package s3server

import (
	"cmp"
	"encoding/xml"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/auth"
	"github.com/versity/versitygw/s3api/controllers"
	"github.com/versity/versitygw/s3api/middlewares"
	"github.com/versity/versitygw/s3err"
)

// Every bucket and object has the same ACL: its owner has full control, and no one else has
// any. A request may ask for that ACL in any of S3's ways, and nothing is stored.

// privateACLs are the canned ACLs that grant nothing more, since one user owns everything.
var privateACLs = []string{"private", "bucket-owner-read", "bucket-owner-full-control"}

const grantFullControl = "x-amz-grant-full-control"

// namesOwner reports whether a grant header's value names the owner and nobody else.
func (b *backend) namesOwner(grantees string) bool {
	return grantees == "id="+b.owner || grantees == `id="`+b.owner+`"`
}

// routeACLs returns a middleware that serves the calls that get and put an ACL, after the same checks
// that the gateway makes. The gateway's own ACL handling is disabled, because it refuses two of
// privateACLs for a bucket, ignores the document that is put on an object, and writes an object's ACL
// in a form that is not S3's.
func (b *backend) routeACLs(user middlewares.RootUserConfig) fiber.Handler {
	const (
		streamBody         = false
		requireSHA256      = true
		allowDefaultRegion = false
		requireBody        = false
		requireChecksum    = false
	)
	serve := controllers.ProcessHandlers(b.serveACL, "", &controllers.Services{},
		middlewares.DecodeURL,
		middlewares.BucketObjectNameValidator(),
		middlewares.VerifyPresignedV4Signature(user, noOtherUsers{}, b.region, streamBody),
		middlewares.VerifyV4Signature(user, noOtherUsers{}, b.region, streamBody, requireSHA256, allowDefaultRegion),
		middlewares.VerifyChecksums(streamBody, requireBody, requireChecksum),
		b.findACLSubject)
	return func(c fiber.Ctx) error {
		getOrPut := c.Method() == http.MethodGet || c.Method() == http.MethodPut
		if getOrPut && c.Path() != "/" && c.Request().URI().QueryArgs().Has("acl") {
			return serve(c)
		}
		return c.Next()
	}
}

// findACLSubject fails unless the request's bucket or object exists and has the expected owner.
func (b *backend) findACLSubject(c fiber.Ctx) error {
	bucket, key := splitPath(c.Path())
	if err := b.findBucket(bucket); err != nil {
		return b.s3Error(err)
	}
	if c.Get("X-Amz-Expected-Bucket-Owner", b.owner) != b.owner {
		return s3err.GetAPIError(s3err.ErrAccessDenied)
	}
	if key == "" {
		return nil
	}
	_, err := b.stat(bucket, key)
	return b.s3Error(err)
}

func (b *backend) serveACL(c fiber.Ctx) (*controllers.Response, error) {
	if c.Method() == http.MethodPut {
		return &controllers.Response{}, b.checkPutACL(c)
	}
	owner := &auth.Grt{XMLNS: "http://www.w3.org/2001/XMLSchema-instance", Type: types.TypeCanonicalUser, ID: b.owner}
	return &controllers.Response{Data: auth.GetBucketAclOutput{
		Owner:             &types.Owner{ID: &b.owner},
		AccessControlList: auth.AccessControlList{Grants: []auth.Grant{{Grantee: owner, Permission: auth.PermissionFullControl}}},
	}}, nil
}

// checkPutACL requires the ACL in exactly one form: canned, as a grant header, or as a document. The
// filter has already refused any header that asks for an ACL other than private.
func (b *backend) checkPutACL(c fiber.Ctx) error {
	canned := hasHeader(c, "x-amz-acl")
	grant := hasHeader(c, grantFullControl)
	document := c.BodyRaw()
	switch {
	case canned && grant:
		return s3err.GetAPIError(s3err.ErrBothCannedAndHeaderGrants)
	case (canned || grant) && len(document) > 0:
		return s3err.GetAPIError(s3err.ErrUnexpectedContent)
	case canned || grant:
		return nil
	case len(document) == 0:
		return s3err.GetAPIError(s3err.ErrMissingSecurityHeader)
	}
	return b.checkACLDocument(document)
}

// hasHeader reports whether a request has a header that is not empty. It also looks in the query,
// where a presigned URL may carry its headers.
func hasHeader(c fiber.Ctx, name string) bool {
	for parameter, value := range c.Request().URI().QueryArgs().All() {
		if strings.EqualFold(string(parameter), name) && len(value) > 0 {
			return true
		}
	}
	return c.Get(name) != ""
}

// checkACLDocument accepts a document only if all its grants are to the owner, and one of them is of
// full control.
func (b *backend) checkACLDocument(document []byte) error {
	var policy auth.AccessControlPolicy
	if xml.Unmarshal(document, &policy) != nil {
		return s3err.GetAPIError(s3err.ErrMalformedACL)
	}
	onlyOwner := policy.Owner == nil || cmp.Or(aws.ToString(policy.Owner.ID), b.owner) == b.owner
	fullControl := false
	for _, grant := range policy.AccessControlList.Grants {
		onlyOwner = onlyOwner && grant.Grantee != nil && grant.Grantee.Type == types.TypeCanonicalUser && grant.Grantee.ID == b.owner
		fullControl = fullControl || grant.Permission == auth.PermissionFullControl
	}
	if !onlyOwner || !fullControl {
		return notImplemented("ACLs other than private")
	}
	return nil
}
