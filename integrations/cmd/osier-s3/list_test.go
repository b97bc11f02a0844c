package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func (r *rig) keys() (keys []string) {
	for _, o := range must(r.ListObjectsV2(r.t.Context(), &s3.ListObjectsV2Input{Bucket: bucket})).Contents {
		keys = append(keys, *o.Key)
	}
	return keys
}

type listQuery struct {
	prefix, delimiter, after *string
	limit                    *int32
}

// want is the model of a listing. A common prefix is marked with a trailing NUL, which keeps its order.
func (q listQuery) want(keys []string) []string {
	names := map[string]bool{}
	for _, key := range keys {
		rest, ok := strings.CutPrefix(key, *q.prefix)
		mark := ""
		if first, _, common := strings.Cut(rest, *q.delimiter); common && *q.delimiter != "" {
			key = *q.prefix + first + *q.delimiter
			mark = "\x00"
		}
		if ok && key > *q.after {
			names[key+mark] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// A lister returns a page and the markers for the next one, which are nil at the end.
type lister func(q listQuery, markers []*string) (keys []string, common []types.CommonPrefix, next []*string)

func (r *rig) listers() map[string]lister {
	ctx := r.t.Context()
	more := func(truncated *bool, markers ...*string) []*string {
		if !*truncated {
			return nil
		}
		return markers
	}
	keysOf := func(objects []types.Object) (keys []string) {
		for _, o := range objects {
			keys = append(keys, *o.Key)
		}
		return keys
	}
	return map[string]lister{
		"ListObjects": func(q listQuery, markers []*string) ([]string, []types.CommonPrefix, []*string) {
			out := must(r.ListObjects(ctx, &s3.ListObjectsInput{Bucket: bucket, Prefix: q.prefix, Delimiter: q.delimiter, MaxKeys: q.limit, Marker: markers[0]}))
			return keysOf(out.Contents), out.CommonPrefixes, more(out.IsTruncated, out.NextMarker)
		},
		"ListObjectsV2": func(q listQuery, markers []*string) ([]string, []types.CommonPrefix, []*string) {
			out := must(r.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: bucket, Prefix: q.prefix, Delimiter: q.delimiter, MaxKeys: q.limit, StartAfter: markers[0], ContinuationToken: markers[1]}))
			same(r.t, "KeyCount", int(*out.KeyCount), len(out.Contents)+len(out.CommonPrefixes))
			return keysOf(out.Contents), out.CommonPrefixes, more(out.IsTruncated, markers[0], out.NextContinuationToken)
		},
		"ListObjectVersions": func(q listQuery, markers []*string) (keys []string, _ []types.CommonPrefix, _ []*string) {
			out := must(r.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{Bucket: bucket, Prefix: q.prefix, Delimiter: q.delimiter, MaxKeys: q.limit, KeyMarker: markers[0], VersionIdMarker: markers[1]}))
			for _, v := range out.Versions {
				keys = append(keys, *v.Key)
			}
			return keys, out.CommonPrefixes, more(out.IsTruncated, out.NextKeyMarker, out.NextVersionIdMarker)
		},
		"ListMultipartUploads": func(q listQuery, markers []*string) (keys []string, _ []types.CommonPrefix, _ []*string) {
			out := must(r.ListMultipartUploads(ctx, &s3.ListMultipartUploadsInput{Bucket: bucket, Prefix: q.prefix, Delimiter: q.delimiter, MaxUploads: q.limit, KeyMarker: markers[0], UploadIdMarker: markers[1]}))
			for _, u := range out.Uploads {
				keys = append(keys, *u.Key)
			}
			return keys, out.CommonPrefixes, more(out.IsTruncated, out.NextKeyMarker, out.NextUploadIdMarker)
		},
	}
}

func TestListingsMatchModel(t *testing.T) {
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		r := newRig(t, false)
		pick := func(choices ...string) string { return choices[rng.IntN(len(choices))] }
		word := func(most int) (word string) {
			for range rng.IntN(most + 1) {
				word += pick("a", "1", "/", "-", "é") // An upload's id has some of these too.
			}
			return word
		}
		var keys []string
		for len(keys) < 60 {
			if key := word(4); strings.Trim(key, "/") != "" && !slices.Contains(keys, key) {
				keys = append(keys, key)
				r.put(key, nil)
				r.startUpload(s3.CreateMultipartUploadInput{Key: &key})
			}
		}
		for range 40 {
			q := listQuery{prefix: new(word(1)), delimiter: new(pick("", "/", "/", word(2))), after: new(word(2)), limit: new(1 + rng.Int32N(9))}
			for name, list := range r.listers() {
				var got []string
				for markers := []*string{q.after, nil}; markers != nil && len(got) <= len(keys); {
					page, common, next := list(q, markers)
					for _, c := range common {
						page = append(page, *c.Prefix+"\x00")
					}
					if len(page) > int(*q.limit) || next != nil && len(page) < int(*q.limit) {
						t.Fatalf("%s has a page of %d, for a limit of %d", name, len(page), *q.limit)
					}
					slices.Sort(page)
					got = append(got, page...)
					markers = next
				}
				same(t, fmt.Sprintf("%s %q", name, aws.ToStringSlice([]*string{q.prefix, q.delimiter, q.after})), fmt.Sprintf("%q", got), fmt.Sprintf("%q", q.want(keys)))
			}
		}
	})
}
