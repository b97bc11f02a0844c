package s3server

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	gateway "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/osierfs/osier/object"
)

// CompleteMultipartUpload makes the object from the parts' extents and drops the upload, in one transaction.
func (b *backend) CompleteMultipartUpload(ctx context.Context, in *s3.CompleteMultipartUploadInput) (out s3response.CompleteMultipartUploadResult, version string, _ error) {
	etag, err := gateway.ComputeMultipartETagFromPartETags(in.MultipartUpload.Parts)
	if err != nil {
		return out, "", err
	}
	var result object.Info
	err = b.update(func(tx *object.Tx) error {
		u, err := b.findUpload(*in.Bucket, *in.Key, *in.UploadId)
		if errors.Is(err, s3err.GetAPIError(s3err.ErrNoSuchUpload)) && checkKey(u.key) == nil {
			return u.requireCompleted(tx, etag, &result)
		} else if err != nil {
			return err
		}
		parts, err := b.chosenParts(u, in.MultipartUpload.Parts)
		if err != nil {
			return err
		}
		a := attrs(u.record.Attrs).headers()
		if err := b.describeWhole(a, u, parts, in); err != nil {
			return err
		}
		a[attrETag] = etag
		a[attrUploadID] = u.id
		if err := u.assemble(ctx, tx, parts, a); err != nil {
			return err
		}
		if err := captureInfo(tx, u.bucket, u.key, &result); err != nil {
			return err
		}
		return u.drop(tx)
	})
	sum := checksumOf(result.Attrs)
	out.Bucket, out.Key, out.ETag = in.Bucket, in.Key, &etag
	setChecksum(&out, sum)
	if sum.value != "" {
		out.ChecksumType = new(sum.kind())
	}
	return out, "", err
}

// assemble adds the steps that make an upload's object from its parts, provided that the
// request's conditions hold and that neither the upload nor a part has changed since it was read.
func (u upload) assemble(ctx context.Context, tx *object.Tx, parts []part, a attrs) error {
	if err := requireUnchanged(tx, uploadsBucket, u.record); err != nil {
		return err
	}
	if err := requireConditions(ctx, tx, u.bucket, u.key); err != nil {
		return err
	}
	var spans []object.Span
	for _, p := range parts {
		if err := requireUnchanged(tx, p.Bucket, p.info); err != nil {
			return err
		}
		spans = append(spans, p.Span)
	}
	if err := concat(tx, u.bucket, u.key, spans...); err != nil {
		return err
	}
	return a.set(tx, u.bucket, u.key)
}

// requireCompleted succeeds if this upload has already made the object, from the same parts. That lets
// a client that missed the response repeat its request.
func (u upload) requireCompleted(tx *object.Tx, etag string, result *object.Info) error {
	return tx.Require(u.bucket, u.key, func(info *object.Info) error {
		if info == nil || info.Attrs[attrUploadID] != u.id || etagOf(*info) != etag {
			return u.missing()
		}
		*result = *info
		return nil
	})
}

// concat is tx.Concat for spans that the caller has just seen. If one is now missing or out of range,
// its object has been replaced, so the error is errReplaced.
func concat(tx *object.Tx, bucket, key string, spans ...object.Span) error {
	err := tx.Concat(bucket, key, spans...)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrInvalid) {
		return errReplaced
	}
	return err
}

// chosenParts returns the stored parts that a client has listed. They must be in order and match the
// client's ETags and checksums, and all but the last must have S3's minimum size.
func (b *backend) chosenParts(u upload, listed []types.CompletedPart) (parts []part, _ error) {
	for i := 1; i < len(listed); i++ {
		if *listed[i].PartNumber <= *listed[i-1].PartNumber {
			return nil, s3err.GetAPIError(s3err.ErrInvalidPartOrder)
		}
	}
	for i, want := range listed {
		p, err := b.findPart(u, *want.PartNumber)
		switch sum := checksumIn(&want); {
		case errors.Is(err, object.ErrNoBucket):
			return nil, errReplaced // The upload has just been completed or aborted.
		case err != nil && !errors.Is(err, object.ErrNotFound):
			return nil, err
		case err != nil, !gateway.AreEtagsSame(*want.ETag, etagOf(p.info)), sum.value != "" && sum != checksumOf(p.info.Attrs):
			return nil, s3err.GetInvalidPartErr(u.id, *want.PartNumber, *want.ETag)
		case i < len(listed)-1 && p.Size < minPartBytes:
			return nil, s3err.GetEntityTooSmallErr(p.Size, minPartBytes)
		}
		parts = append(parts, p)
	}
	return parts, nil
}

// describeWhole adds the parts' sizes and the whole object's checksum to a. It fails if the total size
// or the checksum is not what the client expects.
func (b *backend) describeWhole(a attrs, u upload, parts []part, in *s3.CompleteMultipartUploadInput) error {
	var sizes []byte
	var total int64
	for _, p := range parts {
		sizes = binary.AppendUvarint(sizes, uint64(p.Size))
		total += p.Size
	}
	a[attrPartSizes] = string(sizes)
	promised := checksumIn(in)
	algorithm := cmp.Or(u.algorithm(), promised.algorithm)
	kind := cmp.Or(u.checksumType(), in.ChecksumType, promised.kind())
	switch {
	case in.MpuObjectSize != nil && *in.MpuObjectSize != total:
		return s3err.GetIncorrectMpObjectSizeErr(total, *in.MpuObjectSize)
	case algorithm == "":
		return nil
	case promised.value != "" && promised.algorithm != algorithm:
		return s3err.GetChecksumTypeMismatchErr(algorithm, promised.algorithm)
	case in.ChecksumType != "" && in.ChecksumType != kind:
		return s3err.GetChecksumTypeMismatchOnMpErr(kind)
	}
	sum, err := b.joinChecksums(parts, algorithm, kind)
	if err != nil {
		return err
	}
	// A client may give a composite checksum with or without the number of parts.
	bare, _, _ := strings.Cut(sum.value, "-")
	if promised.value != "" && promised.value != sum.value && promised.value != bare {
		return s3err.GetChecksumBadDigestErr(algorithm)
	}
	sum.addTo(a)
	return nil
}

// joinChecksums returns an object's checksum, given its parts. A composite checksum is the checksum of
// the parts' checksums. A full-object checksum must be a CRC, which can be combined from the parts'
// CRCs without reading their data.
func (b *backend) joinChecksums(parts []part, algorithm types.ChecksumAlgorithm, kind types.ChecksumType) (checksum, error) {
	whole := checksum{algorithm: algorithm}
	full := kind == types.ChecksumTypeFullObject
	composite, err := utils.NewCompositeChecksumReader(hashType(algorithm))
	if full && !utils.IsChecksumComposable(algorithm) || !full && err != nil {
		return whole, s3err.GetChecksumSchemaMismatchErr(algorithm, kind)
	}
	for i, p := range parts {
		sum, err := b.wholeChecksum(p.Span, checksumOf(p.info.Attrs), algorithm)
		if err != nil {
			return whole, err
		}
		switch {
		case !full:
			err = composite.Process(sum.value)
			whole.value = fmt.Sprintf("%s-%d", composite.Sum(), i+1)
		case i == 0:
			whole = sum
		default:
			whole.value, err = utils.AddCRCChecksum(algorithm, whole.value, sum.value, p.Size)
		}
		if err != nil {
			return whole, err
		}
	}
	return whole, nil
}
