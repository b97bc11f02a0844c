package main

import (
	"bufio"
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// These are ways to send a body, as X-Amz-Content-Sha256 names them.
const (
	unsignedBody    = "UNSIGNED-PAYLOAD"
	unsignedChunks  = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
	signedChunks    = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	signedAndSummed = signedChunks + "-TRAILER"
)

func hexSum(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// signed returns a request that the SDK would not send. Its length is left out of the signature.
func (r *rig) signed(method, path, payload string, body []byte, headers ...string) *http.Request {
	req := must(http.NewRequest(method, r.url+path, nil))
	req.Header.Set("X-Amz-Content-Sha256", payload)
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	check(r.t, v4.NewSigner().SignHTTP(r.t.Context(), keys, req, payload, "s3", "us-east-1", time.Now()))
	return withBody(req, body)
}

func withBody(req *http.Request, body []byte) *http.Request {
	req.Body, req.ContentLength = http.NoBody, int64(len(body))
	if len(body) > 0 {
		req.Body = io.NopCloser(bytes.NewReader(body))
	}
	return req
}

func (r *rig) send(req *http.Request) (status int, code string) {
	res := must(r.http.Do(req))
	return res.StatusCode, r.element(res, "Code")
}

// element reads a response's body, and returns the text of the first XML element of a name.
func (r *rig) element(res *http.Response, name string) string {
	_, rest, _ := strings.Cut(string(must(io.ReadAll(res.Body))), "<"+name+">")
	check(r.t, res.Body.Close())
	text, _, _ := strings.Cut(rest, "<")
	return text
}

// sendCut hangs up so many bytes before the end of a request, and returns the status, if any comes.
func (r *rig) sendCut(req *http.Request, missing int) int {
	var whole bytes.Buffer
	check(r.t, req.Write(&whole))
	conn := must(net.Dial("tcp", req.Host)).(*net.TCPConn)
	defer conn.Close()
	must(conn.Write(whole.Bytes()[:whole.Len()-missing]))
	check(r.t, conn.CloseWrite())
	res, err := http.ReadResponse(bufio.NewReader(conn), req)
	if err != nil {
		return 0
	}
	return res.StatusCode
}

// chunked returns a put, and its body in one of the aws-chunked forms.
func (r *rig) chunked(path, form string, data []byte) (req *http.Request, body []byte) {
	headers := []string{"Content-Encoding", "aws-chunked", "X-Amz-Decoded-Content-Length", strconv.Itoa(len(data))}
	if form != signedChunks {
		headers = append(headers, "X-Amz-Trailer", "x-amz-checksum-crc32")
	}
	req = r.signed("PUT", path, form, nil, headers...)
	mac := func(key []byte, text string) []byte {
		h := hmac.New(sha256.New, key)
		h.Write([]byte(text))
		return h.Sum(nil)
	}
	date, key := req.Header.Get("X-Amz-Date"), []byte("AWS4"+keys.SecretAccessKey)
	scope := []string{date[:8], "us-east-1", "s3", "aws4_request"}
	for _, step := range scope {
		key = mac(key, step)
	}
	_, signature, _ := strings.Cut(req.Header.Get("Authorization"), "Signature=")
	sign := func(kind, digests string) string {
		signature = fmt.Sprintf("%x", mac(key, strings.Join([]string{"AWS4-HMAC-SHA256-" + kind, date, strings.Join(scope, "/"), signature, digests}, "\n")))
		return signature
	}
	for _, chunk := range append(slices.Collect(slices.Chunk(data, 16<<10)), nil) {
		body = fmt.Appendf(body, "%x", len(chunk))
		if form != unsignedChunks {
			body = append(body, ";chunk-signature="+sign("PAYLOAD", hexSum(nil)+"\n"+hexSum(chunk))...)
		}
		body = append(body, "\r\n"...)
		if chunk != nil {
			body = append(append(body, chunk...), "\r\n"...)
		}
	}
	sum := crc32.NewIEEE()
	sum.Write(data)
	trailer := "x-amz-checksum-crc32:" + base64.StdEncoding.EncodeToString(sum.Sum(nil))
	if form != signedChunks {
		body = append(body, trailer+"\r\n"...)
	}
	if form == signedAndSummed {
		body = append(body, "x-amz-trailer-signature:"+sign("TRAILER", hexSum([]byte(trailer+"\n")))+"\r\n"...)
	}
	return req, append(body, "\r\n"...)
}

func TestEveryChecksumInHeaderAndTrailer(t *testing.T) {
	for _, overTLS := range []bool{false, true} {
		t.Run(fmt.Sprint("tls=", overTLS), func(t *testing.T) {
			r := newRig(t, overTLS)
			for _, algorithm := range []types.ChecksumAlgorithm{"CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"} {
				for _, size := range []int{0, 1, 300_000} {
					data := noise(size, size)
					must(r.PutObject(t.Context(), &s3.PutObjectInput{Bucket: bucket, Key: new("k"), Body: bytes.NewReader(data), ChecksumAlgorithm: algorithm}))
					out, got, err := r.get(s3.GetObjectInput{Key: new("k")})
					check(t, err)
					checked, _ := s3.GetChecksumValidationMetadata(out.ResultMetadata)
					same(t, "what the SDK has checked", fmt.Sprint(checked.AlgorithmsUsed, bytes.Equal(got, data), aws.ToString(out.ContentEncoding)), fmt.Sprintf("[%s] true", algorithm))
				}
			}
		})
	}
}

func TestBadBodiesChangeNothing(t *testing.T) {
	r := newRig(t, false)
	data, old := noise(1, 100_000), []byte("old")
	u := r.startUpload(s3.CreateMultipartUploadInput{Key: new("k")})
	for _, path := range []string{"/bucket/k?x-id=PutObject", "/bucket/k?partNumber=1&uploadId=" + *u.UploadId} {
		r.put("k", old)
		part := must(u.send(1, old))
		refused := func(what string, status int) {
			t.Helper()
			if status != 0 && status/100 != 4 {
				t.Errorf("%s, %s: status %d", path, what, status)
			}
		}
		for want, req := range map[string]*http.Request{
			"XAmzContentSHA256Mismatch": r.signed("PUT", path, hexSum(old), data),
			"BadDigest":                 r.signed("PUT", path, unsignedBody, data, "Content-Md5", "AAAAAAAAAAAAAAAAAAAAAA=="),
			"BadDigest in a header":     r.signed("PUT", path, unsignedBody, data, "X-Amz-Checksum-Crc32c", "AAAAAQ=="),
			"BadDigest in the URL":      r.signed("PUT", path+"&x-amz-checksum-crc32=AAAAAQ%3D%3D", unsignedBody, data),
		} {
			_, got := r.send(req)
			same(t, want, got, strings.Fields(want)[0])
		}
		for _, missing := range []int{1, 50_000, len(data) - 1, len(data)} {
			refused("cut", r.sendCut(r.signed("PUT", path, unsignedBody, data), missing))
			refused("cut and summed", r.sendCut(r.signed("PUT", path, hexSum(data), data), missing))
		}
		for _, form := range []string{unsignedChunks, signedChunks, signedAndSummed} {
			req, body := r.chunked(path, form, data)
			for _, at := range []int{100, len(body) - 300} {
				changed := slices.Clone(body)
				changed[at]++
				status, _ := r.send(withBody(req, changed))
				refused(form+" changed", status)
			}
			for missing := 1; missing < 250; missing++ {
				refused(fmt.Sprint(form, " cut by ", missing), r.sendCut(withBody(req, body), missing))
				refused(fmt.Sprint(form, " short by ", missing), r.sendCut(withBody(req, body[:len(body)-missing]), 0))
			}
		}
		r.wantObject("k", old)
		parts := must(r.ListParts(t.Context(), &s3.ListPartsInput{Bucket: bucket, Key: u.Key, UploadId: u.UploadId})).Parts
		same(t, "the part", *parts[0].ETag, *part.ETag)
	}
}

func TestAFormIsStoredLikeAnyBody(t *testing.T) {
	r, form := newRig(t, false), []byte("--x\r\nContent-Disposition: form-data; name=a\r\n\r\nb\r\n--x--\r\n")
	must(r.PutObject(t.Context(), &s3.PutObjectInput{Bucket: bucket, Key: new("k"), Body: bytes.NewReader(form), ContentType: new("multipart/form-data; boundary=x")}))
	r.wantObject("k", form)
}

func TestChunkedBodies(t *testing.T) {
	r := newRig(t, false)
	for i, form := range []string{unsignedChunks, signedChunks, signedAndSummed} {
		for _, size := range []int{0, 10, 65536, 200_000} {
			for _, lengthKnown := range []bool{true, false} {
				data := noise(i, size)
				req := withBody(r.chunked("/bucket/k", form, data))
				if !lengthKnown {
					req.ContentLength = -1
				}
				_, code := r.send(req)
				same(t, fmt.Sprint(form, size, lengthKnown), code, "")
				r.wantObject("k", data) // on the same connection
			}
		}
	}
}

func TestEveryRequestNeedsItsSignature(t *testing.T) {
	r, ctx := newRig(t, false), t.Context()
	r.put("k", []byte("secret"))
	for _, request := range []string{
		"GET /", "GET /bucket", "GET /none", "HEAD /bucket/k", "GET /bucket/k", "PUT /bucket/k", "DELETE /bucket/k", "PUT /new", "POST /bucket", "POST /bucket?delete", "OPTIONS /bucket/k",
		"GET /bucket?acl", "PUT /bucket?acl", "GET /bucket/k?acl", "PUT /bucket/k?acl",
	} {
		method, path, _ := strings.Cut(request, " ")
		status, _ := r.send(must(http.NewRequest(method, r.url+path, nil)))
		same(t, request+", unsigned", status, http.StatusForbidden)
		req := r.signed(method, path, unsignedBody, nil)
		req.Header.Set("X-Amz-Content-Sha256", hexSum(nil))
		if status, _ = r.send(req); status != http.StatusForbidden && status != http.StatusNotImplemented {
			t.Errorf("%s, changed after signing: status %d", request, status)
		}
	}
	for want, c := range map[string]aws.Credentials{
		"SignatureDoesNotMatch": {AccessKeyID: keys.AccessKeyID, SecretAccessKey: "other"},
		"InvalidAccessKeyId":    {AccessKeyID: "other", SecretAccessKey: keys.SecretAccessKey},
	} {
		same(t, "other keys", code(r.clientFor(c).ListBuckets(ctx, nil)), want)
	}
	old := must(http.NewRequest("GET", r.url, nil))
	old.Header.Set("X-Amz-Content-Sha256", unsignedBody)
	check(t, v4.NewSigner().SignHTTP(ctx, keys, old, unsignedBody, "s3", "us-east-1", time.Now().Add(-time.Hour)))
	_, got := r.send(old)
	same(t, "an old signature", got, "RequestTimeTooSkewed")
	r.wantObject("k", []byte("secret"))

	link := must(s3.NewPresignClient(r.Client).PresignPutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: new("linked")})).URL
	_, got = r.send(must(http.NewRequest("PUT", strings.Replace(link, "linked", "k", 1), strings.NewReader("x"))))
	same(t, "a signed URL for another key", got, "SignatureDoesNotMatch")
	r.send(must(http.NewRequest("PUT", link, strings.NewReader("x"))))
	r.wantObject("linked", []byte("x"))
}

