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

// A backend is what the gateway calls once a request's signature is good. Each
// method that it lacks answers NotImplemented.
type backend struct {
	gateway.BackendUnsupported
	store  *object.Store
	owner  string
	region string
	log    *slog.Logger

	// deleting keeps an upload from starting in a bucket whose uploads are being dropped with it.
	deleting sync.RWMutex
	// arriving has, by the id of an upload, an arrival that is not yet stored.
	arriving sync.Map
}

// exchange returns the request and response, for what the gateway does not pass on.
func exchange(ctx context.Context) *fasthttp.RequestCtx {
	return ctx.(*fasthttp.RequestCtx)
}

func notImplemented(what string) s3err.APIError {
	return s3err.APIError{Code: "NotImplemented", Description: "Osier does not support " + what + ".", HTTPStatusCode: http.StatusNotImplemented}
}

var s3Codes = map[error]s3err.ErrorCode{
	object.ErrNoBucket: s3err.ErrNoSuchBucket,
	object.ErrNotFound: s3err.ErrNoSuchKey,
	object.ErrNotEmpty: s3err.ErrBucketNotEmpty,
	syscall.ENOSPC:     s3err.ErrNoSpaceLeftOnDevice,
}

// s3Error returns S3's name for an error, unwrapped, as the gateway needs it.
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

var errReplaced = s3err.APIError{
	Code: "OperationAborted", Description: "The request's source was replaced meanwhile. Try again.", HTTPStatusCode: http.StatusConflict,
}

// requireUnchanged makes a transaction depend on an object being as it was seen.
func requireUnchanged(tx *object.Tx, bucket string, seen object.Info) error {
	return tx.Require(bucket, seen.Key, func(now *object.Info) error {
		if now == nil || !now.Modified.Equal(seen.Modified) || etagOf(*now) != etagOf(seen) {
			return errReplaced
		}
		return nil
	})
}

// update makes a transaction, and starts over a few times if requireUnchanged fails it.
func (b *backend) update(gather func(tx *object.Tx) error) error {
	const tries = 16
	err := b.store.Update(gather)
	for try := 1; try < tries && errors.Is(err, errReplaced); try++ {
		err = b.store.Update(gather)
	}
	return b.s3Error(err)
}

// observe copies what an object is at this point of a transaction, where it must be there.
func observe(tx *object.Tx, bucket, key string, into *object.Info) error {
	return tx.Require(bucket, key, func(now *object.Info) error {
		*into = *now
		return nil
	})
}
