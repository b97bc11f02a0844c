package s3server

import (
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/osierfs/osier/object"
)

// An object's attributes are its headers, named in lower case, and those below. The names and
// the forms of the values are part of the store's format.
const (
	attrETag           = "etag"               // with its quotes
	attrAlgorithm      = "checksum-algorithm" // as S3 names it
	attrChecksum       = "checksum"           // as S3 writes it
	attrChecksumType   = "checksum-type"      // only on an upload; an object's type shows in its checksum
	attrPartSizes      = "part-sizes"         // on an object made from parts: their sizes, as uvarints
	attrUploadID       = "upload-id"          // on an object made from parts: the upload that made it
	attrPartOffset     = "offset"             // on a part: its expected offset in the object, in decimal
	userMetadataPrefix = "x-amz-meta-"
)

const (
	contentType     = "content-type"
	contentEncoding = "content-encoding"
	// defaultContentType is S3's.
	defaultContentType = "binary/octet-stream"
)

// keptHeaders are the standard headers that are stored with an object.
var keptHeaders = []string{"cache-control", "content-disposition", contentEncoding, "content-language", contentType, "expires"}

// attrs are the attributes of one object.
type attrs map[string]string

// isHeader reports whether an attribute is one that a client sets.
func isHeader(name string) bool {
	return slices.Contains(keptHeaders, name) || strings.HasPrefix(name, userMetadataPrefix)
}

// requestHeaders returns the headers and user metadata of a request that are to be stored with the
// object that it makes.
func requestHeaders(ctx context.Context, metadata map[string]string) attrs {
	a, request := attrs{}, &requestCtx(ctx).Request
	for name, value := range request.URI().QueryArgs().All() { // A presigned URL carries metadata here.
		if name := strings.ToLower(string(name)); strings.HasPrefix(name, userMetadataPrefix) {
			a[name] = string(value)
		}
	}
	for name, value := range metadata {
		a[userMetadataPrefix+name] = value
	}
	for _, name := range keptHeaders {
		value := string(request.Header.Peek(name))
		if name == contentEncoding { // aws-chunked is about the request, not the object.
			codings := slices.DeleteFunc(strings.Split(value, ","), func(c string) bool { return strings.TrimSpace(c) == "aws-chunked" })
			value = strings.TrimSpace(strings.Join(codings, ","))
		}
		if value != "" {
			a[name] = value
		}
	}
	return a
}

// headers returns a copy of the attributes that a client has set.
func (a attrs) headers() attrs {
	headers := maps.Clone(a)
	maps.DeleteFunc(headers, func(name, _ string) bool { return !isHeader(name) })
	return headers
}

// userMetadata returns the x-amz-meta- attributes, without that prefix.
func (a attrs) userMetadata() map[string]string {
	metadata := map[string]string{}
	for name, value := range a {
		if name, ok := strings.CutPrefix(name, userMetadataPrefix); ok {
			metadata[name] = value
		}
	}
	return metadata
}

// set adds the attributes to an object.
func (a attrs) set(tx *object.Tx, bucket, key string) error {
	for name, value := range a {
		if err := tx.SetAttr(bucket, key, name, value); err != nil {
			return err
		}
	}
	return nil
}

// etagOf returns an object's ETag. An object that a Go program stored has none, so one is derived from
// its time and size. The dash tells clients that it is not an MD5 of the data.
func etagOf(info object.Info) string {
	if etag := info.Attrs[attrETag]; etag != "" {
		return etag
	}
	return fmt.Sprintf(`"%016x%016x-1"`, info.Modified.UnixNano(), info.Size)
}

// partSizes returns the sizes of an object's parts, or nil if it was not uploaded in parts.
func partSizes(info object.Info) (sizes []int64) {
	rest := []byte(info.Attrs[attrPartSizes])
	for {
		size, n := binary.Uvarint(rest)
		if n <= 0 {
			return sizes
		}
		sizes = append(sizes, int64(size))
		rest = rest[n:]
	}
}
