package s3server

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/versity/versitygw/s3err"

	"github.com/osierfs/osier/object"
)

// conditions are a request's If- headers. The gateway's own handling takes only one
// ETag in each, and compares times to less than the second that a client can know.
type conditions struct {
	match, noneMatch               string
	modifiedSince, unmodifiedSince time.Time
}

// A request's conditions are on its object, and for a copy, on the source too.
const onObject, onSource = "", "X-Amz-Copy-Source-"

func conditionsOf(ctx context.Context, subject string) conditions {
	header := func(name string) string { return string(exchange(ctx).Request.Header.Peek(subject + name)) }
	date := func(name string) time.Time {
		t, _ := http.ParseTime(header(name)) // HTTP has a bad date ignored.
		return t
	}
	return conditions{header("If-Match"), header("If-None-Match"), date("If-Modified-Since"), date("If-Unmodified-Since")}
}

func listsETag(list string, info object.Info) bool {
	etag := strings.Trim(etagOf(info), `"`)
	for listed := range strings.SplitSeq(list, ",") {
		if listed = strings.TrimSpace(listed); listed == "*" || strings.Trim(listed, `"`) == etag {
			return true
		}
	}
	return false
}

// test returns the condition that fails, if any, in the order of RFC 9110 §13.2.2.
func (c conditions) test(info object.Info) s3err.Condition {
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

func (c conditions) check(info object.Info) error {
	if failed := c.test(info); failed != "" {
		return s3err.GetPreconditionFailedErr(failed)
	}
	return nil
}

// checkRead is check for a get or a head, which may find that the client's copy is good.
func checkRead(ctx context.Context, info object.Info) error {
	c := conditionsOf(ctx, onObject)
	if failed := c.test(info); failed != s3err.ConditionIfNoneMatch && failed != ifModifiedSince {
		return c.check(info)
	}
	return notModified(exchange(ctx), info)
}

// requireConditions makes a transaction that replaces an object depend on the request's conditions.
func requireConditions(ctx context.Context, tx *object.Tx, bucket, key string) error {
	c := conditionsOf(ctx, onObject)
	c.modifiedSince = time.Time{} // It is only for reading.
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
