package main

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

// largeBodyBytes is more than the sockets' buffers hold, so the client is still sending when it is refused.
const largeBodyBytes = 24 << 20

// A wire is a connection on which a test decides when to write and when to read. Go's own
// client reads while it writes, and so sees a response that Python's would miss.
type wire struct {
	net.Conn
	r         *rig
	responses *bufio.Reader
}

func (r *rig) dial() wire {
	scheme, address, _ := strings.Cut(r.url, "://")
	conn := must(net.Dial("tcp", address))
	if scheme == "https" {
		conn = tls.Client(conn, &tls.Config{RootCAs: r.http.Transport.(*http.Transport).TLSClientConfig.RootCAs, ServerName: "127.0.0.1"})
	}
	r.t.Cleanup(func() { _ = conn.Close() })                  // The server may have closed it.
	check(r.t, conn.SetDeadline(time.Now().Add(time.Minute))) // A deadlock fails the test.
	return wire{conn, r, bufio.NewReader(conn)}
}

// encode returns a request as it is sent.
func (r *rig) encode(req *http.Request) (head, body []byte) {
	var whole bytes.Buffer
	check(r.t, req.Write(&whole))
	end := bytes.Index(whole.Bytes(), []byte("\r\n\r\n")) + 4
	return whole.Bytes()[:end], whole.Bytes()[end:]
}

// exchange writes all of some data, and then returns the next response's status and code, or what broke.
func (w wire) exchange(data ...[]byte) string {
	for _, piece := range data {
		if _, err := w.Write(piece); err != nil {
			return err.Error()
		}
	}
	res, err := http.ReadResponse(w.responses, nil)
	if err != nil {
		return err.Error()
	}
	return strings.TrimSpace(fmt.Sprint(res.StatusCode, " ", w.r.element(res, "Code")))
}

func (w wire) wantEnd(what string) {
	w.r.t.Helper()
	rest, err := io.ReadAll(w.responses)
	same(w.r.t, what+": what follows the response", fmt.Sprintf("%q %v", rest, err), `"" <nil>`)
}

func withHeader(req *http.Request, name, value string) *http.Request {
	req.Header.Set(name, value)
	return req
}

func expecting(req *http.Request) *http.Request { return withHeader(req, "Expect", "100-continue") }

func withoutLength(req *http.Request) *http.Request {
	req.ContentLength = -1
	return req
}

// refusedUploads returns, by their answers, uploads whose headers are enough to refuse them.
func (r *rig) refusedUploads(data []byte) map[string]*http.Request {
	put := func(path string, headers ...string) *http.Request {
		return r.signed("PUT", path, unsignedBody, data, headers...)
	}
	return map[string]*http.Request{
		"404 NoSuchBucket":                 put("/none/k"),
		"404 NoSuchUpload":                 put("/bucket/k?partNumber=1&uploadId=none"),
		"400 InvalidBucketName":            put("/No_Good/k"),
		"400 KeyTooLongError":              put("/bucket/" + strings.Repeat("k", 1025)),
		"400 InvalidDigest":                put("/bucket/k", "Content-Md5", "none"),
		"400 MetadataTooLarge":             put("/bucket/k", "X-Amz-Meta-A", strings.Repeat("a", 3000)),
		"400 RequestHeaderSectionTooLarge": put("/bucket/k", "X-Amz-Meta-A", strings.Repeat("a", 9000)),
		"501 NotImplemented":               put("/bucket/k", "X-Amz-Server-Side-Encryption", "AES256"),
		"403 SignatureDoesNotMatch":        withHeader(put("/bucket/k"), "X-Amz-Content-Sha256", hexSum(nil)),
		"403 AccessDenied":                 withHeader(put("/bucket/k"), "Authorization", ""),
		"400 InvalidRequest":               withHeader(put("/bucket/k"), "Authorization", "AWS tester:c2ln"),
	}
}

func TestARefusalReachesAClientThatIsStillSending(t *testing.T) {
	data := make([]byte, largeBodyBytes)
	for _, overTLS := range []bool{false, true} {
		t.Run(fmt.Sprint("tls=", overTLS), func(t *testing.T) {
			r := newRig(t, overTLS)
			wantRefusal := func(manner string, req *http.Request, want string) {
				w := r.dial()
				same(t, manner, w.exchange(r.encode(req)), want)
				w.wantEnd(manner + ", " + want)
			}
			for want, req := range r.refusedUploads(data) {
				wantRefusal("without Expect", req, want)
				wantRefusal("tired of waiting", expecting(withBody(req, data)), want)
			}
			wantRefusal("chunked", withoutLength(withBody(r.chunked("/none/k", unsignedChunks, data))), "404 NoSuchBucket")
			wantRefusal("no upload", r.signed("POST", "/bucket/k?restore", unsignedBody, data), "501 NotImplemented")
			wantRefusal("an unknown method", r.signed("PROPFIND", "/bucket/k", unsignedBody, data), "501")
		})
	}
}

