package main

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestBuckets(t *testing.T) {
	r, ctx := newRig(t, false), t.Context()
	same(t, "a missing one", code(r.HeadBucket(ctx, &s3.HeadBucketInput{Bucket: new("none")})), "NotFound")
	same(t, "a put in it", code(r.PutObject(ctx, &s3.PutObjectInput{Bucket: new("none"), Key: new("k")})), "NoSuchBucket")
	must(r.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: new("another")}))
	r.put("k", nil)
	u := r.startUpload(s3.CreateMultipartUploadInput{Key: new("unfinished")})
	var names []string
	for pages := s3.NewListBucketsPaginator(r, &s3.ListBucketsInput{MaxBuckets: new(int32(1))}); pages.HasMorePages(); {
		names = append(names, *must(pages.NextPage(ctx)).Buckets[0].Name)
	}
	same(t, "the buckets", fmt.Sprint(names), "[another bucket]")
	same(t, "the server's own", code(r.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: new(".uploads")})), "InvalidBucketName")
	same(t, "deleting it full", code(r.DeleteBucket(ctx, &s3.DeleteBucketInput{Bucket: bucket})), "BucketNotEmpty")
	must(u.send(1, nil))
	must(r.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: bucket, Key: new("k")}))
	must(r.DeleteBucket(ctx, &s3.DeleteBucketInput{Bucket: bucket}))
	must(r.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: bucket}))
	same(t, "its upload afterwards", code(u.send(1, nil)), "NoSuchUpload")
}

func TestKeysAreKeptAsTheyAre(t *testing.T) {
	r, ctx := newRig(t, false), t.Context()
	for _, key := range []string{
		"a", "a/", "a//b", "/lead", "a/./b", "a/../b", "A", "sp ace ", "plus+", "100%", "%2F", "q?versionId=1", "h#", "é☃", "\x01<&>\n", "a\x00b", `back\slash`, strings.Repeat("k", 1019),
	} {
		r.put(key, []byte(key))
		must(r.CopyObject(ctx, &s3.CopyObjectInput{Bucket: bucket, Key: new("copy/" + key), CopySource: new("bucket/" + url.QueryEscape(key))}))
		r.wantObject(key, []byte(key))
		r.wantObject("copy/"+key, []byte(key))
		listed := must(r.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: bucket, Prefix: &key, EncodingType: types.EncodingTypeUrl}))
		same(t, "the listed key", must(url.QueryUnescape(*listed.Contents[0].Key)), key)
	}
	same(t, "a long key", code(r.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: new(strings.Repeat("k", 1025))})), "KeyTooLongError")
	same(t, "a missing key", code(r.GetObject(ctx, &s3.GetObjectInput{Bucket: bucket, Key: new("none")})), "NoSuchKey")
}

func TestHeadersAndMetadata(t *testing.T) {
	r, ctx := newRig(t, true), t.Context()
	data := noise(1, 100_000)
	metadata := map[string]string{"colour": "green", "mtime": "1.5"}
	must(r.PutObject(ctx, &s3.PutObjectInput{
		Bucket: bucket, Key: new("k"), Body: bytes.NewReader(data), Metadata: metadata,
		ContentType: new("text/plain"), ContentEncoding: new("gzip"), CacheControl: new("no-cache"), ContentDisposition: new("inline"), ContentLanguage: new("cy"),
	}))
	describe := func(key string) string {
		h := r.head(key)
		return fmt.Sprint(aws.ToStringSlice([]*string{h.ETag, h.ContentType, h.ContentEncoding, h.CacheControl, h.ContentDisposition, h.ContentLanguage}), h.Metadata)
	}
	etag := fmt.Sprintf(`"%x"`, md5.Sum(data))
	want := "[" + etag + " text/plain gzip no-cache inline cy] map[colour:green mtime:1.5]"
	same(t, "the head", describe("k"), want)
	got, _, err := r.get(s3.GetObjectInput{Key: new("k"), ResponseContentType: new("a/b")})
	check(t, err)
	if !maps.Equal(got.Metadata, metadata) || *got.ContentType != "a/b" || *got.ContentEncoding != "gzip" {
		t.Errorf("the get has %v, %s and %s", got.Metadata, *got.ContentType, *got.ContentEncoding)
	}
	attributes := must(r.GetObjectAttributes(ctx, &s3.GetObjectAttributesInput{Bucket: bucket, Key: new("k"), ObjectAttributes: []types.ObjectAttributes{"ObjectSize", "Checksum"}}))
	same(t, "the attributes", fmt.Sprint(*attributes.ObjectSize, *attributes.Checksum.ChecksumCRC32), fmt.Sprint(len(data), *got.ChecksumCRC32))

	in := s3.CopyObjectInput{Bucket: bucket, Key: new("copy"), CopySource: new("bucket/k"), Metadata: map[string]string{"colour": "red"}}
	must(r.CopyObject(ctx, &in))
	same(t, "the copy", describe("copy"), want)
	in.Key = new("k")
	same(t, "a copy onto itself", code(r.CopyObject(ctx, &in)), "InvalidRequest")
	in.MetadataDirective, in.ContentType = types.MetadataDirectiveReplace, new("image/png")
	must(r.CopyObject(ctx, &in))
	same(t, "with new metadata", describe("k"), "["+etag+" image/png    ] map[colour:red]")
	r.wantObject("k", data)
	r.put("copy", nil)
	same(t, "metadata after a put", len(r.head("copy").Metadata), 0)
}

