package s3server

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/osierfs/osier/object"
)

// An object's attributes are its headers, named in lower case, and these. They are part
// of the store's format.
const (
	attrETag          = "etag"               // with its quotes
	attrAlgorithm     = "checksum-algorithm" // as S3 names it
	attrChecksum      = "checksum"           // as S3 writes it
	attrChecksumType  = "checksum-type"      // of an upload; an object's shows in its checksum
	attrPartSizes     = "part-sizes"         // of a completed upload, as uvarints
	attrUploadID      = "upload-id"          // likewise
	attrPartOffset    = "offset"             // where a part is expected to go, in decimal
	userMetadataStart = "x-amz-meta-"
)

const (
	contentType     = "content-type"
	contentEncoding = "content-encoding"
	// defaultContentType is S3's.
	defaultContentType = "binary/octet-stream"
)

var keptHeaders = []string{"cache-control", "content-disposition", contentEncoding, "content-language", contentType, "expires"}

type attrs map[string]string

// isHeader reports whether an attribute is one that a client sets.
func isHeader(name string) bool {
	return slices.Contains(keptHeaders, name) || strings.HasPrefix(name, userMetadataStart)
}

// requestHeaders returns what an object keeps of the request that makes it.
func requestHeaders(ctx context.Context, metadata map[string]string) attrs {
	a, request := attrs{}, &exchange(ctx).Request
	for name, value := range request.URI().QueryArgs().All() { // as in a signed URL
		if name := strings.ToLower(string(name)); strings.HasPrefix(name, userMetadataStart) {
			a[name] = string(value)
		}
	}
	for name, value := range metadata {
		a[userMetadataStart+name] = value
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

func (a attrs) headers() attrs {
	headers := maps.Clone(a)
	maps.DeleteFunc(headers, func(name, _ string) bool { return !isHeader(name) })
	return headers
}

func (a attrs) userMetadata() map[string]string {
	metadata := map[string]string{}
	for name, value := range a {
		if name, ok := strings.CutPrefix(name, userMetadataStart); ok {
			metadata[name] = value
		}
	}
	return metadata
}

// set adds the attributes to an object.
func (a attrs) set(tx *object.Tx, bucket, key string) (err error) {
	for name, value := range a {
		err = cmp.Or(err, tx.SetAttr(bucket, key, name, value))
	}
	return err
}

// etagOf makes one up for an object that a Go program stored. The dash tells clients that it is no MD5.
func etagOf(info object.Info) string {
	if etag := info.Attrs[attrETag]; etag != "" {
		return etag
	}
	return fmt.Sprintf(`"%016x%016x-1"`, info.Modified.UnixNano(), info.Size)
}

// partSizes returns none for an object that was not uploaded in parts.
func partSizes(info object.Info) (sizes []int64) {
	for rest := []byte(info.Attrs[attrPartSizes]); ; {
		size, n := binary.Uvarint(rest)
		if n <= 0 {
			return sizes
		}
		sizes, rest = append(sizes, int64(size)), rest[n:]
	}
}
