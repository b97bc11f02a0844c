package s3server

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"syscall"

	"github.com/valyala/fasthttp"
	gateway "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3err"

	"github.com/osierfs/osier/object"
)

// S3's own limits.
const (
	maxKeyBytes  = 1024
	minPartBytes = 5 << 20
	maxDeletes   = 1000
)

// onlyVersion is what S3 calls an object's version in a bucket that keeps no others.
const onlyVersion = "null"

// A backend implements S3's operations on a store. The gateway calls it once a request's signature has
// been verified. The embedded type answers NotImplemented to every other operation.
type backend struct {
	gateway.BackendUnsupported
	store  *object.Store
	owner  string // the access key, which is also the ID of the only user
	region string
	log    *slog.Logger

	// deleting is held exclusively while a bucket is deleted, and shared while a multipart upload is
	// created. It keeps an upload from starting after DeleteBucket has listed the uploads to drop.
	deleting sync.RWMutex
	// incoming maps an upload's id to the partSize of one part that is being received and is not yet
	// stored. guessOffset uses it.
	incoming sync.Map
}

// requestCtx returns the HTTP request and response behind a backend call's context, for the headers
// that the gateway does not pass on.
func requestCtx(ctx context.Context) *fasthttp.RequestCtx {
	return ctx.(*fasthttp.RequestCtx)
}

func notImplemented(what string) s3err.APIError {
	return s3err.APIError{Code: "NotImplemented", Description: "Osier does not support " + what + ".", HTTPStatusCode: http.StatusNotImplemented}
}

// s3Codes maps the store's errors to S3's.
var s3Codes = map[error]s3err.ErrorCode{
	object.ErrNoBucket: s3err.ErrNoSuchBucket,
	object.ErrNotFound: s3err.ErrNoSuchKey,
	object.ErrNotEmpty: s3err.ErrBucketNotEmpty,
	syscall.ENOSPC:     s3err.ErrNoSpaceLeftOnDevice,
}

// s3Error converts an error to the S3 error that the client gets. The result is never wrapped, since
// the gateway would not recognize it then. Unexpected errors are logged.
func (b *backend) s3Error(err error) error {
	if err == nil {
		return nil
	}
	if named, ok := errors.AsType[s3err.S3Error](err); ok {
		return named
	}
	for cause, code := range s3Codes {
		if errors.Is(err, cause) {
			return s3err.GetAPIError(code)
		}
	}
	if errors.Is(err, syscall.EROFS) {
		return s3err.APIError{Code: "AccessDenied", Description: "The store is read-only.", HTTPStatusCode: http.StatusForbidden}
	}
	b.log.Error("a request failed", "cause", err)
	return s3err.APIError{Code: "InternalError", Description: err.Error(), HTTPStatusCode: http.StatusInternalServerError}
}

// checkKey refuses a key that S3 does not allow.
func checkKey(key string) error {
	switch {
	case key == "":
		return s3err.GetAPIError(s3err.ErrBadRequest)
	case len(key) > maxKeyBytes:
		return s3err.GetKeyTooLongErr(int64(len(key)), maxKeyBytes)
	}
	return nil
}

func (b *backend) stat(bucket, key string) (object.Info, error) {
	if err := checkKey(key); err != nil {
		return object.Info{}, err
	}
	return b.store.Stat(bucket, key)
}

// errReplaced says that an object changed between being read and the commit of the transaction that
// depends on it. update retries on it.
var errReplaced = s3err.APIError{
	Code: "OperationAborted", Description: "The request's source was replaced meanwhile. Try again.", HTTPStatusCode: http.StatusConflict,
}

// requireUnchanged makes a transaction fail with errReplaced unless, at commit, an object is still as
// it was seen.
func requireUnchanged(tx *object.Tx, bucket string, seen object.Info) error {
	return tx.Require(bucket, seen.Key, func(now *object.Info) error {
		if now == nil || !now.Modified.Equal(seen.Modified) || etagOf(*now) != etagOf(seen) {
			return errReplaced
		}
		return nil
	})
}

// update runs a transaction with optimistic concurrency: if it fails with errReplaced, update calls
// gather again, a bounded number of times. So gather must not consume the request's body. The error is
// already converted by s3Error.
func (b *backend) update(gather func(tx *object.Tx) error) error {
	const tries = 16
	err := b.store.Update(gather)
	for try := 1; try < tries && errors.Is(err, errReplaced); try++ {
		err = b.store.Update(gather)
	}
	return b.s3Error(err)
}

// captureInfo stores in *into the state that an object has at this step of a transaction, when the
// transaction commits. An earlier step must have made the object.
func captureInfo(tx *object.Tx, bucket, key string, into *object.Info) error {
	return tx.Require(bucket, key, func(now *object.Info) error {
		*into = *now
		return nil
	})
}
