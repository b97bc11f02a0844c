package main

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/osierfs/osier/internal/testing/testkit"
)

const minPart = 5 << 20

type upload struct {
	*rig
	*s3.CreateMultipartUploadOutput
}

func (r *rig) startUpload(in s3.CreateMultipartUploadInput) upload {
	in.Bucket = bucket
	return upload{r, must(r.CreateMultipartUpload(r.t.Context(), &in))}
}

func (u upload) send(number int32, data []byte) (types.CompletedPart, error) {
	out, err := u.UploadPart(u.t.Context(), &s3.UploadPartInput{
		Bucket: bucket, Key: u.Key, UploadId: u.UploadId, PartNumber: &number, Body: bytes.NewReader(data), ChecksumAlgorithm: u.ChecksumAlgorithm,
	})
	if err != nil {
		return types.CompletedPart{}, err
	}
	return types.CompletedPart{PartNumber: &number, ETag: out.ETag, ChecksumCRC32: out.ChecksumCRC32, ChecksumSHA256: out.ChecksumSHA256}, nil
}

func (u upload) complete(in s3.CompleteMultipartUploadInput, parts ...types.CompletedPart) (*s3.CompleteMultipartUploadOutput, error) {
	in.Bucket, in.Key, in.UploadId = bucket, u.Key, u.UploadId
	in.MultipartUpload = &types.CompletedMultipartUpload{Parts: parts}
	return u.CompleteMultipartUpload(u.t.Context(), &in)
}

var plainly s3.CompleteMultipartUploadInput

func TestCompletingSharesTheParts(t *testing.T) {
	r := newRig(t, true)
	for name, c := range map[string]struct {
		sizes, order []int
		writtenBytes int64
	}{
		"even, in any order":   {[]int{minPart, minPart, 3_000_000}, []int{2, 1, 0}, 1 << 20},
		"odd, in any order":    {[]int{minPart + 7, minPart + 7, minPart + 7, 3_000_000}, []int{2, 0, 3, 1}, 1 << 20},
		"varied, in order":     {[]int{minPart + 1, 6_000_000, 3_000_000}, []int{0, 1, 2}, 1 << 20},
		"varied, out of order": {[]int{minPart + 1, 6_000_000, 3_000_000}, []int{2, 1, 0}, 10 << 20},
	} {
		u := r.startUpload(s3.CreateMultipartUploadInput{Key: &name, ContentType: new("a/b"), Metadata: map[string]string{"m": "v"}})
		data, parts := make([][]byte, len(c.sizes)), make([]types.CompletedPart, len(c.sizes))
		for _, i := range c.order {
			data[i] = noise(i, c.sizes[i])
			parts[i] = must(u.send(int32(i+1), data[i]))
		}
		var out *s3.CompleteMultipartUploadOutput
		testkit.AtMost(t, name+": bytes written", r.written(func() { out = must(u.complete(plainly, parts...)) }), c.writtenBytes)
		r.wantObject(name, slices.Concat(data...))
		digests := md5.New()
		for i, part := range data {
			digests.Write(new(md5.Sum(part))[:])
			got, body, err := r.get(s3.GetObjectInput{Key: &name, PartNumber: new(int32(i + 1))})
			check(t, err)
			if !bytes.Equal(body, part) || int(*got.PartsCount) != len(data) {
				t.Errorf("%s: part %d of %d reads wrongly", name, i+1, *got.PartsCount)
			}
		}
		h := r.head(name)
		same(t, name, fmt.Sprint(*out.ETag, *h.ETag, *h.ContentType, h.Metadata), fmt.Sprintf(`"%x-%d""%[1]x-%[2]d"a/bmap[m:v]`, digests.Sum(nil), len(data)))
		same(t, "completing it again", *must(u.complete(plainly, parts...)).ETag, *out.ETag)
	}
	same(t, "uploads left", len(must(r.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: bucket})).Uploads), 0)
}

func TestCopiedPartsShareTheirSource(t *testing.T) {
	const partBytes = minPart + 1000
	r, data := newRig(t, false), noise(1, 3*minPart)
	r.put("src", data)
	u := r.startUpload(s3.CreateMultipartUploadInput{Key: new("dst"), ChecksumAlgorithm: types.ChecksumAlgorithmCrc64nvme})
	copyPart := func(number int32, span string) (*s3.UploadPartCopyOutput, error) {
		return r.UploadPartCopy(t.Context(), &s3.UploadPartCopyInput{Bucket: bucket, Key: u.Key, UploadId: u.UploadId, PartNumber: &number, CopySource: new("bucket/src"), CopySourceRange: &span})
	}
	for _, span := range []string{"bytes=5-", "bytes=0-99999999", "bytes=9-1"} {
		same(t, span, code(copyPart(1, span)), "InvalidArgument")
	}
	testkit.AtMost(t, "bytes written for 15 MiB", r.written(func() {
		var parts []types.CompletedPart
		for at := 0; at < len(data); at += partBytes {
			number := int32(len(parts) + 1)
			out := must(copyPart(number, fmt.Sprintf("bytes=%d-%d", at, min(at+partBytes, len(data))-1)))
			parts = append(parts, types.CompletedPart{PartNumber: &number, ETag: out.CopyPartResult.ETag})
		}
		must(u.complete(plainly, parts...))
	}), 1<<20)
	r.put("src", nil)
	r.wantObject("dst", data)
	same(t, "the checksum that the SDK has checked", r.head("dst").ChecksumType, types.ChecksumTypeFullObject)
}

