package s3server

import (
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
	if err := checkKey(key); err != nil {
		return out, err
	}
	body, err := newDigester(in.Body, *in.ContentLength, promisedChecksum(ctx, in.ChecksumAlgorithm, checksumIn(&in)))
	if err != nil {
		return out, err
	}
	err = b.store.Update(func(tx *object.Tx) error {
		if err := requireConditions(ctx, tx, bucket, key); err != nil {
			return err
		}
		if err := tx.Put(bucket, key, body); err != nil {
			return err
		}
		if err := requestHeaders(ctx, in.Metadata).set(tx, bucket, key); err != nil {
			return err
		}
		return body.attrs().set(tx, bucket, key)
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

// requireSource finds the object that an x-amz-copy-source header names, checks the request's
// conditions on it, and makes the transaction depend on its staying unchanged.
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
	if err := conditionsOf(ctx, onSource).check(info); err != nil {
		return s, err
	}
	return source{bucket, info}, requireUnchanged(tx, bucket, info)
}

// CopyObject is a clone. It reads the data only to compute a checksum that the source lacks.
func (b *backend) CopyObject(ctx context.Context, in s3response.CopyObjectInput) (out s3response.CopyObjectOutput, _ error) {
	bucket, key := *in.Bucket, *in.Key
	replace := in.MetadataDirective == types.MetadataDirectiveReplace
	var result object.Info
	err := b.update(func(tx *object.Tx) error {
		if err := checkKey(key); err != nil {
			return err
		}
		src, err := b.requireSource(ctx, tx, *in.CopySource)
		if err != nil {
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
		if err := requireConditions(ctx, tx, bucket, key); err != nil {
			return err
		}
		if err := tx.Clone(src.bucket, src.Key, bucket, key); err != nil {
			return err
		}
		// A clone onto itself keeps the object's time. Truncating to the same size updates it.
		if err := tx.Truncate(bucket, key, src.Size); err != nil {
			return err
		}
		for name := range dropped {
			if err := tx.DeleteAttr(bucket, key, name); err != nil {
				return err
			}
		}
		if err := added.set(tx, bucket, key); err != nil {
			return err
		}
		return captureInfo(tx, bucket, key, &result)
	})
	if err != nil {
		return out, err
	}
	sum := checksumOf(result.Attrs)
	out.CopyObjectResult = &s3response.CopyObjectResult{ETag: new(etagOf(result)), LastModified: &result.Modified, ChecksumType: sum.kind()}
	setChecksum(out.CopyObjectResult, sum)
	return out, nil
}
