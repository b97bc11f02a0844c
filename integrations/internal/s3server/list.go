package s3server

import (
	"cmp"
	"context"
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	gateway "github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"

	"github.com/osierfs/osier/object"
)

// A listing asks for one page of a bucket.
type listing struct {
	bucket, prefix, delimiter, after string
	limit                            int32
	// suffixBytes is how many bytes at the end of each key are not searched for the delimiter. The key
	// of an upload's record ends with the upload's id.
	suffixBytes int
}

// A page is one response's worth of a listing: objects, and the common prefixes that stand for the
// keys which contain the delimiter.
type page struct {
	objects  []object.Info
	prefixes []string
	next     string // the last key or prefix on the page, or "" if no more follow
}

// page reads one page of a listing. It seeks past each common prefix, so a prefix costs the same
// however many keys lie under it.
func (b *backend) page(l listing) (p page, _ error) {
	last := l.after
	from := l.after
	seek := l.limit > 0
	for seek {
		seek = false
		for info, err := range b.store.List(l.bucket, l.prefix, from) {
			if err != nil {
				return p, err
			}
			name, common := l.nameOf(info.Key)
			if name > last {
				if len(p.objects)+len(p.prefixes) == int(l.limit) {
					p.next = last
					return p, nil
				}
				last = name
				if common {
					p.prefixes = append(p.prefixes, name)
				} else {
					p.objects = append(p.objects, info)
				}
			}
			if common {
				// UTF-8 has no byte 0xff, so this skips every such key under the prefix. Keys that
				// do have it there cost one more seek each.
				from = max(info.Key, name+"\xff")
				seek = true
				break
			}
		}
	}
	return p, nil
}

// nameOf returns what stands for a key in the listing: its common prefix, or else the key itself.
func (l listing) nameOf(key string) (name string, common bool) {
	if end := len(key) - l.suffixBytes; l.delimiter != "" && end > len(l.prefix) {
		if i := strings.Index(key[len(l.prefix):end], l.delimiter); i >= 0 {
			return key[:len(l.prefix)+i+len(l.delimiter)], true
		}
	}
	return key, false
}

// An encoding is how a client wants keys written. XML cannot carry every key as it is.
type encoding types.EncodingType

func encodingOf(ctx context.Context) encoding {
	if string(requestCtx(ctx).QueryArgs().Peek("encoding-type")) == string(types.EncodingTypeUrl) {
		return encoding(types.EncodingTypeUrl)
	}
	return ""
}

func (e encoding) text(key string) string {
	if e == "" {
		return key
	}
	return strings.NewReplacer("%2F", "/", "+", "%20").Replace(url.QueryEscape(key))
}

// optional is text for an element that is left out if it is empty.
func (e encoding) optional(key string) *string { return gateway.GetPtrFromString(e.text(key)) }

func (e encoding) prefixes(p page) (common []types.CommonPrefix) {
	for _, prefix := range p.prefixes {
		common = append(common, types.CommonPrefix{Prefix: e.optional(prefix)})
	}
	return common
}

// contents converts a page's objects to the entries of a response.
func (b *backend) contents(p page, e encoding, withOwner bool) (contents []s3response.Object) {
	for _, info := range p.objects {
		sum := checksumOf(info.Attrs)
		o := s3response.Object{
			Key: e.optional(info.Key), Size: &info.Size, LastModified: &info.Modified, ETag: new(etagOf(info)),
			ChecksumAlgorithm: sum.algorithms(), ChecksumType: sum.kind(), StorageClass: types.ObjectStorageClassStandard,
		}
		if withOwner {
			o.Owner = &types.Owner{ID: &b.owner}
		}
		contents = append(contents, o)
	}
	return contents
}

func (b *backend) ListObjects(ctx context.Context, in *s3.ListObjectsInput) (s3response.ListObjectsResult, error) {
	p, err := b.page(listing{bucket: *in.Bucket, prefix: *in.Prefix, delimiter: *in.Delimiter, after: *in.Marker, limit: *in.MaxKeys})
	e := encodingOf(ctx)
	return s3response.ListObjectsResult{
		Name: in.Bucket, MaxKeys: in.MaxKeys, EncodingType: types.EncodingType(e),
		Prefix: new(e.text(*in.Prefix)), Delimiter: e.optional(*in.Delimiter), Marker: new(e.text(*in.Marker)),
		Contents: b.contents(p, e, true), CommonPrefixes: e.prefixes(p), IsTruncated: new(p.next != ""), NextMarker: e.optional(p.next),
	}, b.s3Error(err)
}

func (b *backend) ListObjectsV2(ctx context.Context, in *s3.ListObjectsV2Input) (out s3response.ListObjectsV2Result, _ error) {
	after, err := base64.RawURLEncoding.DecodeString(*in.ContinuationToken)
	if err != nil {
		return out, s3err.APIError{Code: "InvalidArgument", Description: "The continuation token is not one of this server's.", HTTPStatusCode: http.StatusBadRequest}
	}
	p, err := b.page(listing{bucket: *in.Bucket, prefix: *in.Prefix, delimiter: *in.Delimiter, after: cmp.Or(string(after), *in.StartAfter), limit: *in.MaxKeys})
	e := encodingOf(ctx)
	return s3response.ListObjectsV2Result{
		Name: in.Bucket, MaxKeys: in.MaxKeys, EncodingType: types.EncodingType(e),
		Prefix: new(e.text(*in.Prefix)), Delimiter: e.optional(*in.Delimiter), StartAfter: e.optional(*in.StartAfter),
		Contents: b.contents(p, e, aws.ToBool(in.FetchOwner)), CommonPrefixes: e.prefixes(p),
		KeyCount: new(int32(len(p.objects) + len(p.prefixes))), IsTruncated: new(p.next != ""),
		ContinuationToken:     gateway.GetPtrFromString(*in.ContinuationToken),
		NextContinuationToken: gateway.GetPtrFromString(base64.RawURLEncoding.EncodeToString([]byte(p.next))),
	}, b.s3Error(err)
}

// ListObjectVersions lists one version of each object. Tools use it to empty a bucket.
func (b *backend) ListObjectVersions(ctx context.Context, in *s3.ListObjectVersionsInput) (s3response.ListVersionsResult, error) {
	p, err := b.page(listing{bucket: *in.Bucket, prefix: *in.Prefix, delimiter: *in.Delimiter, after: *in.KeyMarker, limit: *in.MaxKeys})
	e := encodingOf(ctx)
	out := s3response.ListVersionsResult{
		Name: in.Bucket, MaxKeys: in.MaxKeys, EncodingType: types.EncodingType(e), VersionIdMarker: in.VersionIdMarker,
		Prefix: new(e.text(*in.Prefix)), Delimiter: e.optional(*in.Delimiter), KeyMarker: new(e.text(*in.KeyMarker)),
		CommonPrefixes: e.prefixes(p), IsTruncated: new(p.next != ""), NextKeyMarker: e.optional(p.next),
	}
	if p.next != "" {
		out.NextVersionIdMarker = new(onlyVersion)
	}
	for _, o := range b.contents(p, e, true) {
		out.Versions = append(out.Versions, s3response.ObjectVersion{
			Key: o.Key, Size: o.Size, LastModified: o.LastModified, ETag: o.ETag, Owner: o.Owner,
			ChecksumAlgorithm: o.ChecksumAlgorithm, ChecksumType: o.ChecksumType,
			VersionId: new(onlyVersion), IsLatest: new(true), StorageClass: types.ObjectVersionStorageClassStandard,
		})
	}
	return out, b.s3Error(err)
}