func TestChecksumsOfUploads(t *testing.T) {
	r, data := newRig(t, true), [][]byte{noise(1, minPart), noise(2, 100)}
	text := base64.StdEncoding.EncodeToString
	send := func(in s3.CreateMultipartUploadInput) (upload, []types.CompletedPart) {
		in.Key = new("k")
		u := r.startUpload(in)
		return u, []types.CompletedPart{must(u.send(1, data[0])), must(u.send(2, data[1]))}
	}
	u, parts := send(s3.CreateMultipartUploadInput{ChecksumAlgorithm: types.ChecksumAlgorithmSha256})
	first, second := sha256.Sum256(data[0]), sha256.Sum256(data[1])
	composite := text(new(sha256.Sum256(append(first[:], second[:]...)))[:]) + "-2"
	wrong := parts[1]
	wrong.ChecksumSHA256 = parts[0].ChecksumSHA256
	same(t, "a part's wrong checksum", code(u.complete(plainly, parts[0], wrong)), "InvalidPart")
	same(t, "the composite", *must(u.complete(plainly, parts...)).ChecksumSHA256, composite)
	same(t, "the object's", *r.head("k").ChecksumSHA256, composite)

	whole := crc32.NewIEEE()
	whole.Write(slices.Concat(data...))
	for _, in := range []s3.CreateMultipartUploadInput{{ChecksumAlgorithm: types.ChecksumAlgorithmCrc32, ChecksumType: types.ChecksumTypeFullObject}, {}} {
		u, parts = send(in)
		same(t, "the wrong whole", code(u.complete(s3.CompleteMultipartUploadInput{ChecksumCRC32: new("AAAAAQ==")}, parts...)), "BadDigest")
		must(u.complete(s3.CompleteMultipartUploadInput{ChecksumCRC32: new(text(whole.Sum(nil)))}, parts...))
		same(t, "the whole", aws.ToString(r.head("k").ChecksumCRC32), text(whole.Sum(nil)))
	}
}

func TestBadCompletionsChangeNothing(t *testing.T) {
	r, ctx := newRig(t, false), t.Context()
	r.put("k", []byte("old"))
	u, big := r.startUpload(s3.CreateMultipartUploadInput{Key: new("k")}), noise(1, minPart)
	stale := must(u.send(1, []byte("replaced")))
	one, two, nine := must(u.send(1, big)), must(u.send(2, []byte("two"))), must(u.send(9, []byte("nine")))
	same(t, "out of order", code(u.complete(plainly, two, one)), "InvalidPartOrder")
	same(t, "twice", code(u.complete(plainly, one, one)), "InvalidPartOrder")
	same(t, "a replaced part", code(u.complete(plainly, stale, two)), "InvalidPart")
	same(t, "a missing part", code(u.complete(plainly, one, types.CompletedPart{PartNumber: new(int32(3)), ETag: two.ETag})), "InvalidPart")
	same(t, "a small part", code(u.complete(plainly, one, two, nine)), "EntityTooSmall")
	same(t, "no parts", code(u.complete(plainly)), "MalformedXML")
	same(t, "another size", code(u.complete(s3.CompleteMultipartUploadInput{MpuObjectSize: new(int64(5))}, one)), "InvalidRequest")
	same(t, "a condition", code(u.complete(s3.CompleteMultipartUploadInput{IfNoneMatch: new("*")}, one)), "PreconditionFailed")
	r.wantObject("k", []byte("old"))

	r.kill()
	r.start()
	var listed []int64
	for pages := s3.NewListPartsPaginator(r, &s3.ListPartsInput{Bucket: bucket, Key: u.Key, UploadId: u.UploadId, MaxParts: new(int32(2))}); pages.HasMorePages(); {
		for _, p := range must(pages.NextPage(ctx)).Parts {
			listed = append(listed, int64(*p.PartNumber), *p.Size)
		}
	}
	same(t, "the parts after a kill", fmt.Sprint(listed), fmt.Sprint([]int{1, minPart, 2, 3, 9, 4}))
	must(u.complete(plainly, one, nine))
	r.wantObject("k", append(big, "nine"...))

	u = r.startUpload(s3.CreateMultipartUploadInput{Key: new("k")})
	one = must(u.send(1, nil))
	abort := &s3.AbortMultipartUploadInput{Bucket: bucket, Key: u.Key, UploadId: u.UploadId}
	must(r.AbortMultipartUpload(ctx, abort))
	same(t, "aborting again", code(r.AbortMultipartUpload(ctx, abort)), "NoSuchUpload")
	same(t, "completing after that", code(u.complete(plainly, one)), "NoSuchUpload")
}

func TestUploadsAreNotHeldInMemory(t *testing.T) {
	testkit.Bulky(t)
	const partBytes = 160 << 20
	r := newRig(t, false, "--cache-size", "8M")
	u, data := r.startUpload(s3.CreateMultipartUploadInput{Key: new("k")}), noise(1, partBytes)
	must(u.complete(plainly, must(u.send(1, data)), must(u.send(2, data[1:]))))
	_, got, err := r.get(s3.GetObjectInput{Key: u.Key, PartNumber: new(int32(2))})
	check(t, err)
	same(t, "whether it reads back", bytes.Equal(got, data[1:]), true)
	testkit.AtMost(t, "the server's peak memory", r.procValue("status", "VmHWM")<<10, partBytes*2/3)
}
