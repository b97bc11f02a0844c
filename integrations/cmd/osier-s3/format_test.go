package main

import (
	"bytes"
	"fmt"
	"os"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/osierfs/osier/internal/testing/oldstore"
)

func TestOldStoresAreServed(t *testing.T) {
	r := newRig(t, false, "--compression", "zstd")
	oldstore.Each(t, func(folder string) string {
		r.fillWithEveryKind()
		r.kill()
		check(t, os.CopyFS(folder, os.DirFS(r.Store)))
		r.start()
		return r.finishAndList()
	}, func(t *testing.T, folder, want string) {
		r.kill()
		r.Store = folder
		r.start()
		oldstore.Compare(t, "served", r.finishAndList(), want)
	})
}

func (r *rig) fillWithEveryKind() {
	must(r.PutObject(r.t.Context(), &s3.PutObjectInput{
		Bucket: bucket, Key: new("plain"), Body: bytes.NewReader(oldstore.Text("plain", 100)), ChecksumAlgorithm: "SHA256",
		ContentType: new("text/plain"), Metadata: map[string]string{"colour": "green"},
	}))
	for _, key := range []string{"completed", "unfinished"} {
		u := r.startUpload(s3.CreateMultipartUploadInput{Key: &key, ChecksumAlgorithm: "CRC32", ChecksumType: "FULL_OBJECT", ContentType: new("a/b")})
		first, last := must(u.send(1, oldstore.Text(key, minPart+7))), must(u.send(2, oldstore.Text(key, 70_000)))
		if key == "completed" {
			must(u.complete(plainly, first, last))
		}
	}
}

// finishAndList completes each upload, and then describes each object.
func (r *rig) finishAndList() (text string) {
	ctx := r.t.Context()
	for _, listed := range must(r.ListMultipartUploads(ctx, &s3.ListMultipartUploadsInput{Bucket: bucket})).Uploads {
		text += fmt.Sprintf("upload %s of %q\n", *listed.UploadId, *listed.Key)
		var parts []types.CompletedPart
		for _, p := range must(r.ListParts(ctx, &s3.ListPartsInput{Bucket: bucket, Key: listed.Key, UploadId: listed.UploadId})).Parts {
			parts = append(parts, types.CompletedPart{PartNumber: p.PartNumber, ETag: p.ETag, ChecksumCRC32: p.ChecksumCRC32})
		}
		must(upload{r, &s3.CreateMultipartUploadOutput{Key: listed.Key, UploadId: listed.UploadId}}.complete(plainly, parts...))
	}
	for _, listed := range must(r.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: bucket})).Contents {
		out, data, err := r.get(s3.GetObjectInput{Key: listed.Key, ChecksumMode: "ENABLED"})
		check(r.t, err)
		first := must(r.HeadObject(ctx, &s3.HeadObjectInput{Bucket: bucket, Key: listed.Key, PartNumber: new(int32(1))}))
		text += fmt.Sprintf("%q %s etag %s checksum %s%s type %s %v first part %d\n", *listed.Key, oldstore.Digest(data), *out.ETag,
			aws.ToString(out.ChecksumCRC32), aws.ToString(out.ChecksumSHA256), *out.ContentType, out.Metadata, *first.ContentLength)
	}
	return text
}
