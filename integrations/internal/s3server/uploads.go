package s3server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/osierfs/osier/object"
)

// A multipart upload is stored in buckets whose names S3 does not allow, so no client can reach them:
//
//	bucket        key                  object
//	.uploads      BUCKET/KEY 00 ID     the record: empty, with the attributes that the object will get
//	.uploads/ID   00001 to 10000       the parts
const (
	uploadsBucket = ".uploads"
	idBytes       = 32
)

// An upload is a multipart upload that has been started, and neither completed nor aborted.
type upload struct {
	bucket, key, id string
	record          object.Info
}

func (u upload) recordKey() string   { return u.bucket + "/" + u.key + "\x00" + u.id }
func (u upload) partsBucket() string { return uploadsBucket + "/" + u.id }

// algorithm returns the checksum algorithm that the client chose for the object, or "".
func (u upload) algorithm() types.ChecksumAlgorithm { return checksumOf(u.record.Attrs).algorithm }

func (u upload) checksumType() types.ChecksumType {
	return types.ChecksumType(u.record.Attrs[attrChecksumType])
}

// parseUpload is the inverse of recordKey.
func parseUpload(record object.Info) upload {
	end := strings.LastIndexByte(record.Key, 0)
	bucket, key, _ := strings.Cut(record.Key[:max(end, 0)], "/")
	return upload{bucket: bucket, key: key, id: record.Key[end+1:], record: record}
}

// findUpload reads an upload's record. Even with an error, the result has the bucket, key and id.
func (b *backend) findUpload(bucket, key, id string) (u upload, err error) {
	u = upload{bucket: bucket, key: key, id: id}
	if len(id) != idBytes || checkKey(key) != nil {
		return u, u.missing()
	}
	if u.record, err = b.store.Stat(uploadsBucket, u.recordKey()); errors.Is(err, fs.ErrNotExist) {
		err = u.missing()
	}
	return u, err
}

func (u upload) missing() error { return s3err.GetNoSuchUploadErr(u.id) }

// require makes a transaction fail unless the upload still exists at commit.
func (u upload) require(tx *object.Tx) error {
	return tx.Require(uploadsBucket, u.recordKey(), func(record *object.Info) error {
		if record == nil {
			return u.missing()
		}
		return nil
	})
}

// drop deletes an upload's record and its parts.
func (u upload) drop(tx *object.Tx) error {
	if err := tx.Delete(uploadsBucket, u.recordKey()); err != nil {
		return err
	}
	if err := tx.ClearBucket(u.partsBucket()); err != nil {
		return err
	}
	return tx.DeleteBucket(u.partsBucket())
}

func (b *backend) CreateMultipartUpload(ctx context.Context, in s3response.CreateMultipartUploadInput) (s3response.InitiateMultipartUploadResult, error) {
	// An id starts with the time, so that the uploads of one key sort by age, as S3 lists them.
	u := upload{bucket: *in.Bucket, key: *in.Key, id: fmt.Sprintf("%016x%016x", time.Now().UnixNano(), rand.Uint64())}
	a := requestHeaders(ctx, in.Metadata)
	a[attrAlgorithm], a[attrChecksumType] = string(in.ChecksumAlgorithm), string(in.ChecksumType)
	b.deleting.RLock()
	defer b.deleting.RUnlock()
	err := b.update(func(tx *object.Tx) error {
		if err := checkKey(u.key); err != nil {
			return err
		}
		if err := b.makeUploadsBucket(); err != nil {
			return err
		}
		// This accepts any state of the object, but fails the transaction if the bucket has gone.
		if err := tx.Require(u.bucket, u.key, func(*object.Info) error { return nil }); err != nil {
			return err
		}
		if err := tx.CreateBucket(u.partsBucket()); err != nil {
			return err
		}
		if err := tx.Put(uploadsBucket, u.recordKey(), strings.NewReader("")); err != nil {
			return err
		}
		return a.set(tx, uploadsBucket, u.recordKey())
	})
	return s3response.InitiateMultipartUploadResult{Bucket: u.bucket, Key: u.key, UploadId: u.id}, err
}

func (b *backend) makeUploadsBucket() error {
	if err := b.store.CreateBucket(uploadsBucket); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

func (b *backend) AbortMultipartUpload(_ context.Context, in *s3.AbortMultipartUploadInput) error {
	return b.update(func(tx *object.Tx) error {
		u, err := b.findUpload(*in.Bucket, *in.Key, *in.UploadId)
		if err != nil {
			return err
		}
		if t := in.IfMatchInitiatedTime; t != nil && t.Unix() != u.record.Modified.Unix() {
			return s3err.GetAPIError(s3err.ErrPreconditionFailed)
		}
		if err := u.require(tx); err != nil {
			return err
		}
		return u.drop(tx)
	})
}

func (b *backend) ListMultipartUploads(ctx context.Context, in *s3.ListMultipartUploadsInput) (s3response.ListMultipartUploadsResult, error) {
	start := *in.Bucket + "/"
	l := listing{bucket: uploadsBucket, prefix: start + *in.Prefix, delimiter: *in.Delimiter, limit: *in.MaxUploads, suffixBytes: 1 + idBytes}
	// A key marker without an upload id means to start after every upload of that key.
	if *in.KeyMarker != "" {
		l.after = upload{bucket: *in.Bucket, key: *in.KeyMarker, id: cmp.Or(*in.UploadIdMarker, "\xff")}.recordKey()
	}
	p, err := b.page(l)
	if errors.Is(err, object.ErrNoBucket) { // There has never been an upload.
		err = nil
	}
	e := encodingOf(ctx)
	out := s3response.ListMultipartUploadsResult{
		Bucket: *in.Bucket, MaxUploads: int(*in.MaxUploads), EncodingType: string(e), IsTruncated: p.next != "",
		Prefix: e.text(*in.Prefix), Delimiter: e.text(*in.Delimiter), KeyMarker: e.text(*in.KeyMarker), UploadIDMarker: *in.UploadIdMarker,
		NextKeyMarker: e.text(strings.TrimPrefix(p.next, start)),
	}
	for _, prefix := range p.prefixes {
		out.CommonPrefixes = append(out.CommonPrefixes, s3response.CommonPrefix{Prefix: e.text(prefix[len(start):])})
	}
	for _, record := range p.objects {
		u := parseUpload(record)
		out.Uploads = append(out.Uploads, s3response.Upload{
			Key: e.text(u.key), UploadID: u.id, Initiated: record.Modified, StorageClass: types.StorageClassStandard,
			Initiator: s3response.Initiator{ID: b.owner}, Owner: s3response.Owner{ID: b.owner},
			ChecksumAlgorithm: u.algorithm(), ChecksumType: u.checksumType(),
		})
		if record.Key == p.next {
			out.NextKeyMarker, out.NextUploadIDMarker = e.text(u.key), u.id
		}
	}
	return out, b.s3Error(err)
}