func TestARefusalInMidBodyReachesTheClient(t *testing.T) {
	r, old := newRig(t, false, "--size", "64M"), []byte("old")
	r.put("k", old)
	req, damaged := r.chunked("/bucket/k", signedChunks, make([]byte, largeBodyBytes))
	damaged[1<<20]++
	wantRefusal := func(req *http.Request, want string) {
		w := r.dial()
		head, body := r.encode(expecting(req))
		same(t, "the head", w.exchange(head), "100")
		same(t, "the body", w.exchange(body), want)
		w.wantEnd(want)
	}
	wantRefusal(withBody(req, damaged), "403 SignatureDoesNotMatch")
	wantRefusal(r.signed("PUT", "/bucket/k", unsignedBody, noise(1, 64<<20+largeBodyBytes)), "507 InsufficientStorage")
	r.wantObject("k", old)

	w := r.dial()
	head, _ := r.encode(withoutLength(r.signed("PUT", "/new", unsignedBody, old)))
	same(t, "a malformed chunk of XML", w.exchange(head, []byte("z\r\n"), damaged), "400 MalformedXML")
	w.wantEnd("a malformed chunk of XML")
}

func TestARefusedBodyIsNotAskedFor(t *testing.T) {
	r := newRig(t, false)
	for _, size := range []int{1, 1 << 20} {
		for want, req := range r.refusedUploads(make([]byte, size)) {
			w := r.dial()
			head, _ := r.encode(expecting(req))
			same(t, "the head alone", w.exchange(head), want)
			w.wantEnd(want)
		}
	}
}

func TestAnAcceptedBodyIsAskedFor(t *testing.T) {
	for _, overTLS := range []bool{false, true} {
		t.Run(fmt.Sprint("tls=", overTLS), func(t *testing.T) {
			r, data := newRig(t, overTLS), noise(1, 100_000)
			acl := must(io.ReadAll(must(r.http.Do(r.signed("GET", "/bucket?acl", unsignedBody, nil))).Body))
			w := r.dial()
			for i, req := range []*http.Request{
				expecting(r.signed("PUT", "/bucket/plain", hexSum(data), data)),
				withHeader(r.signed("PUT", "/bucket/capital", unsignedBody, data), "Expect", "100-Continue"),
				expecting(withoutLength(withBody(r.chunked("/bucket/chunked", unsignedChunks, data)))),
				expecting(r.signed("PUT", "/bucket/empty", unsignedBody, nil)),
				expecting(r.signed("PUT", "/new/", unsignedBody, []byte("<CreateBucketConfiguration/>"))),
				expecting(r.signed("PUT", "/bucket/plain?acl", unsignedBody, acl)),
			} {
				head, body := r.encode(req)
				same(t, fmt.Sprint("head ", i), w.exchange(head), "100")
				same(t, fmt.Sprint("body ", i), w.exchange(body), "200")
			}
			for _, key := range []string{"plain", "capital", "chunked"} {
				r.wantObject(key, data)
			}

			get, _ := r.encode(r.signed("GET", "/bucket/plain", unsignedBody, nil))
			head, body := r.encode(expecting(r.signed("PUT", "/bucket/next", unsignedBody, data)))
			same(t, "a get with a put behind it", w.exchange(append(get, head...)), "200")
			same(t, "the put's head", w.exchange(), "100")
			same(t, "its body", w.exchange(body), "200")
		})
	}
}

func TestARefusedBodyNeverPassesForARequest(t *testing.T) {
	r := newRig(t, false)
	r.put("k", []byte("kept"))
	deletion, _ := r.encode(r.signed("DELETE", "/bucket/k", unsignedBody, nil))
	listing, _ := r.encode(r.signed("GET", "/bucket", unsignedBody, nil))
	for _, req := range []*http.Request{
		r.signed("PUT", "/none/k", unsignedBody, deletion),
		withoutLength(withBody(r.chunked("/none/k", unsignedChunks, deletion))),
		withHeader(r.signed("PUT", "/none/k", unsignedBody, deletion), "Osier-Hidden-Body", "0 100-continue"),
	} {
		w := r.dial()
		same(t, "a small upload", w.exchange(r.encode(req)), "404 NoSuchBucket")
		same(t, "the next request on its connection", w.exchange(listing), "200")
	}
	w := r.dial()
	same(t, "one that did not wait", w.exchange(r.encode(expecting(r.signed("PUT", "/none/k", unsignedBody, deletion)))), "404 NoSuchBucket")
	w.wantEnd("one that did not wait")
	r.wantObject("k", []byte("kept"))
}

func TestSlowDownReachesTheClient(t *testing.T) {
	const maxRequests = 1 << 10
	r := newRig(t, false)
	stalled, _ := r.encode(expecting(r.signed("PUT", "/bucket/k", unsignedBody, []byte("x"))))
	for range maxRequests {
		same(t, "an upload within the limit", r.dial().exchange(stalled), "100")
	}
	same(t, "a head past the limit", r.dial().exchange(stalled), "503 SlowDown")
	same(t, "a whole upload", r.dial().exchange(r.encode(r.signed("PUT", "/bucket/k", unsignedBody, make([]byte, largeBodyBytes)))), "503 SlowDown")
}