func TestRanges(t *testing.T) {
	r, data := newRig(t, false), noise(1, 1_000_000)
	r.put("k", data)
	for header, want := range map[string][2]int{
		"bytes=0-0": {0, 1}, "bytes=65535-700000": {65535, 700001}, "bytes=999999-": {999999, 1000000},
		"bytes=-10": {999990, 1000000}, "bytes=5-2000000": {5, 1000000}, "bytes=0-": {0, 1000000},
	} {
		out, got, err := r.get(s3.GetObjectInput{Key: new("k"), Range: &header})
		check(t, err)
		same(t, header, *out.ContentRange, fmt.Sprintf("bytes %d-%d/1000000", want[0], want[1]-1))
		same(t, header, bytes.Equal(got, data[want[0]:want[1]]), true)
	}
	same(t, "past the end", code(r.GetObject(t.Context(), &s3.GetObjectInput{Bucket: bucket, Key: new("k"), Range: new("bytes=1000000-")})), "InvalidRange")
	for validator, want := range map[string]int{*r.head("k").ETag: http.StatusPartialContent, `"stale"`: http.StatusOK} {
		status, _ := r.send(r.signed("GET", "/bucket/k", unsignedBody, nil, "Range", "bytes=5-", "If-Range", validator))
		same(t, "If-Range: "+validator, status, want)
	}
}

func TestConditionalReads(t *testing.T) {
	r := newRig(t, false)
	etag, at := r.put("k", []byte("x")).ETag, r.head("k").LastModified
	other, before := new(`"other"`), new(at.Add(-time.Second))
	for i, c := range []struct {
		in   s3.GetObjectInput
		want string
	}{
		{s3.GetObjectInput{IfMatch: etag}, ""},
		{s3.GetObjectInput{IfMatch: new(*other + ", " + *etag)}, ""},
		{s3.GetObjectInput{IfMatch: other}, "PreconditionFailed"},
		{s3.GetObjectInput{IfNoneMatch: other, IfModifiedSince: at}, ""},
		{s3.GetObjectInput{IfNoneMatch: etag}, "NotModified"},
		{s3.GetObjectInput{IfNoneMatch: new("*")}, "NotModified"},
		{s3.GetObjectInput{IfModifiedSince: before}, ""},
		{s3.GetObjectInput{IfModifiedSince: at}, "NotModified"},
		{s3.GetObjectInput{IfUnmodifiedSince: at}, ""},
		{s3.GetObjectInput{IfUnmodifiedSince: before}, "PreconditionFailed"},
		{s3.GetObjectInput{IfUnmodifiedSince: before, IfMatch: etag}, ""},
	} {
		in := c.in
		in.Key = new("k")
		out, _, err := r.get(in)
		same(t, fmt.Sprint("get ", i), code(out, err), c.want)
		same(t, fmt.Sprint("head ", i), code(r.HeadObject(t.Context(), &s3.HeadObjectInput{
			Bucket: bucket, Key: in.Key, IfMatch: in.IfMatch, IfNoneMatch: in.IfNoneMatch, IfModifiedSince: in.IfModifiedSince, IfUnmodifiedSince: in.IfUnmodifiedSince,
		})), c.want)
		same(t, fmt.Sprint("copy ", i), code(r.CopyObject(t.Context(), &s3.CopyObjectInput{
			Bucket: bucket, Key: new("copy"), CopySource: new("bucket/k"), CopySourceIfMatch: in.IfMatch, CopySourceIfNoneMatch: in.IfNoneMatch,
			CopySourceIfModifiedSince: in.IfModifiedSince, CopySourceIfUnmodifiedSince: in.IfUnmodifiedSince,
		})), strings.Replace(c.want, "NotModified", "PreconditionFailed", 1))
	}
}

