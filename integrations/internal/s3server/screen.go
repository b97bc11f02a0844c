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

// The gateway ignores what it does not know. It would take a request to rename an object
// or to append to it for a plain put, and so replace the object; and it would store in
// the clear what was to be encrypted. So only known requests get to it.

var readParameters = []string{
	"acl", "attributes", "bucket-region", "continuation-token", "cors", "delimiter", "encoding-type", "fetch-owner",
	"key-marker", "list-type", "location", "marker", "max-buckets", "max-keys", "max-parts", "max-uploads", "metadata",
	"object-lock", "part-number-marker", "partNumber", "policy", "prefix", "start-after", "tagging", "upload-id-marker",
	"uploadId", "uploads", "version-id-marker", "versioning", "versions",
	"response-cache-control", "response-content-disposition", "response-content-encoding",
	"response-content-language", "response-content-type", "response-expires",
}

// parameters has the methods that are served, and what each may have in its query.
var parameters = map[string][]string{
	http.MethodGet:    readParameters,
	http.MethodHead:   readParameters,
	http.MethodPut:    {"acl", "partNumber", "uploadId"},
	http.MethodPost:   {"delete", "uploadId", "uploads"},
	http.MethodDelete: {"uploadId"},
}

// unsupportedHeaders has prefixes of names, each with the values that ask for nothing special.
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

// screen refuses what is unsigned or unsupported, and leaves the rest to the gateway.
func (b *backend) screen(c fiber.Ctx) error {
	var refusal s3err.S3Error
	if c.Get(fiber.HeaderAuthorization) == "" && !utils.IsPresignedURLAuth(c) {
		refusal = s3err.GetAPIError(s3err.ErrAccessDenied)
	} else if signedWithV2(c) {
		// Some clients change to SigV4 when they get exactly this message.
		refusal = s3err.GetAPIError(s3err.ErrUnsupportedAuthorizationMechanism)
	} else if what := b.unsupported(c); what != "" {
		refusal = notImplemented(what)
	} else {
		return c.Next()
	}
	requestID, hostID := utils.EnsureRequestIDs(c)
	return c.Type("xml").Status(refusal.StatusCode()).Send(refusal.XMLBody(requestID, hostID))
}

// signedWithV2 finds a SigV2 signature in the header or the URL. The gateway would first
// complain of the date's format, or of a missing header.
func signedWithV2(c fiber.Ctx) bool {
	return strings.HasPrefix(c.Get(fiber.HeaderAuthorization), "AWS ") || c.Query("AWSAccessKeyId") != ""
}

// unsupported names the first thing in a request that is.
func (b *backend) unsupported(c fiber.Ctx) string {
	query := c.Request().URI().QueryArgs()
	known, served := parameters[c.Method()]
	if !served || c.Method() == http.MethodPost && !slices.ContainsFunc(known, query.Has) {
		return "this " + c.Method() + " request"
	}
	for name, value := range query.All() {
		switch name, lower := string(name), strings.ToLower(string(name)); {
		case slices.Contains(known, name), name == "x-id", name == "versionId" && string(value) == onlyVersion:
		case !strings.HasPrefix(lower, "x-amz-"), strings.HasPrefix(lower, "x-amz-copy-source"): // A signed URL may have other headers in its query.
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
