package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/osierfs/osier/object"
)

func TestCommandLine(t *testing.T) {
	r := newRig(t, false)
	r.Sh(`unset OSIER_S3_ACCESS_KEY OSIER_S3_SECRET_KEY
		refused "there is no default" osier-s3 new
		export OSIER_S3_ACCESS_KEY=a; refused OSIER_S3_SECRET_KEY osier-s3 new
		export OSIER_S3_SECRET_KEY=b
		refused usage osier-s3
		refused "address already in use" osier-s3 new --listen "$1"
		refused "missing port" osier-s3 new --listen 127.0.0.1
		refused tls-key osier-s3 new --tls-cert cert.pem
		refused "no such file" osier-s3 new --tls-cert cert.pem --tls-key key.pem
		refused "at least 64 MiB" osier-s3 new --size 1M
		fails test -e new
		refused "in use" osier-s3 "$STORE" --listen 127.0.0.1:0
		osier-s3 --help | has 'default "127.0.0.1:9000"'`, strings.TrimPrefix(r.url, "http://"))
}

func TestWhatWasAnsweredSurvivesAKill(t *testing.T) {
	const writers = 4
	r := newRig(t, false)
	version := func(writer, n int) []byte { return noise(n*writers+writer, 1000<<(3*writer)) }
	var answered [writers]int
	for range 3 {
		var writing sync.WaitGroup
		var puts atomic.Int32
		for w := range writers {
			writing.Go(func() {
				for code(r.PutObject(t.Context(), &s3.PutObjectInput{Bucket: bucket, Key: new(fmt.Sprint(w)), Body: bytes.NewReader(version(w, answered[w]+1))})) == "" {
					answered[w]++
					if puts.Add(1) == 40 {
						r.kill()
					}
				}
			})
		}
		writing.Wait()
		same(t, "whether the puts failed only at the kill", puts.Load() >= 40, true)
		r.start()
		for w, n := range answered {
			_, got, err := r.get(s3.GetObjectInput{Key: new(fmt.Sprint(w))})
			if n > 0 && !bytes.Equal(got, version(w, n)) && !bytes.Equal(got, version(w, n+1)) {
				t.Fatalf("writer %d has neither version %d nor the next: %v", w, n, err)
			}
		}
	}
}

func TestStoreIsThatOfPackageObject(t *testing.T) {
	r, ctx := newRig(t, false), t.Context()
	must(r.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: new("put"), Body: strings.NewReader("by S3"), Metadata: map[string]string{"a": "b"}}))
	r.stop()
	store := must(object.Open(r.Store, nil))
	same(t, "the attribute", must(store.Stat("bucket", "put")).Attrs["x-amz-meta-a"], "b")
	check(t, errors.Join(store.Update(func(tx *object.Tx) error {
		return errors.Join(tx.Put("bucket", "go", strings.NewReader("by Go")), tx.SetAttr("bucket", "go", "content-type", "a/b"), tx.CloneBucket("bucket", "fork"))
	}), store.Close()))

	r.start("--read-only")
	r.wantObject("go", []byte("by Go"))
	same(t, "its type", *must(r.HeadObject(ctx, &s3.HeadObjectInput{Bucket: new("fork"), Key: new("go"), IfMatch: r.head("go").ETag})).ContentType, "a/b")
	same(t, "a put", code(r.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: new("k")})), "AccessDenied")
	same(t, "making the bucket again", code(r.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: bucket})), "")
	same(t, "making another", code(r.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: new("new")})), "AccessDenied")
	same(t, "a delete", code(r.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: bucket, Key: new("go")})), "AccessDenied")
}

func TestFullStore(t *testing.T) {
	r, data := newRig(t, false, "--size", "64M"), noise(1, 200<<10)
	refusal, stored := "", -1
	for refusal == "" && stored < 1000 {
		stored++
		refusal = code(r.PutObject(t.Context(), &s3.PutObjectInput{Bucket: bucket, Key: new(fmt.Sprint(stored)), Body: bytes.NewReader(data)}))
	}
	same(t, "the refusal", refusal, "InsufficientStorage")
	same(t, "making the bucket again", code(r.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: bucket})), "")
	r.wantObject(fmt.Sprint(stored-1), data)
	for i := range stored / 2 {
		must(r.DeleteObject(t.Context(), &s3.DeleteObjectInput{Bucket: bucket, Key: new(fmt.Sprint(i))}))
	}
	r.put("again", data)
}

func TestDamageIsNeverServed(t *testing.T) {
	r := newRig(t, false)
	small, large := noise(1, 100_000), noise(2, 2<<20)
	r.put("small", small)
	r.put("large", large)
	r.stop()
	for _, path := range must(filepath.Glob(r.Store + "/*")) {
		content := must(os.ReadFile(path))
		for _, piece := range [][]byte{small[:100], large[1<<20:][:100]} {
			if at := bytes.Index(content, piece); at >= 0 {
				content[at]++
				check(t, os.WriteFile(path, content, 0))
			}
		}
	}
	r.start()
	out, _, err := r.get(s3.GetObjectInput{Key: new("small")})
	same(t, "a small object", code(out, err), "InternalError")
	if _, got, err := r.get(s3.GetObjectInput{Key: new("large"), Range: new("bytes=1-")}); err == nil || !bytes.HasPrefix(large[1:], got) {
		t.Errorf("a large one gives %d bytes, and %v", len(got), err)
	}
}