func TestNotModifiedHasTheHeadersThatACacheKeeps(t *testing.T) {
	r := newRig(t, false)
	r.put("plain", []byte("x"))
	must(r.PutObject(t.Context(), &s3.PutObjectInput{
		Bucket: bucket, Key: new("k"), Body: strings.NewReader("x"), Metadata: map[string]string{"colour": "green"},
		CacheControl: new("max-age=60"), Expires: new(time.Unix(2e9, 0)), ContentType: new("text/plain"), ContentEncoding: new("gzip"),
	}))
	for path, cacheControl := range map[string]string{
		"/bucket/plain": "", "/bucket/k": "max-age=60", "/bucket/k?response-cache-control=no-store&response-expires=0": "no-store",
	} {
		for _, method := range []string{"GET", "HEAD"} {
			whole := must(r.http.Do(r.signed(method, path, unsignedBody, nil)))
			check(t, whole.Body.Close())
			same(t, path+": Cache-Control", whole.Header.Get("Cache-Control"), cacheControl)
			for condition, validator := range map[string]string{"If-None-Match": "ETag", "If-Modified-Since": "Last-Modified"} {
				res := must(r.http.Do(r.signed(method, path, unsignedBody, nil, condition, whole.Header.Get(validator))))
				check(t, res.Body.Close())
				what := fmt.Sprint(method, " ", path, " ", condition, ": ")
				same(t, what+"status", res.StatusCode, http.StatusNotModified)
				for _, name := range []string{"ETag", "Last-Modified", "Cache-Control", "Expires", "X-Amz-Meta-Colour"} {
					same(t, what+name, fmt.Sprint(res.Header.Values(name)), fmt.Sprint(whole.Header.Values(name)))
				}
				same(t, what+"request ids", len(res.Header.Values("X-Amz-Request-Id")), 1)
				for _, name := range []string{"Content-Type", "Content-Length", "Content-Encoding"} {
					same(t, what+name, len(res.Header.Values(name)), 0)
				}
			}
		}
	}
}

func TestConditionalWritesAreAtomic(t *testing.T) {
	r, ctx := newRig(t, false), t.Context()
	key := new("counter")
	put := func(value int, match, noneMatch *string) string {
		return code(r.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: key, Body: strings.NewReader(strconv.Itoa(value)), IfMatch: match, IfNoneMatch: noneMatch}))
	}
	same(t, "matching nothing", put(7, new(`"x"`), nil), "NoSuchKey")
	same(t, "the first put", put(0, nil, new("*")), "")
	same(t, "the second", put(7, nil, new("*")), "PreconditionFailed")
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for done := 0; done < 10 && !t.Failed(); {
				out, text, err := r.get(s3.GetObjectInput{Key: key})
				if got := put(must(strconv.Atoi(string(must(text, err))))+1, out.ETag, nil); got == "" {
					done++
				} else {
					same(t, "losing", got, "PreconditionFailed")
				}
			}
		})
	}
	writers.Wait()
	r.put("other", nil)
	same(t, "a copy", code(r.CopyObject(ctx, &s3.CopyObjectInput{Bucket: bucket, Key: key, CopySource: new("bucket/other"), IfNoneMatch: new("*")})), "PreconditionFailed")
	same(t, "a delete", code(r.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: bucket, Key: key, IfMatch: new(`"x"`)})), "PreconditionFailed")
	r.wantObject(*key, []byte("40"))
	must(r.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: bucket, Key: key, IfMatch: r.head(*key).ETag}))
	same(t, "what is left", fmt.Sprint(r.keys()), "[other]")
}

func TestDeleteObjects(t *testing.T) {
	r := newRig(t, false)
	for _, key := range []string{"a", "b", "c", "d", "e"} {
		r.put(key, nil)
	}
	out := must(r.DeleteObjects(t.Context(), &s3.DeleteObjectsInput{Bucket: bucket, Delete: &types.Delete{Objects: []types.ObjectIdentifier{
		{Key: new("a")}, {Key: new("none")}, {Key: new("b"), ETag: new("other")}, {Key: new("c"), VersionId: new("7")}, {Key: new("d"), VersionId: new("null")},
	}}}))
	same(t, "deleted", len(out.Deleted), 3)
	same(t, "errors", *out.Errors[0].Code+" "+*out.Errors[1].Code, "PreconditionFailed NoSuchVersion")
	out = must(r.DeleteObjects(t.Context(), &s3.DeleteObjectsInput{Bucket: bucket, Delete: &types.Delete{Quiet: new(true), Objects: []types.ObjectIdentifier{{Key: new("e")}}}}))
	same(t, "what a quiet one says", len(out.Deleted)+len(out.Errors), 0)
	same(t, "what is left", fmt.Sprint(r.keys()), "[b c]")
}

func TestCopySharesItsData(t *testing.T) {
	r, ctx := newRig(t, false), t.Context()
	data := noise(1, 20<<20)
	r.put("k", data)
	must(r.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: new("other")}))
	testkit.AtMost(t, "bytes written for two copies of 20 MiB", r.written(func() {
		must(r.CopyObject(ctx, &s3.CopyObjectInput{Bucket: new("other"), Key: new("k"), CopySource: new("bucket/k")}))
		must(r.CopyObject(ctx, &s3.CopyObjectInput{Bucket: bucket, Key: new("back"), CopySource: new("other/k"), ChecksumAlgorithm: types.ChecksumAlgorithmSha256}))
	}), 1<<20)
	r.put("k", nil)
	r.wantObject("back", data)
	same(t, "whether it has the new checksum", r.head("back").ChecksumSHA256 != nil, true)
}