func TestSigV2IsToldToUseSigV4(t *testing.T) {
	r := newRig(t, false)
	for _, request := range []string{"GET /?", "GET /bucket/k?", "PUT /bucket/k?content-type=a%2Fb&", "DELETE /bucket/k?", "POST /bucket/k?uploads&", "GET /bucket?lifecycle&"} {
		method, path, _ := strings.Cut(request, " ")
		inURL := must(http.NewRequest(method, r.url+path+"AWSAccessKeyId=tester&Signature=c2ln&Expires=4000000000", nil))
		inHeader := must(http.NewRequest(method, r.url+path, nil))
		inHeader.Header.Set("Authorization", "AWS tester:c2ln")
		inHeader.Header.Set("Date", time.Now().UTC().Format(http.TimeFormat))
		for _, req := range []*http.Request{inURL, inHeader} {
			status, code := r.send(req)
			same(t, req.URL.String(), fmt.Sprint(status, " ", code), "400 InvalidRequest")
			same(t, "whether the message names SigV4", strings.HasSuffix(r.element(must(r.http.Do(req)), "Message"), "use AWS4-HMAC-SHA256."), true)
		}
	}
}

func TestWhatIsUnsupportedIsRefused(t *testing.T) {
	r := newRig(t, false)
	r.put("k", []byte("kept"))
	for _, request := range []string{
		"PUT /bucket/k X-Amz-Write-Offset-Bytes 4", "PUT /bucket/k?renameObject", "PUT /bucket/k?tagging", "PUT /bucket/k?acl X-Amz-Acl public-read",
		"PUT /bucket/k X-Amz-Server-Side-Encryption AES256", "PUT /bucket/k X-Amz-Server-Side-Encryption-Customer-Key x", "PUT /bucket/k?x-amz-server-side-encryption=AES256",
		"PUT /bucket/k X-Amz-Acl public-read", "PUT /bucket/k X-Amz-Tagging a=b", "PUT /bucket/k X-Amz-Storage-Class GLACIER",
		"PUT /bucket/k X-Amz-Object-Lock-Legal-Hold ON", "PUT /bucket/k?x-amz-copy-source=bucket%2Fx", "PUT /bucket/j X-Amz-Copy-Source bucket/k?versionId=7",
		"DELETE /bucket/k?versionId=7", "DELETE /bucket/k?tagging", "DELETE /bucket?lifecycle", "DELETE /bucket?future", "GET /bucket?lifecycle",
		"PUT /bucket?versioning", "PUT /bucket?policy", "PUT /new X-Amz-Bucket-Object-Lock-Enabled true", "POST /bucket/k?restore", "POST /bucket", "GET /bucket/k?torrent",
		"PUT /new X-Amz-Bucket-Namespace account-regional", "DELETE /bucket/k?acl",
	} {
		words := strings.Fields(request)
		status, code := r.send(r.signed(words[0], words[1], unsignedBody, nil, words[2:]...))
		same(t, request, fmt.Sprint(status, " ", code), "501 NotImplemented")
	}
	r.wantObject("k", []byte("kept"))
	_, code := r.send(r.signed("PUT", "/bucket/k", unsignedBody, nil, "X-Amz-Acl", "private", "X-Amz-Storage-Class", "STANDARD"))
	same(t, "asking for the defaults", code, "")
}
