package s3server

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/versity/versitygw/s3err"

	"github.com/osierfs/osier/object"
)

// conditions are a request's If- headers. We evaluate them ourselves, because the gateway accepts only
// one ETag in each header, and compares times more finely than the whole seconds that a client can
// know.
type conditions struct {
	match, noneMatch               string
	modifiedSince, unmodifiedSince time.Time
}

// These are the prefixes of the If- headers: a request can have conditions on its own object, and a
// copy on its source too.
const onObject, onSource = "", "X-Amz-Copy-Source-"

func conditionsOf(ctx context.Context, prefix string) conditions {
	header := func(name string) string { return string(requestCtx(ctx).Request.Header.Peek(prefix + name)) }
	date := func(name string) time.Time {
		t, _ := http.ParseTime(header(name)) // HTTP says to ignore a bad date.
		return t
	}
	return conditions{
		match:           header("If-Match"),
		noneMatch:       header("If-None-Match"),
		modifiedSince:   date("If-Modified-Since"),
		unmodifiedSince: date("If-Unmodified-Since"),
	}
}

// listsETag reports whether a header's list of ETags has the object's, or "*".
func listsETag(list string, info object.Info) bool {
	etag := strings.Trim(etagOf(info), `"`)
	for listed := range strings.SplitSeq(list, ",") {
		if listed = strings.TrimSpace(listed); listed == "*" || strings.Trim(listed, `"`) == etag {
			return true
		}
	}
	return false
}

// firstFailed returns the first condition that fails, in the order of RFC 9110 §13.2.2, or "".
func (c conditions) firstFailed(info object.Info) s3err.Condition {
	modified := info.Modified.Truncate(time.Second)
	switch {
	case c.match != "" && !listsETag(c.match, info):
		return s3err.ConditionIfMatch
	case c.match == "" && !c.unmodifiedSince.IsZero() && modified.After(c.unmodifiedSince):
		return s3err.ConditionIfUnmodifiedSince
	case c.noneMatch != "" && listsETag(strings.ReplaceAll(c.noneMatch, `W/"`, `"`), info):
		return s3err.ConditionIfNoneMatch
	case c.noneMatch == "" && !c.modifiedSince.IsZero() && !modified.After(c.modifiedSince):
		return ifModifiedSince
	}
	return ""
}

const ifModifiedSince s3err.Condition = "If-Modified-Since"

// check returns PreconditionFailed if a condition fails.
func (c conditions) check(info object.Info) error {
	if failed := c.firstFailed(info); failed != "" {
		return s3err.GetPreconditionFailedErr(failed)
	}
	return nil
}

// checkRead checks the conditions of a GET or a HEAD. If they show that the client's copy is current,
// the answer is 304 Not Modified rather than 412.
func checkRead(ctx context.Context, info object.Info) error {
	c := conditionsOf(ctx, onObject)
	if failed := c.firstFailed(info); failed != s3err.ConditionIfNoneMatch && failed != ifModifiedSince {
		return c.check(info)
	}
	return notModified(requestCtx(ctx), info)
}

// requireConditions makes a transaction that replaces an object depend on the request's conditions.
func requireConditions(ctx context.Context, tx *object.Tx, bucket, key string) error {
	c := conditionsOf(ctx, onObject)
	c.modifiedSince = time.Time{} // If-Modified-Since applies only to reads.
	return tx.Require(bucket, key, func(info *object.Info) error {
		switch {
		case info != nil:
			return c.check(*info)
		case c.match != "":
			return object.ErrNotFound
		}
		return nil
	})
}
