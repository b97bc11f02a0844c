package s3server

import (
	"fmt"
	"io"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"
)

// deferContinue makes a server answer an upload's Expect: 100-continue only when the body is
// first read, so that a client whose request is refused never sends it.
//
// Before it calls any handler, fasthttp would send 100 Continue and wait for the body's start.
// So the request passes for an empty one until watchBody gets it.
func deferContinue(server *fasthttp.Server) {
	server.HeaderReceived = func(header *fasthttp.RequestHeader) fasthttp.RequestConfig {
		hideBody(header)
		return fasthttp.RequestConfig{}
	}
	// This option flushes each response, even in a pipeline. Without it, sendContinue could
	// write into the middle of the previous response.
	server.ReduceMemoryUsage = true
}

// hiddenBody names the header that keeps a hidden body's length and its request's Expect,
// either of which may be signed.
const hiddenBody = "Osier-Hidden-Body"

func hideBody(header *fasthttp.RequestHeader) {
	header.Del(hiddenBody) // No client may set it.
	expect, length := string(header.Peek(fasthttp.HeaderExpect)), header.ContentLength()
	if strings.EqualFold(expect, "100-continue") && (length > 0 || length == chunkedLength) && header.IsHTTP11() && isUpload(header) {
		header.Set(hiddenBody, fmt.Sprint(length, " ", expect))
		header.Del(fasthttp.HeaderExpect)
		header.SetContentLength(0)
	}
}

// revealBody undoes hideBody, and reports whether the body was hidden.
func revealBody(header *fasthttp.RequestHeader) bool {
	digits, expect, _ := strings.Cut(string(header.Peek(hiddenBody)), " ")
	length, err := strconv.Atoi(digits)
	if err != nil {
		return false
	}
	header.Del(hiddenBody)
	header.Set(fasthttp.HeaderExpect, expect)
	header.SetContentLength(length)
	return true
}

// isUpload reports whether a request puts an object or a part. The gateway reads no other
// body through a rawBody, so no other would get its 100 Continue.
func isUpload(header *fasthttp.RequestHeader) bool {
	target, err := url.ParseRequestURI(string(header.RequestURI()))
	if err != nil || !header.IsPut() {
		return false
	}
	_, key := splitPath(target.Path)
	return key != "" && !target.Query().Has("acl") && len(header.Peek("X-Amz-Copy-Source")) == 0
}

func sendContinue(conn net.Conn) error {
	_, err := io.WriteString(conn, "HTTP/1.1 100 Continue\r\n\r\n")
	return err
}
