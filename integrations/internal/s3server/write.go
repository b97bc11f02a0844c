package s3server

import (
	"cmp"
	"context"
	"maps"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/osierfs/osier/object"
)

func (b *backend) PutObject(ctx context.Context, in s3response.PutObjectInput) (out s3response.PutObjectOutput, _ error) {
	bucket, key := *in.Bucket, *in.Key
	body, err := newDigester(in.Body, *in.ContentLength, promisedChecksum(ctx, in.ChecksumAlgorithm, checksumIn(&in)))
	if err := cmp.Or(checkKey(key), err); err != nil {
		return out, err
	}
	err = b.store.Update(func(tx *object.Tx) error {
		if err := cmp.Or(requireConditions(ctx, tx, bucket, key), tx.Put(bucket, key, body)); err != nil {
			return err
		}
		return cmp.Or(requestHeaders(ctx, in.Metadata).set(tx, bucket, key), body.attrs().set(tx, bucket, key))
	})
	if err != nil {
		return out, b.s3Error(err)
	}
	out.ETag, out.ChecksumType = body.etag(), body.checksum().kind()
	setChecksum(&out, body.checksum())
	return out, nil
}

// A source is an object that a request copies from.
type source struct {
	bucket string
	object.Info
}

func (s source) whole() object.Span { return object.Span{Bucket: s.bucket, Key: s.Key, Size: s.Size} }

// requireSource finds what a request copies from, and makes the transaction depend on that staying as it is.
func (b *backend) requireSource(ctx context.Context, tx *object.Tx, header string) (s source, _ error) {
	path, version, _ := strings.Cut(header, "?versionId=")
	if version != "" && version != onlyVersion {
		return s, notImplemented("versions")
	}
	path, err := url.QueryUnescape(path)
	if err != nil {
		return s, s3err.GetInvalidArgumentErr(s3err.InvalidArgCopySourceEncoding, header)
	}
	bucket, key, _ := strings.Cut(path, "/")
	info, err := b.stat(bucket, key)
	if err != nil {
		return s, err
	}
	return source{bucket, info}, cmp.Or(conditionsOf(ctx, onSource).check(info), requireUnchanged(tx, bucket, info))
}

// CopyObject is a clone. It reads the data only to take a checksum that the source lacks.
func (b *backend) CopyObject(ctx context.Context, in s3response.CopyObjectInput) (out s3response.CopyObjectOutput, _ error) {
	bucket, key, replace := *in.Bucket, *in.Key, in.MetadataDirective == types.MetadataDirectiveReplace
	var made object.Info
	err := b.update(func(tx *object.Tx) error {
		src, err := b.requireSource(ctx, tx, *in.CopySource)
		if err := cmp.Or(checkKey(key), err); err != nil {
			return err
		}
		if src.bucket == bucket && src.Key == key && !replace && in.ChecksumAlgorithm == "" {
			return s3err.GetAPIError(s3err.ErrInvalidCopyDest)
		}
		dropped, added := attrs{attrUploadID: ""}, attrs{}
		if replace {
			maps.Copy(dropped, attrs(src.Attrs).headers())
			added = requestHeaders(ctx, in.Metadata)
		}
		if in.ChecksumAlgorithm != "" {
			sum, err := b.wholeChecksum(src.whole(), checksumOf(src.Attrs), in.ChecksumAlgorithm)
			if err != nil {
				return err
			}
			sum.addTo(added)
		}
		// The truncation changes only the time, which a clone onto itself does not.
		err = cmp.Or(requireConditions(ctx, tx, bucket, key), tx.Clone(src.bucket, src.Key, bucket, key), tx.Truncate(bucket, key, src.Size))
		for name := range dropped {
			err = cmp.Or(err, tx.DeleteAttr(bucket, key, name))
		}
		return cmp.Or(err, added.set(tx, bucket, key), observe(tx, bucket, key, &made))
	})
	if err != nil {
		return out, err
	}
	sum := checksumOf(made.Attrs)
	out.CopyObjectResult = &s3response.CopyObjectResult{ETag: new(etagOf(made)), LastModified: &made.Modified, ChecksumType: sum.kind()}
	setChecksum(out.CopyObjectResult, sum)
	return out, nil
}
