package s3server

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	gateway "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/osierfs/osier/object"
)

// A part is one stored part of a multipart upload.
//
// Its data is stored after some padding, so that its chunk boundaries fall where they will in the
// whole object, which can then share its extents. That takes a guess at the part's offset in the
// object. A wrong guess costs a copy of the part when the upload is completed.
type part struct {
	object.Span             // the data, without the padding
	info        object.Info // of the object that holds the padding and the data
	offset      int64       // the guess
}

func partKey(number int32) string { return fmt.Sprintf("%05d", number) }

// padding returns how many bytes are stored before a part with this offset. It is part of the store's
// format. The modulus is the unit in which package object shares data.
func padding(offset int64) int64 { return offset % (64 << 10) }

func (u upload) parsePart(info object.Info) part {
	offset, _ := strconv.ParseInt(info.Attrs[attrPartOffset], 10, 64)
	span := object.Span{Bucket: u.partsBucket(), Key: info.Key, Offset: padding(offset), Size: info.Size - padding(offset)}
	return part{Span: span, info: info, offset: offset}
}

func (b *backend) findPart(u upload, number int32) (part, error) {
	info, err := b.store.Stat(u.partsBucket(), partKey(number))
	return u.parsePart(info), err
}

// A partSize is the size of the part with a key, which may be stored or still incoming.
type partSize struct {
	key  string
	size int64
}

// guessOffset predicts a part's offset in the whole object. The guess is right if the parts arrive in
// order, or if all but the last have one size and the last does not arrive first. The part counts as
// incoming until the caller calls done.
func (b *backend) guessOffset(u upload, number int32, size int64) (offset int64, done func()) {
	// model is the lowest-numbered part that we know of, and so the least likely to be the last.
	model := partSize{partKey(number), size}
	done = func() {}
	if other, found := b.incoming.LoadOrStore(u.id, model); !found {
		done = func() { b.incoming.Delete(u.id) }
	} else if other := other.(partSize); other.key < model.key {
		model = other
	}
	if before, err := b.findPart(u, number-1); err == nil {
		return before.offset + before.Size, done
	}
	for first, err := range b.store.List(u.partsBucket(), "", "") {
		if err == nil && first.Key < model.key {
			model = partSize{first.Key, u.parsePart(first).Size}
		}
		break
	}
	if model.size < minPartBytes { // Only the last part may be so small, and it says nothing of the others.
		return 0, done
	}
	return int64(number-1) * model.size, done
}

func (b *backend) UploadPart(ctx context.Context, in *s3.UploadPartInput) (*s3.UploadPartOutput, error) {
	u, err := b.findUpload(*in.Bucket, *in.Key, *in.UploadId)
	if err != nil {
		return nil, b.s3Error(err)
	}
	promised := promisedChecksum(ctx, in.ChecksumAlgorithm, checksumIn(in))
	promised.algorithm = cmp.Or(promised.algorithm, u.algorithm())
	if u.algorithm() != "" && promised.algorithm != u.algorithm() {
		return nil, s3err.GetChecksumTypeMismatchErr(u.algorithm(), promised.algorithm)
	}
	body, err := newDigester(in.Body, *in.ContentLength, promised)
	if err != nil {
		return nil, err
	}
	key := partKey(*in.PartNumber)
	offset, done := b.guessOffset(u, *in.PartNumber, *in.ContentLength)
	defer done()
	err = b.store.Update(func(tx *object.Tx) error {
		padded := io.MultiReader(bytes.NewReader(make([]byte, padding(offset))), body)
		if err := u.require(tx); err != nil {
			return err
		}
		if err := tx.Put(u.partsBucket(), key, padded); err != nil {
			return err
		}
		return u.describePart(tx, key, offset, body)
	})
	out := &s3.UploadPartOutput{ETag: new(body.etag())}
	setChecksum(out, body.checksum())
	return out, b.s3Error(err)
}

// describePart sets a part's attributes: its ETag, its checksum and its guessed offset.
func (u upload) describePart(tx *object.Tx, key string, offset int64, d *digester) error {
	a := d.attrs()
	a[attrPartOffset] = strconv.FormatInt(offset, 10)
	return a.set(tx, u.partsBucket(), key)
}

// UploadPartCopy shares the source's extents, though it must read them once for the ETag. The part's
// padding is the data that precedes it in the source, so the two are aligned alike.
func (b *backend) UploadPartCopy(ctx context.Context, in *s3.UploadPartCopyInput) (out s3response.CopyPartResult, _ error) {
	var result object.Info
	err := b.update(func(tx *object.Tx) error {
		u, err := b.findUpload(*in.Bucket, *in.Key, *in.UploadId)
		if err != nil {
			return err
		}
		src, err := b.requireSource(ctx, tx, *in.CopySource)
		if err != nil {
			return err
		}
		span := src.whole()
		if span.Offset, span.Size, err = gateway.ParseCopySourceRange(src.Size, *in.CopySourceRange); err != nil {
			return err
		}
		if span.Offset < 0 || strings.HasSuffix(*in.CopySourceRange, "-") { // S3 wants both ends.
			return s3err.GetInvalidArgumentErr(s3err.InvalidArgCopySourceRange, *in.CopySourceRange)
		}
		d, err := b.digest(span, u.algorithm())
		if err != nil {
			return err
		}
		key := partKey(*in.PartNumber)
		offset := span.Offset
		span.Offset -= padding(offset)
		span.Size += padding(offset)
		if err := u.require(tx); err != nil {
			return err
		}
		if err := concat(tx, u.partsBucket(), key, span); err != nil {
			return err
		}
		if err := u.describePart(tx, key, offset, d); err != nil {
			return err
		}
		return captureInfo(tx, u.partsBucket(), key, &result)
	})
	out.ETag, out.LastModified = new(etagOf(result)), result.Modified
	setChecksum(&out, checksumOf(result.Attrs))
	return out, err
}

func (b *backend) ListParts(_ context.Context, in *s3.ListPartsInput) (s3response.ListPartsResult, error) {
	u, err := b.findUpload(*in.Bucket, *in.Key, *in.UploadId)
	if err != nil {
		return s3response.ListPartsResult{}, b.s3Error(err)
	}
	const pastAll = 99999                           // the largest number whose partKey sorts in order
	marker, _ := strconv.Atoi(*in.PartNumberMarker) // The gateway has checked it.
	p, err := b.page(listing{bucket: u.partsBucket(), after: partKey(int32(min(marker, pastAll))), limit: *in.MaxParts})
	if errors.Is(err, object.ErrNoBucket) {
		err = u.missing()
	}
	out := s3response.ListPartsResult{
		Bucket: u.bucket, Key: u.key, UploadID: u.id, StorageClass: types.StorageClassStandard,
		Initiator: s3response.Initiator{ID: b.owner}, Owner: s3response.Owner{ID: b.owner},
		ChecksumAlgorithm: u.algorithm(), ChecksumType: u.checksumType(),
		PartNumberMarker: marker, MaxParts: int(*in.MaxParts), IsTruncated: p.next != "",
	}
	for _, info := range p.objects {
		out.NextPartNumberMarker, _ = strconv.Atoi(info.Key)
		listed := s3response.Part{PartNumber: out.NextPartNumberMarker, LastModified: info.Modified, ETag: etagOf(info), Size: u.parsePart(info).Size}
		setChecksum(&listed, checksumOf(info.Attrs))
		out.Parts = append(out.Parts, listed)
	}
	return out, b.s3Error(err)
}
