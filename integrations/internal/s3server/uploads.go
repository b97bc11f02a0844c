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

// A multipart upload lives in buckets whose names S3 does not allow, so no client reaches them:
//
//	.uploads      bucket / key 00 id   empty, with the attributes that the object will get
//	.uploads/id   00001 to 10000       the parts
const (
	uploadsBucket = ".uploads"
	idBytes       = 32
)

// An upload is one that has been started, and neither completed nor aborted.
type upload struct {
	bucket, key, id string
	record          object.Info
}

func (u upload) recordKey() string   { return u.bucket + "/" + u.key + "\x00" + u.id }
func (u upload) partsBucket() string { return uploadsBucket + "/" + u.id }

// algorithm returns that of the object's checksum, if the client has chosen one.
func (u upload) algorithm() types.ChecksumAlgorithm { return checksumOf(u.record.Attrs).algorithm }

func (u upload) checksumType() types.ChecksumType {
	return types.ChecksumType(u.record.Attrs[attrChecksumType])
}

func parseUpload(record object.Info) upload {
	end := strings.LastIndexByte(record.Key, 0)
	bucket, key, _ := strings.Cut(record.Key[:max(end, 0)], "/")
	return upload{bucket, key, record.Key[end+1:], record}
}

func (b *backend) findUpload(bucket, key, id string) (u upload, err error) {
	u = (upload{bucket: bucket, key: key, id: id})
	if len(id) != idBytes || checkKey(key) != nil {
		return u, u.missing()
	}
	if u.record, err = b.store.Stat(uploadsBucket, u.recordKey()); errors.Is(err, fs.ErrNotExist) {
		err = u.missing()
	}
	return u, err
}

func (u upload) missing() error { return s3err.GetNoSuchUploadErr(u.id) }

// require makes a transaction depend on the upload still being there.
func (u upload) require(tx *object.Tx) error {
	return tx.Require(uploadsBucket, u.recordKey(), func(record *object.Info) error {
		if record == nil {
			return u.missing()
		}
		return nil
	})
}

func (u upload) drop(tx *object.Tx) error {
	return cmp.Or(tx.Delete(uploadsBucket, u.recordKey()), tx.ClearBucket(u.partsBucket()), tx.DeleteBucket(u.partsBucket()))
}

func (b *backend) CreateMultipartUpload(ctx context.Context, in s3response.CreateMultipartUploadInput) (s3response.InitiateMultipartUploadResult, error) {
	// The ids of one key sort by age, as S3 lists them.
	u := upload{bucket: *in.Bucket, key: *in.Key, id: fmt.Sprintf("%016x%016x", time.Now().UnixNano(), rand.Uint64())}
	a := requestHeaders(ctx, in.Metadata)
	a[attrAlgorithm], a[attrChecksumType] = string(in.ChecksumAlgorithm), string(in.ChecksumType)
	b.deleting.RLock()
	defer b.deleting.RUnlock()
	err := b.update(func(tx *object.Tx) error {
		return cmp.Or(checkKey(u.key), b.makeUploadsBucket(),
			tx.Require(u.bucket, u.key, func(*object.Info) error { return nil }), // It fails if the bucket has gone.
			tx.CreateBucket(u.partsBucket()),
			tx.Put(uploadsBucket, u.recordKey(), strings.NewReader("")), a.set(tx, uploadsBucket, u.recordKey()))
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
		return cmp.Or(u.require(tx), u.drop(tx))
	})
}

func (b *backend) ListMultipartUploads(ctx context.Context, in *s3.ListMultipartUploadsInput) (s3response.ListMultipartUploadsResult, error) {
	start := *in.Bucket + "/"
	l := listing{bucket: uploadsBucket, prefix: start + *in.Prefix, delimiter: *in.Delimiter, limit: *in.MaxUploads, suffixBytes: 1 + idBytes}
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
