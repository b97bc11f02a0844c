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
	var made object.Info
	err = b.update(func(tx *object.Tx) error {
		u, err := b.findUpload(*in.Bucket, *in.Key, *in.UploadId)
		if errors.Is(err, s3err.GetAPIError(s3err.ErrNoSuchUpload)) && checkKey(u.key) == nil {
			return u.requireCompleted(tx, etag, &made)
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
		a[attrETag], a[attrUploadID] = etag, u.id
		err = cmp.Or(requireUnchanged(tx, uploadsBucket, u.record), requireConditions(ctx, tx, u.bucket, u.key))
		var spans []object.Span
		for _, p := range parts {
			spans, err = append(spans, p.Span), cmp.Or(err, requireUnchanged(tx, p.Bucket, p.info))
		}
		return cmp.Or(err, concat(tx, u.bucket, u.key, spans...), a.set(tx, u.bucket, u.key), observe(tx, u.bucket, u.key, &made), u.drop(tx))
	})
	sum := checksumOf(made.Attrs)
	out.Bucket, out.Key, out.ETag = in.Bucket, in.Key, &etag
	setChecksum(&out, sum)
	if sum.value != "" {
		out.ChecksumType = new(sum.kind())
	}
	return out, "", err
}

// requireCompleted lets a client that missed the answer ask again.
func (u upload) requireCompleted(tx *object.Tx, etag string, made *object.Info) error {
	return tx.Require(u.bucket, u.key, func(info *object.Info) error {
		if info == nil || info.Attrs[attrUploadID] != u.id || etagOf(*info) != etag {
			return u.missing()
		}
		*made = *info
		return nil
	})
}

// concat is for spans that were there a moment ago.
func concat(tx *object.Tx, bucket, key string, spans ...object.Span) error {
	err := tx.Concat(bucket, key, spans...)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrInvalid) {
		return errReplaced
	}
	return err
}

// chosenParts returns the parts that a client lists, if they are as it says and can make an object.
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
			return nil, errReplaced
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

// describeWhole adds the parts' sizes and the object's checksum to its attributes, if they are what the client expects.
func (b *backend) describeWhole(a attrs, u upload, parts []part, in *s3.CompleteMultipartUploadInput) error {
	var sizes []byte
	var total int64
	for _, p := range parts {
		sizes, total = binary.AppendUvarint(sizes, uint64(p.Size)), total+p.Size
	}
	a[attrPartSizes] = string(sizes)
	promised := checksumIn(in)
	algorithm, kind := cmp.Or(u.algorithm(), promised.algorithm), cmp.Or(u.checksumType(), in.ChecksumType, promised.kind())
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
	if bare, _, _ := strings.Cut(sum.value, "-"); promised.value != "" && promised.value != sum.value && promised.value != bare {
		return s3err.GetChecksumBadDigestErr(algorithm)
	}
	sum.addTo(a)
	return nil
}

// joinChecksums returns the checksum of the parts' checksums, or with a CRC, that of all their data.
func (b *backend) joinChecksums(parts []part, algorithm types.ChecksumAlgorithm, kind types.ChecksumType) (checksum, error) {
	whole, full := checksum{algorithm: algorithm}, kind == types.ChecksumTypeFullObject
	composite, err := utils.NewCompositeChecksumReader(hashType(algorithm))
	if full && !utils.IsChecksumComposable(algorithm) || !full && err != nil {
		return whole, s3err.GetChecksumSchemaMismatchErr(algorithm, kind)
	}
	for i, p := range parts {
		sum, err := b.wholeChecksum(p.Span, checksumOf(p.info.Attrs), algorithm)
		switch {
		case err != nil:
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
