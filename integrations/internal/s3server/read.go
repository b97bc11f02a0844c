package s3server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	gateway "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/osierfs/osier/object"
)

// A selection is the part of an object that a get or a head asks for.
type selection struct {
	offset, size int64
	contentRange *string // unless it is the whole
	parts        *int32
	checksum     checksum
}

func choose(ctx context.Context, info object.Info, part *int32, mode types.ChecksumMode) (s selection, err error) {
	if err := checkRead(ctx, info); err != nil {
		return s, err
	}
	var partial bool
	if part == nil {
		s.offset, s.size, partial, err = gateway.ParseObjectRange(info.Size, wantedRange(ctx, info))
	} else {
		s, err = choosePart(info, *part)
		partial = s.size > 0
	}
	if partial {
		s.contentRange = new(fmt.Sprintf("bytes %d-%d/%d", s.offset, s.offset+s.size-1, info.Size))
	}
	if mode == types.ChecksumModeEnabled && s.size == info.Size {
		s.checksum = checksumOf(info.Attrs)
	}
	return s, err
}

// wantedRange returns none to a client that would resume another version of the object.
func wantedRange(ctx context.Context, info object.Info) string {
	header := &exchange(ctx).Request.Header
	if had := string(header.Peek("If-Range")); had != "" && had != etagOf(info) && had != info.Modified.UTC().Format(http.TimeFormat) {
		return ""
	}
	return string(header.Peek("Range"))
}

func choosePart(info object.Info, part int32) (s selection, _ error) {
	sizes := partSizes(info)
	if sizes == nil {
		sizes = []int64{info.Size}
	} else {
		s.parts = new(int32(len(sizes)))
	}
	if int(part) > len(sizes) {
		return s, s3err.GetInvalidPartNumberRangeErr(int32(len(sizes)), part)
	}
	for _, size := range sizes[:part] {
		s.offset, s.size = s.offset+s.size, size
	}
	return s, nil
}

func (b *backend) HeadObject(ctx context.Context, in *s3.HeadObjectInput) (*s3.HeadObjectOutput, error) {
	info, err := b.stat(*in.Bucket, *in.Key)
	if err != nil {
		return nil, b.s3Error(err)
	}
	s, err := choose(ctx, info, in.PartNumber, in.ChecksumMode)
	if err != nil {
		return nil, err
	}
	return describe(info, s), nil
}

func describe(info object.Info, s selection) *s3.HeadObjectOutput {
	a := attrs(info.Attrs)
	out := &s3.HeadObjectOutput{
		ETag: new(etagOf(info)), LastModified: &info.Modified, Metadata: a.userMetadata(),
		AcceptRanges: new("bytes"), ContentLength: &s.size, ContentRange: s.contentRange, PartsCount: s.parts,
		ContentType: new(cmp.Or(a[contentType], defaultContentType)), ContentEncoding: new(a[contentEncoding]),
		ContentDisposition: new(a["content-disposition"]), ContentLanguage: new(a["content-language"]),
		CacheControl: new(a["cache-control"]), ExpiresString: new(a["expires"]), ChecksumType: s.checksum.kind(),
	}
	setChecksum(out, s.checksum)
	return out
}

func (b *backend) GetObject(ctx context.Context, in *s3.GetObjectInput) (*s3.GetObjectOutput, error) {
	if err := checkKey(*in.Key); err != nil {
		return nil, err
	}
	r, err := b.store.Open(*in.Bucket, *in.Key)
	if err != nil {
		return nil, b.s3Error(err)
	}
	s, err := choose(ctx, r.Info(), in.PartNumber, in.ChecksumMode)
	if err != nil {
		return nil, cmp.Or(err, r.Close())
	}
	h := describe(r.Info(), s)
	out := &s3.GetObjectOutput{
		Body: &download{io.NewSectionReader(r, s.offset, s.size), r, b},
		ETag: h.ETag, LastModified: h.LastModified, Metadata: h.Metadata,
		AcceptRanges: h.AcceptRanges, ContentLength: h.ContentLength, ContentRange: h.ContentRange, PartsCount: h.PartsCount,
		ContentType: h.ContentType, ContentEncoding: h.ContentEncoding,
		ContentDisposition: h.ContentDisposition, ContentLanguage: h.ContentLanguage,
		CacheControl: h.CacheControl, ExpiresString: h.ExpiresString, ChecksumType: h.ChecksumType,
	}
	setChecksum(out, s.checksum)
	return out, nil
}

// A download is a response's body. The status has gone by the time it meets damage, so
// the connection is cut, and the client finds the body short.
type download struct {
	section *io.SectionReader
	io.Closer
	backend *backend
}

func (d *download) Read(p []byte) (int, error) {
	n, err := d.section.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = d.backend.s3Error(err)
	}
	return n, err
}

func (b *backend) GetObjectAttributes(ctx context.Context, in *s3.GetObjectAttributesInput) (out s3response.GetObjectAttributesResponse, _ error) {
	info, err := b.stat(*in.Bucket, *in.Key)
	if err != nil {
		return out, b.s3Error(err)
	}
	out.ETag, out.ObjectSize, out.StorageClass = new(strings.Trim(etagOf(info), `"`)), &info.Size, types.StorageClassStandard
	if sum := checksumOf(info.Attrs); sum.value != "" {
		out.Checksum = &types.Checksum{ChecksumType: sum.kind()}
		sum.value, _, _ = strings.Cut(sum.value, "-")
		setChecksum(out.Checksum, sum)
	}
	exchange(ctx).Response.Header.SetLastModified(info.Modified) // The gateway would give it in a form that SDKs refuse.
	return out, nil
}

// GetObjectTagging finds no tags, since none can be set. Clients ask before they copy.
func (b *backend) GetObjectTagging(_ context.Context, bucket, key, _ string) (map[string]string, error) {
	_, err := b.stat(bucket, key)
	return nil, b.s3Error(err)
}
