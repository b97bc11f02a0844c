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

// deferContinue makes a server answer an upload's Expect: 100-continue only when the body is first
// read, so that a client whose request is refused never sends the body.
//
// Left alone, fasthttp sends 100 Continue and waits for the start of the body before it calls any
// handler. So hideBody makes the request look empty to fasthttp, and watchBody restores it.
func deferContinue(server *fasthttp.Server) {
	server.HeaderReceived = func(header *fasthttp.RequestHeader) fasthttp.RequestConfig {
		hideBody(header)
		return fasthttp.RequestConfig{}
	}
	// This option flushes each response, even in a pipeline. Without it, sendContinue could
	// write into the middle of the previous response.
	server.ReduceMemoryUsage = true
}

// hiddenBody is the private header in which hideBody saves a request's Content-Length and Expect.
// Either may be signed, so both must be restored exactly.
const hiddenBody = "Osier-Hidden-Body"

// hideBody makes an upload that awaits 100 Continue look like a request without a body.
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

// isUpload reports whether a request puts an object or a part. Those are the only bodies that the
// gateway reads through a rawBody, so any other hidden body would never get its 100 Continue.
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
