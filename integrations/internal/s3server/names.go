package s3server

import (
	"fmt"
	"strings"

	"github.com/versity/versitygw/s3err"
)

// splitPath splits a request's unescaped path into its bucket and key.
func splitPath(path string) (bucket, key string) {
	bucket, key, _ = strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return bucket, key
}

// newNameRules are the rules of S3 for bucket names that the gateway does not enforce. The gateway
// checks the length, the characters and the likeness to an IP address, on every request. Ours apply
// only to new buckets, because a store may already have a bucket that breaks one.
var newNameRules = []struct {
	verb      string
	matches   func(name, text string) bool
	forbidden []string
}{
	{"contain", strings.Contains, []string{"..", ".-", "-."}},
	{"start with", strings.HasPrefix, []string{"xn--", "sthree-", "amzn-s3-demo-"}},
	{"end with", strings.HasSuffix, []string{"-s3alias", "--ol-s3", ".mrap", "--x-s3", "--table-s3", "-an"}},
}

func checkNewBucketName(name string) error {
	for _, rule := range newNameRules {
		for _, text := range rule.forbidden {
			if rule.matches(name, text) {
				refusal := s3err.GetBucketErr(s3err.ErrInvalidBucketName, name)
				refusal.Description = fmt.Sprintf("A bucket's name must not %s %q.", rule.verb, text)
				return refusal
			}
		}
	}
	return nil
}
