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

// A selection is the range of an object that a GET or a HEAD asks for.
type selection struct {
	offset, size int64
	contentRange *string  // nil unless a range or a part is sent
	parts        *int32   // how many the object has, if one was asked for
	checksum     checksum // if it was asked for, and the whole object is sent
}

// selectRange checks a request's conditions, and resolves its Range header or part number.
func selectRange(ctx context.Context, info object.Info, part *int32, mode types.ChecksumMode) (s selection, err error) {
	if err := checkRead(ctx, info); err != nil {
		return s, err
	}
	var partial bool
	if part == nil {
		s.offset, s.size, partial, err = gateway.ParseObjectRange(info.Size, wantedRange(ctx, info))
	} else {
		s, err = selectPart(info, *part)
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

// wantedRange returns a request's Range header. It returns "" if If-Range shows that the client is
// resuming another version of the object, so that the client gets the whole of this one.
func wantedRange(ctx context.Context, info object.Info) string {
	header := &requestCtx(ctx).Request.Header
	if had := string(header.Peek("If-Range")); had != "" && had != etagOf(info) && had != info.Modified.UTC().Format(http.TimeFormat) {
		return ""
	}
	return string(header.Peek("Range"))
}

// selectPart returns the range of a part, counted from 1. An object that was put whole has one part.
func selectPart(info object.Info, part int32) (s selection, _ error) {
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
		s.offset += s.size
		s.size = size
	}
	return s, nil
}

func (b *backend) HeadObject(ctx context.Context, in *s3.HeadObjectInput) (*s3.HeadObjectOutput, error) {
	info, err := b.stat(*in.Bucket, *in.Key)
	if err != nil {
		return nil, b.s3Error(err)
	}
	s, err := selectRange(ctx, info, in.PartNumber, in.ChecksumMode)
	if err != nil {
		return nil, err
	}
	return describe(info, s), nil
}

// describe returns the headers that a GET and a HEAD have in common.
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
	s, err := selectRange(ctx, r.Info(), in.PartNumber, in.ChecksumMode)
	if err != nil {
		_ = r.Close() // The client needs err, and nothing was written through r.
		return nil, err
	}
	h := describe(r.Info(), s)
	out := &s3.GetObjectOutput{
		Body: &download{section: io.NewSectionReader(r, s.offset, s.size), Closer: r, backend: b},
		ETag: h.ETag, LastModified: h.LastModified, Metadata: h.Metadata,
		AcceptRanges: h.AcceptRanges, ContentLength: h.ContentLength, ContentRange: h.ContentRange, PartsCount: h.PartsCount,
		ContentType: h.ContentType, ContentEncoding: h.ContentEncoding,
		ContentDisposition: h.ContentDisposition, ContentLanguage: h.ContentLanguage,
		CacheControl: h.CacheControl, ExpiresString: h.ExpiresString, ChecksumType: h.ChecksumType,
	}
	setChecksum(out, s.checksum)
	return out, nil
}

// A download is the body of a GET's response. By the time it meets damage the status has been sent, so
// its error is logged and cuts the connection, and the client finds the body short.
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
	requestCtx(ctx).Response.Header.SetLastModified(info.Modified) // The gateway would give it in a form that SDKs refuse.
	return out, nil
}

// GetObjectTagging finds no tags, since none can be set. Clients ask before they copy.
func (b *backend) GetObjectTagging(_ context.Context, bucket, key, _ string) (map[string]string, error) {
	_, err := b.stat(bucket, key)
	return nil, b.s3Error(err)
}
