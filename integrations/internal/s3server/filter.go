package s3server

import (
	"iter"
	"net/http"
	"slices"
	"strings"

	"github.com/gofiber/fiber/v3"
	"github.com/versity/versitygw/s3api/utils"
	"github.com/versity/versitygw/s3err"
)

// The gateway ignores parameters and headers that it does not know. It would treat a request to
// rename an object, or to append to one, as a plain put, and so replace the object. It would also
// store in the clear what the client asked to have encrypted. The filter in this file therefore
// passes on only the requests that we know to be handled correctly.

// readParameters are the query parameters that a GET or a HEAD may have.
var readParameters = []string{
	"acl", "attributes", "bucket-region", "continuation-token", "cors", "delimiter", "encoding-type", "fetch-owner",
	"key-marker", "list-type", "location", "marker", "max-buckets", "max-keys", "max-parts", "max-uploads", "metadata",
	"object-lock", "part-number-marker", "partNumber", "policy", "prefix", "start-after", "tagging", "upload-id-marker",
	"uploadId", "uploads", "version-id-marker", "versioning", "versions",
	"response-cache-control", "response-content-disposition", "response-content-encoding",
	"response-content-language", "response-content-type", "response-expires",
}

// parameters maps each method that is served to the query parameters that it may have.
var parameters = map[string][]string{
	http.MethodGet:    readParameters,
	http.MethodHead:   readParameters,
	http.MethodPut:    {"acl", "partNumber", "uploadId"},
	http.MethodPost:   {"delete", "uploadId", "uploads"},
	http.MethodDelete: {"uploadId"},
}

// unsupportedHeaders maps prefixes of header names to their harmless values: those that ask for what
// the server does anyway. Any other value is refused, unless it is empty.
var unsupportedHeaders = map[string][]string{
	"x-amz-acl":                                privateACLs,
	"x-amz-bucket-namespace":                   {"global"},
	"x-amz-bucket-object-lock-enabled":         {"false"},
	"x-amz-copy-source-server-side-encryption": nil,
	"x-amz-grant-":                             nil,
	"x-amz-object-lock-":                       nil,
	"x-amz-rename-source":                      nil,
	"x-amz-server-side-encryption":             nil,
	"x-amz-storage-class":                      {"standard"},
	"x-amz-tagging":                            {"copy", "replace"}, // for x-amz-tagging-directive
	"x-amz-website-redirect-location":          nil,
	"x-amz-write-offset-bytes":                 nil,
}

// filter is a middleware that answers unsigned and unsupported requests with an error, and passes
// the rest on to the gateway.
func (b *backend) filter(c fiber.Ctx) error {
	refusal := b.refusalOf(c)
	if refusal == nil {
		return c.Next()
	}
	requestID, hostID := utils.EnsureRequestIDs(c)
	return c.Type("xml").Status(refusal.StatusCode()).Send(refusal.XMLBody(requestID, hostID))
}

// refusalOf returns the error that a request must get, or nil if the gateway may have it.
func (b *backend) refusalOf(c fiber.Ctx) s3err.S3Error {
	if c.Get(fiber.HeaderAuthorization) == "" && !utils.IsPresignedURLAuth(c) {
		return s3err.GetAPIError(s3err.ErrAccessDenied)
	}
	if signedWithV2(c) {
		// Some clients switch to SigV4 when they get exactly this message.
		return s3err.GetAPIError(s3err.ErrUnsupportedAuthorizationMechanism)
	}
	if what := b.unsupported(c); what != "" {
		return notImplemented(what)
	}
	return nil
}

// signedWithV2 reports whether a request has a SigV2 signature in its header or URL. The gateway would
// not say so: it would first complain about the date's format, or about a missing header.
func signedWithV2(c fiber.Ctx) bool {
	return strings.HasPrefix(c.Get(fiber.HeaderAuthorization), "AWS ") || c.Query("AWSAccessKeyId") != ""
}

// unsupported names the first unsupported method, parameter or header in a request, or returns "".
func (b *backend) unsupported(c fiber.Ctx) string {
	query := c.Request().URI().QueryArgs()
	known, served := parameters[c.Method()]
	if !served || c.Method() == http.MethodPost && !slices.ContainsFunc(known, query.Has) {
		return "this " + c.Method() + " request"
	}
	for name, value := range query.All() {
		name := string(name)
		if slices.Contains(known, name) || name == "x-id" || name == "versionId" && string(value) == onlyVersion {
			continue
		}
		// A presigned URL may carry x-amz- headers in its query, and they are checked below. But a
		// copy's source counts only as a header, so in the query it would be ignored.
		lower := strings.ToLower(name)
		if !strings.HasPrefix(lower, "x-amz-") || strings.HasPrefix(lower, "x-amz-copy-source") {
			return "the parameter " + name
		}
	}
	for _, pairs := range []iter.Seq2[[]byte, []byte]{c.Request().Header.All(), query.All()} {
		for name, value := range pairs {
			name := strings.ToLower(string(name))
			if name == grantFullControl && b.namesOwner(string(value)) {
				continue
			}
			for prefix, harmless := range unsupportedHeaders {
				if strings.HasPrefix(name, prefix) && len(value) > 0 && !slices.Contains(harmless, strings.ToLower(string(value))) {
					return "the header " + name
				}
			}
		}
	}
	return ""
}
